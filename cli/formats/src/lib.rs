//! Readers and writers of case, network, price, meter and bank files.

pub mod case;
mod error;
pub mod members;
pub mod meters;
pub mod network;
pub mod prices;
pub mod sepa;
pub mod sheet;
pub mod statement;
mod table;
mod text;
mod xml;

pub use error::Error;
pub use table::{DateOrder, Decimal, Stamped, TimeOptions};
pub use text::{MAX_FILE_BYTES, Text};
