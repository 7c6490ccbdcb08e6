//! The limits that every node applies alike. Those that an operator may tune are in [`crate::config::Limits`].

use std::time::Duration;

/// Transactions in one call to `Submit`.
pub const MAX_SUBMIT_TRANSACTIONS: usize = 1_000;
/// The encoded size of one call to `Submit`.
pub const MAX_SUBMIT_BYTES: usize = 8 << 20;
/// The encoded size of any other request.
pub const MAX_QUERY_BYTES: usize = 4 << 10;
/// How long `Submit` waits for a commit.
pub const MAX_WAIT: Duration = Duration::from_secs(60);
/// Entries on one page.
pub const MAX_PAGE_SIZE: usize = 5_000;
/// Headers on one page.
pub const MAX_BLOCK_PAGE_SIZE: usize = 1_000;
/// A page of records ends once it has reached this size.
pub const MAX_PAGE_BYTES: usize = 2 << 20;
/// Intervals in one call to `GetPrices`.
pub const MAX_PRICE_INTERVALS: u32 = 3_000;
/// How far ahead a read token may expire.
pub const MAX_TOKEN_LIFETIME: Duration = Duration::from_secs(3_600);
/// Waiting transactions of one account.
pub const MAX_WAITING_PER_ACCOUNT: usize = 4_096;
/// How long a transaction waits for a block before the node forgets it.
pub const MAX_TIME_IN_MEMPOOL: Duration = Duration::from_secs(600);
/// Transactions in one block.
pub const MAX_BLOCK_TRANSACTIONS: usize = 8_192;
/// The encoded size of one block's transactions.
pub const MAX_BLOCK_TRANSACTION_BYTES: usize = 16 << 20;
/// The encoded size of an auction's outcome. A larger one counts as having given up.
pub const MAX_OUTCOME_BYTES: usize = 40 << 20;
/// The encoded size of a block's body.
pub const MAX_BLOCK_BYTES: usize = 60 << 20;
/// How far a proposed block's time may lie ahead of a voter's clock.
pub const MAX_CLOCK_LEAD: Duration = Duration::from_secs(10);
/// How far it may lie behind when the block arrives.
pub const MAX_CLOCK_LAG: Duration = Duration::from_secs(30);

/// One block, or its records, on disk.
pub(crate) const MAX_FRAME_BYTES: usize = 512 << 20;
/// One message between nodes: the largest block, behind a batch of small ones.
pub(crate) const MAX_PEER_MESSAGE_BYTES: usize = MAX_BLOCK_BYTES + (4 << 20);
/// Unsent messages for one peer.
pub(crate) const MAX_PEER_BACKLOG_BYTES: usize = 2 * MAX_PEER_MESSAGE_BYTES;
/// Blocks in one answer to a node that is behind.
pub(crate) const MAX_FETCHED_BLOCKS: usize = 256;
