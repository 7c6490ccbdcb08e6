//! One block's records as the record log holds them, and a small cache of those last read.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use gridtally_ledger::{Hash, merkle};
use gridtally_proto::v1 as pb;
use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint};

const CACHE_BYTES: usize = 16 << 20;
const CACHE_BLOCKS: usize = 32;

/// One block's records.
#[derive(Clone, PartialEq, Message)]
pub(super) struct StoredRecords {
    #[prost(message, repeated, tag = "1")]
    pub(super) leaves: Vec<Leaf>,
}

/// A record as it was hashed.
#[derive(Clone, PartialEq, Message)]
pub(crate) struct Leaf {
    #[prost(bytes = "bytes", tag = "1")]
    pub(crate) salt: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub(crate) record: Bytes,
    /// Of a verdict: its transaction's nonce.
    #[prost(uint64, tag = "3")]
    pub(crate) nonce: u64,
    /// Of a verdict: the words of its refusal, which are no part of the ledger.
    #[prost(string, tag = "4")]
    pub(crate) refusal: String,
}

/// What can be told of a record without decoding its contents.
#[derive(Default)]
pub(crate) struct Label<'a> {
    pub(crate) kind: u8,
    pub(crate) public: bool,
    pub(crate) accounts: Vec<&'a str>,
}

impl Leaf {
    pub(crate) fn label(&self) -> Label<'_> {
        let (mut label, mut rest) = (Label::default(), &self.record[..]);
        while let (Ok((field, wire_type)), Ok(number)) = (decode_key(&mut rest), decode_varint(&mut rest)) {
            let length = if wire_type == WireType::LengthDelimited { number as usize } else { 0 };
            let Some((contents, after)) = rest.split_at_checked(length) else { break };
            match field {
                1 => label.accounts.extend(str::from_utf8(contents)),
                2 => label.public = number != 0,
                kind => label.kind = kind as u8,
            }
            if after.is_empty() {
                break;
            }
            rest = after;
        }
        label
    }

    pub(crate) fn hash(&self) -> Hash {
        merkle::leaf(self.salt.first_chunk().unwrap_or(&[0; 16]), &self.record)
    }

    pub(crate) fn decode(&self) -> pb::Record {
        <pb::Record as Message>::decode(&self.record[..]).expect("the ledger wrote it, and its checksum holds")
    }
}

/// One block's records, read back.
pub(crate) struct BlockRecords {
    pub(crate) height: u64,
    pub(crate) time_ms: i64,
    pub(crate) leaves: Vec<Leaf>,
    bytes: usize,
    /// Where each account's verdicts are, by ascending nonce.
    verdicts: OnceLock<HashMap<String, Vec<u32>>>,
}

impl BlockRecords {
    pub(super) fn new(height: u64, time_ms: i64, leaves: Vec<Leaf>) -> Self {
        let bytes = leaves.iter().map(|leaf| size_of::<Leaf>() + leaf.record.len()).sum();
        Self { height, time_ms, leaves, bytes, verdicts: OnceLock::new() }
    }

    pub(super) fn verdicts_of(&self, account: &str) -> &[u32] {
        let all = self.verdicts.get_or_init(|| {
            let mut all = HashMap::<String, Vec<u32>>::new();
            for (label, index) in self.leaves.iter().map(Leaf::label).zip(0..) {
                if let (true, Some(signer)) = (label.kind == pb::RecordKind::Verdict as u8, label.accounts.first()) {
                    all.entry(signer.to_string()).or_default().push(index);
                }
            }
            all
        });
        all.get(account).map_or(&[], Vec::as_slice)
    }

    pub(crate) fn event(&self, index: u32) -> pb::Event {
        let cursor = Some(pb::Cursor { height: self.height, index });
        pb::Event { cursor, time_ms: self.time_ms, record: Some(self.leaves[index as usize].decode()) }
    }
}

/// Every open stream wants the newest block's records, and each page of a long list the block of the page before.
#[derive(Default)]
pub(super) struct Cache(VecDeque<Arc<BlockRecords>>);

impl Cache {
    pub(super) fn get(&self, height: u64) -> Option<Arc<BlockRecords>> {
        self.0.iter().find(|block| block.height == height).cloned()
    }

    pub(super) fn put(&mut self, block: Arc<BlockRecords>) {
        self.0.push_front(block);
        let mut bytes = 0;
        let fitting = self.0.iter().take(CACHE_BLOCKS).take_while(|block| {
            bytes += block.bytes;
            bytes <= CACHE_BYTES
        });
        let keep = fitting.count().max(1);
        self.0.truncate(keep);
    }
}
