//! Stories that run the ledger and the market together, in memory. [`town::Town`] sets the scene, and checks after
//! every block that the money sums to zero and that the outcome passes the checker.

#![cfg(test)]

mod bills;
mod flex;
mod governance;
mod histories;
mod outcomes;
mod refusals;
mod say;
mod settlement;
mod statements;
mod town;
mod trading;
