//! Counts the entries of a message's lists without decoding them, since millions of empty ones fit in a few megabytes.
//!
//! Each type here has the field numbers of one in the .proto files. A list of `()` takes no memory, and a list that is
//! declared as one message merges its entries, and so counts their own lists together.

use prost::Message;

/// What it counted before any malformed part still counts.
pub(crate) fn census<T: Message + Default>(bytes: &[u8]) -> T {
    let mut counted = T::default();
    let _ = counted.merge(bytes);
    counted
}

/// A `SubmitRequest`, `PeerTransactions` or `PeerBlocks`.
#[derive(Message)]
pub(crate) struct FirstList {
    #[prost(message, repeated, tag = "1")]
    pub(crate) entries: Vec<()>,
}

/// A `VoteSet` or a `Certificate`.
#[derive(Message)]
pub(crate) struct Votes {
    #[prost(message, repeated, tag = "2")]
    pub(crate) entries: Vec<()>,
}

/// A `BlockBody`.
#[derive(Message)]
pub(crate) struct Body {
    #[prost(message, repeated, tag = "2")]
    pub(crate) transactions: Vec<()>,
    #[prost(message, repeated, tag = "3")]
    pub(crate) evidence: Vec<()>,
}

/// A `PeerMessage`.
#[derive(Message)]
pub(crate) struct Peer {
    #[prost(message, required, tag = "3")]
    pub(crate) transactions: FirstList,
    #[prost(message, required, tag = "6")]
    pub(crate) vote_set: Votes,
    #[prost(message, required, tag = "8")]
    pub(crate) blocks: FirstList,
}

/// A `PeerMessage`, for the certificates of all its blocks together.
#[derive(Message)]
pub(crate) struct PeerCertificates {
    #[prost(message, required, tag = "8")]
    pub(crate) blocks: Blocks,
}

#[derive(Message)]
pub(crate) struct Blocks {
    #[prost(message, required, tag = "1")]
    pub(crate) all: Certified,
}

#[derive(Message)]
pub(crate) struct Certified {
    #[prost(message, required, tag = "2")]
    pub(crate) certificate: Votes,
}
