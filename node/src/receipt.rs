//! Checks receipts offline: records, their Merkle proofs, and the certificates behind them, back to the genesis.

use std::collections::BTreeMap;

use gridtally_ledger::merkle;
use gridtally_proto::v1 as pb;
use prost::Message;

use crate::Genesis;
use crate::chain::{self, Hash, Validators};

pub(crate) const VERSION: u32 = 1;

/// Why a receipt proves nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct BadReceipt(String);

fn bad(height: u64, why: impl std::fmt::Display) -> BadReceipt {
    BadReceipt(format!("block {height}: {why}"))
}

/// The records that a receipt proves, oldest first.
///
/// It proves that each is on the ledger, not that there are no others. It trusts that more than a third of each past
/// set of validators have kept their keys safe.
pub fn verify(genesis: &Genesis, receipt: &pb::Receipt) -> Result<Vec<pb::Event>, BadReceipt> {
    crate::ensure_known_version(receipt.version, VERSION).map_err(|error| BadReceipt(error.to_string()))?;
    if receipt.ledger_id != genesis.id() {
        return Err(BadReceipt("the receipt is from another ledger than this genesis founds".into()));
    }
    let mut eras = Eras { ledger_id: genesis.id(), sets: BTreeMap::from([(0, genesis.tip().validators.clone())]) };
    for change in &receipt.validator_changes {
        let header = eras.certified(change)?;
        if eras.sets.last_key_value().is_some_and(|(last, _)| *last >= header.height) {
            return Err(bad(header.height, "the changes of validators are out of order"));
        }
        let validators = Validators::new(&header.next_validators).map_err(|why| bad(header.height, why))?;
        eras.sets.insert(header.height, validators);
    }

    let (mut events, mut last) = (Vec::new(), None);
    for block in &receipt.blocks {
        let header = block.header.as_ref().map_or_else(|| Ok(genesis.header()), |header| eras.certified(header))?;
        for proven in &block.records {
            let (height, index) = (header.height, proven.index);
            if last.replace((height, index)) >= Some((height, index)) {
                return Err(bad(height, format!("record {index} is repeated or out of order")));
            }
            let record =
                proven_record(&header, proven).ok_or_else(|| bad(height, format!("record {index} fails its proof")))?;
            events.push(pb::Event {
                cursor: Some(pb::Cursor { height, index }),
                time_ms: header.time_ms,
                record: Some(record),
            });
        }
    }
    Ok(events)
}

/// The validators that each listed height put in charge of the heights after it.
struct Eras {
    ledger_id: Hash,
    sets: BTreeMap<u64, Validators>,
}

impl Eras {
    fn certified(&self, certified: &pb::CertifiedHeader) -> Result<pb::BlockHeader, BadReceipt> {
        let header = pb::BlockHeader::decode(certified.header.as_slice());
        let header = header.map_err(|_| BadReceipt("a block's header cannot be decoded".into()))?;
        let (_, validators) = self.sets.range(..header.height).next_back().ok_or_else(|| bad(0, "it has no header"))?;
        let (hash, certificate) =
            (chain::block_hash(&certified.header), certified.certificate.clone().unwrap_or_default());
        validators
            .check_certificate(&self.ledger_id, header.height, &hash, &certificate)
            .map_err(|why| bad(header.height, why))?;
        Ok(header)
    }
}

fn proven_record(header: &pb::BlockHeader, proven: &pb::ProvenRecord) -> Option<pb::Record> {
    let root = header.records_root.as_slice().try_into().ok()?;
    let path: Vec<Hash> = proven.path.iter().map(|hash| hash.as_slice().try_into().ok()).collect::<Option<_>>()?;
    let leaf = merkle::leaf(proven.salt.as_slice().try_into().ok()?, &proven.record);
    let holds = merkle::verify(root, leaf, proven.index.into(), header.record_count.into(), &path);
    pb::Record::decode(proven.record.as_slice()).ok().filter(|_| holds)
}
