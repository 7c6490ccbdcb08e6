//! Readers and writers of case, network, price, meter and bank files.

pub mod case;
mod error;
mod text;

pub use error::Error;
pub use text::{MAX_FILE_BYTES, Text};
