//! One message on a link, and the bounds on what decoding it can cost.

use anyhow::{Result, ensure};
use bytes::{BufMut, Bytes};
use gridtally_ledger::limits::VOTERS;
use gridtally_proto::v1::{self as pb, peer_message::Kind};
use prost::Message;

use crate::census::{self, census};
use crate::limits::{MAX_FETCHED_BLOCKS, MAX_SUBMIT_TRANSACTIONS};

/// Any message that carries neither blocks nor transactions.
const MAX_SMALL_BYTES: usize = 64 << 10;

pub(super) fn frame(kind: Kind) -> Bytes {
    let message = pb::PeerMessage { kind: Some(kind) };
    let length = message.encoded_len();
    let mut frame = Vec::with_capacity(4 + length);
    frame.put_u32(length as u32);
    message.encode_raw(&mut frame);
    frame.into()
}

/// `None` for a ping or a kind that this release does not know.
pub(super) fn decode(bytes: &[u8]) -> Result<Option<Kind>> {
    let (lists, certificates) = (census::<census::Peer>(bytes), census::<census::PeerCertificates>(bytes));
    ensure!(
        lists.transactions.entries.len() <= MAX_SUBMIT_TRANSACTIONS
            && lists.vote_set.entries.len() <= 2 * VOTERS
            && lists.blocks.entries.len() <= MAX_FETCHED_BLOCKS
            && certificates.blocks.all.certificate.entries.len() <= MAX_FETCHED_BLOCKS * VOTERS,
        "it sent a message with too many entries"
    );
    let kind = pb::PeerMessage::decode(bytes)?.kind;
    let may_be_large = matches!(kind, Some(Kind::Transactions(_) | Kind::Proposal(_) | Kind::Blocks(_)) | None);
    ensure!(may_be_large || bytes.len() <= MAX_SMALL_BYTES, "it sent a vote or status of {} bytes", bytes.len());
    Ok(kind)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_list_is_taken_up_to_its_limit_and_no_further() {
        fn certified(precommits: usize) -> pb::CertifiedBlock {
            let certificate = pb::Certificate { round: 0, precommits: vec![Default::default(); precommits] };
            pb::CertifiedBlock { block: None, certificate: Some(certificate) }
        }
        type Shape = fn(usize) -> Kind;
        let shapes: [(Shape, usize); 5] = [
            (|n| Kind::Transactions(pb::PeerTransactions { transactions: vec![Default::default(); n] }), 1_000),
            (|n| Kind::VoteSet(pb::VoteSet { kind: 1, votes: vec![Default::default(); n] }), 200),
            (|n| Kind::Blocks(pb::PeerBlocks { blocks: vec![certified(1); n] }), 256),
            (|n| Kind::Blocks(pb::PeerBlocks { blocks: vec![certified(n); 256] }), 100),
            (|n| Kind::Vote(pb::Vote { signature: vec![0; n << 10], ..Default::default() }), 63),
        ];
        for (shape, most) in shapes {
            assert_eq!(decode(&frame(shape(most))[4..]).unwrap(), Some(shape(most)));
            assert!(decode(&frame(shape(most + 1))[4..]).is_err(), "{most}");
        }
    }
}
