//! The ledger's state machine: transactions, members, positions and settlement.
