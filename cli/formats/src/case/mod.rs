//! Case files, and the JSON that `gridtally clear` prints. docs/cases.md describes both.

mod json;
mod object;
mod read;
mod result;
#[cfg(test)]
mod tests;
mod write;

pub use read::read;
pub use result::{Detail, write_result};
pub use write::write;

/// The newest version of the case format. A file that names none is of version 1.
pub const VERSION: u32 = 1;
