//! The ledger's state machine: transactions, members, positions and settlement.
//!
//! It does no I/O, reads no clock and holds no float. It reads state through a [`Source`] and returns what a block
//! writes and records. [`found`] makes the first state, [`check`] verifies a transaction without any state,
//! an [`Execution`] applies one block, and a [`View`] answers questions.

#![deny(clippy::float_arithmetic)]

mod actions;
mod auction;
mod books;
mod calendar;
mod error;
mod execution;
mod genesis;
mod keys;
pub mod limits;
mod lists;
pub mod merkle;
mod rules;
mod settlement;
mod signing;
mod source;
mod statements;
mod view;

pub use books::{BANK, COMMUNITY, DSO, POOL, SUPPLIER, TAX};
pub use calendar::Calendar;
pub use error::{Fault, Refusal};
pub use execution::{Admission, Applied, Execution, Leaf, Step, admit};
pub use genesis::{found, ledger_id};
pub use rules::default_rules;
pub use signing::{Checked, check, sign, transaction_id};
pub use source::{MemorySource, Row, Source, Writes};
pub use statements::{bills, vat_rate};
pub use view::{SupplyPrices, View};

/// The version of the genesis and of transactions that this release reads and writes.
pub const FORMAT_VERSION: u32 = 1;

/// A SHA-256 digest.
pub type Hash = [u8; 32];
