//! Applying one block: its outcome, then its transactions, then whatever its time makes due.

use std::ops::{Deref, Range};
use std::sync::Arc;

use gridtally_model::{Network, Outcome};
use gridtally_proto::v1::{self, RefusalCode, record};
use prost::Message;
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::calendar::LAST_TIME;
use crate::error::{Ruling, answer, ensure, refusal};
use crate::keys::{self, Key};
use crate::{Checked, Fault, Hash, Refusal, Source, View, Writes, merkle};

/// Fewer records than this are not worth a thread of their own.
const RECORDS_PER_THREAD: usize = 128;

/// A record with what proves it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Leaf {
    /// The record.
    pub record: v1::Record,
    /// Its encoding.
    pub bytes: Vec<u8>,
    /// Its salt.
    pub salt: [u8; 16],
    /// Its hash in the tree.
    pub hash: Hash,
}

/// All that a block does.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Applied {
    /// The changes to the state.
    pub writes: Writes,
    /// What happened, in order.
    pub records: Vec<Leaf>,
    /// The Merkle root over the records.
    pub records_root: Hash,
    /// The state's hash after the block.
    pub state_hash: Hash,
    /// The validators of the next block, if they differ from this one's.
    pub next_validators: Option<v1::ValidatorSet>,
}

/// What became of a transaction offered to a block.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// It took effect, and made the entry with this id, or 0.
    Applied(u64),
    /// It broke a rule. It stays in the block and uses its nonce, so that this answer is final.
    Refused(Refusal),
    /// Its account, key, nonce or expiry rules it out. Nothing changed, and a block that holds it is invalid.
    Excluded(Refusal),
}

/// What a node's mempool should do with a transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Admission {
    /// It would take effect now.
    Ready,
    /// It follows this many of its account's transactions that the ledger does not hold yet.
    Waits(u64),
    /// It would not take effect.
    Refused(Refusal),
}

/// Tries a transaction on the state in `source` at a block time, and changes nothing.
pub fn admit(source: &dyn Source, time_ms: i64, transaction: &Checked) -> Result<Admission, Fault> {
    let mut block = Execution::new(View::new(source)?);
    block.view.head.time_ms = block.next_block_time(time_ms);
    let ruling = block.signer(transaction).and_then(|account| match block.nonce(&account.id)? {
        next if transaction.nonce > next => Ok(Admission::Waits(transaction.nonce - next)),
        next => {
            check_nonce(transaction, next)?;
            block.act(&account, &transaction.action).map(|_| Admission::Ready)
        }
    });
    Ok(answer(ruling)?.unwrap_or_else(Admission::Refused))
}

fn check_nonce(transaction: &Checked, next: u64) -> Ruling {
    let nonce = transaction.nonce;
    ensure!(nonce == next, WrongNonce, "its nonce is {nonce}, but the account's next is {next}; sign it again");
    Ok(())
}

/// What a block's transactions ask of its end.
#[derive(Clone, Default)]
pub(crate) struct Due {
    /// An order has entered the book.
    pub(crate) orders: bool,
    /// The run of intervals in which the need for Flex may have changed.
    pub(crate) flex: Option<Range<i64>>,
    /// The validators have changed.
    pub(crate) validators: bool,
}

/// One block being applied. It reads as a [`View`] of the state so far.
pub struct Execution<'a> {
    pub(crate) view: View<'a>,
    pub(crate) due: Due,
    records: Vec<v1::Record>,
    signatures: Sha256,
    /// The network of this revision, decoded.
    network: Option<(u64, Option<Network>)>,
}

impl<'a> Deref for Execution<'a> {
    type Target = View<'a>;
    fn deref(&self) -> &View<'a> {
        &self.view
    }
}

impl<'a> Execution<'a> {
    pub(crate) fn new(view: View<'a>) -> Self {
        Self { view, due: Due::default(), records: Vec::new(), signatures: Sha256::new(), network: None }
    }

    /// Starts the block after the one that `source` holds. It carries an outcome exactly if an auction is pending.
    pub fn begin(source: &'a dyn Source, height: u64, time_ms: i64, outcome: Option<&Outcome>) -> Result<Self, Fault> {
        let mut block = Self::new(View::new(source)?);
        let (last, allowed) = (block.head.height, block.next_block_time(time_ms));
        if height != last + 1 {
            return Err(Fault::Invalid(format!("block {height} cannot follow block {last}")));
        }
        if time_ms != allowed || time_ms > LAST_TIME * 1_000 {
            return Err(Fault::Invalid(format!(
                "its time is {time_ms} ms, where the ledger's clock allows {allowed} ms"
            )));
        }
        (block.view.head.height, block.view.head.time_ms) = (height, time_ms);
        block.close_auction(outcome)?;
        block.expire()?;
        Ok(block)
    }

    /// Applies the block's next transaction.
    pub fn apply(&mut self, transaction: &Checked) -> Result<Step, Fault> {
        self.view.rows.forget_marks();
        let key = keys::ACTIVITY.named(&transaction.account);
        let mut activity = self.row(&key)?;
        let signer = self.signer(transaction).and_then(|it| check_nonce(transaction, activity.nonce).map(|()| it));
        let account = match answer(signer)? {
            Ok(account) => account,
            Err(refusal) => return Ok(Step::Excluded(refusal)),
        };
        activity.nonce += 1;
        self.put(key, &activity);
        self.signatures.update(&transaction.signed().signature);
        let result = self.attempt(|block| block.act(&account, &transaction.action))?;
        let verdict = v1::Verdict {
            transaction_id: transaction.id().into(),
            refused: result.as_ref().map_or_else(|refusal| refusal.code, |_| RefusalCode::Unspecified).into(),
            created_id: *result.as_ref().unwrap_or(&0),
        };
        self.record_for([&account.id], record::Kind::Verdict(verdict));
        Ok(result.map_or_else(Step::Refused, Step::Applied))
    }

    /// Where a validator's double signing at a height is marked as recorded.
    fn evidence_key(evidence: &v1::DoubleSigning) -> Key<v1::Pointer> {
        keys::EVIDENCE_SEEN.named([&evidence.height.to_be_bytes(), evidence.validator.as_slice()].concat())
    }

    /// Records double signing, whose signatures the caller has verified. It is recorded once for each validator and
    /// height: for a repeat this returns false and changes nothing.
    pub fn record_evidence(&mut self, evidence: v1::DoubleSigning) -> Result<bool, Fault> {
        let key = Self::evidence_key(&evidence);
        let new = self.get(&key)?.is_none();
        if new {
            self.put(key, &v1::Pointer::default());
            self.publish(record::Kind::DoubleSigning(evidence));
        }
        Ok(new)
    }

    /// Ends the block: settles what can be settled, and opens the auction now due, if any.
    pub fn finish(mut self) -> Result<Applied, Fault> {
        self.settle()?;
        self.open_auction()?;
        let previous = self.state_hash()?;
        self.seal(previous)
    }

    pub(crate) fn seal(mut self, previous: Hash) -> Result<Applied, Fault> {
        let next_validators = self.due.validators.then(|| self.validators()).transpose()?;
        if let Some(validators) = &next_validators {
            self.publish(record::Kind::Validators(validators.clone()));
        }
        let Self { mut view, records, signatures, .. } = self;
        let seed = signatures.chain_update(&view.head.salt_seed).finalize();
        view.head.salt_seed = seed.to_vec();
        view.rows.write(keys::HEAD.only().0, Some(view.head.encode_to_vec()));
        let leaf = |(index, record): (usize, v1::Record)| {
            let salt = Sha256::new().chain_update(seed).chain_update((index as u64).to_be_bytes()).finalize();
            let (salt, bytes) = (std::array::from_fn(|k| salt[k]), record.encode_to_vec());
            Leaf { hash: merkle::leaf(&salt, &bytes), record, bytes, salt }
        };
        let records: Vec<Leaf> =
            records.into_par_iter().enumerate().with_min_len(RECORDS_PER_THREAD).map(leaf).collect();
        let records_root = merkle::Tree::new(records.iter().map(|leaf| leaf.hash).collect()).root();
        let mut writes = view.rows.into_writes();
        let state_hash = hash_writes(&previous, &writes);
        writes.insert(keys::STATE_HASH.only().0, Some(state_hash.into()));
        Ok(Applied { writes, records, records_root, state_hash, next_validators })
    }

    fn signer(&self, transaction: &Checked) -> Ruling<v1::Account> {
        let account = self.known_account(&transaction.account)?;
        ensure!(
            account.public_key == transaction.public_key,
            WrongKey,
            "this is not the current key of {}",
            account.id
        );
        let alive = transaction.expires_ms == 0 || self.head.time_ms <= transaction.expires_ms;
        ensure!(alive, Expired, "it was not committed in time; sign it again");
        Ok(account)
    }

    pub(crate) fn known_account(&self, id: &str) -> Ruling<v1::Account> {
        Ok(self.account(id)?.ok_or_else(|| refusal!(UnknownAccount, "there is no account {id:.64?}"))?)
    }

    /// Runs a rule, and takes back all that it did if it refuses.
    pub(crate) fn attempt<T>(
        &mut self,
        rule: impl FnOnce(&mut Self) -> Ruling<T>,
    ) -> Result<Result<T, Refusal>, Fault> {
        let savepoint = self.savepoint();
        let result = answer(rule(self))?;
        if result.is_err() {
            savepoint(self);
        }
        Ok(result)
    }

    /// A function that takes back all that is done from now on.
    pub(crate) fn savepoint(&self) -> impl FnOnce(&mut Self) + use<'a> {
        let (mark, records, due, head) = (self.rows.mark(), self.records.len(), self.due.clone(), self.head.clone());
        let (charter, calendar) = (Arc::clone(&self.charter), Arc::clone(&self.calendar));
        move |block| {
            block.view.rows.roll_back(mark);
            block.records.truncate(records);
            block.network.take_if(|(revision, _)| *revision > head.network_revision);
            (block.due, block.view.head, block.view.charter, block.view.calendar) = (due, head, charter, calendar);
        }
    }

    pub(crate) fn put<T: Message>(&mut self, key: Key<T>, row: &T) {
        self.view.rows.write(key.0, Some(row.encode_to_vec()));
    }

    pub(crate) fn delete<T>(&mut self, key: Key<T>) {
        self.view.rows.write(key.0, None);
    }

    /// Reads a row, or starts an empty one, and writes it back changed.
    pub(crate) fn update<T: Message + Default>(
        &mut self,
        key: Key<T>,
        change: impl FnOnce(&mut T),
    ) -> Result<(), Fault> {
        let mut row = self.row(&key)?;
        change(&mut row);
        self.put(key, &row);
        Ok(())
    }

    /// Records a fact for these accounts. With none, only the roles that oversee the ledger see it.
    pub(crate) fn record_for<const N: usize>(&mut self, accounts: [&str; N], kind: record::Kind) {
        let mut accounts: Vec<String> = accounts.into_iter().filter(|id| !id.is_empty()).map(Into::into).collect();
        accounts.dedup();
        self.records.push(v1::Record { accounts, public: false, kind: Some(kind) });
    }

    /// Records a fact for all to see.
    pub(crate) fn publish(&mut self, kind: record::Kind) {
        self.records.push(v1::Record { accounts: Vec::new(), public: true, kind: Some(kind) });
    }

    /// The block's time in seconds.
    pub(crate) fn now(&self) -> i64 {
        self.head.time_ms.div_euclid(1_000)
    }

    pub(crate) fn first_open(&self) -> i64 {
        self.first_open_interval(self.head.time_ms)
    }

    pub(crate) fn next_id(&mut self) -> u64 {
        self.view.head.last_id += 1;
        self.head.last_id
    }

    pub(crate) fn network(&mut self) -> Result<Option<Network>, Fault> {
        let revision = self.head.network_revision;
        if self.network.as_ref().is_none_or(|(cached, _)| *cached != revision) {
            let network = self.grid()?.network.as_ref().map(Network::try_from).transpose();
            self.network = Some((revision, network.map_err(|invalid| Fault::Store(invalid.to_string()))?));
        }
        Ok(self.network.as_ref().and_then(|(_, network)| network.clone()))
    }
}

/// Chains a block's writes to the hash before it, so the cost does not grow with the state.
fn hash_writes(previous: &Hash, writes: &Writes) -> Hash {
    let mut hash = Sha256::new().chain_update(b"gridtally/v1/state\0").chain_update(previous);
    for (key, value) in writes {
        hash.update((key.len() as u32).to_be_bytes());
        hash.update(key);
        hash.update(value.as_ref().map_or(u32::MAX, |value| value.len() as u32).to_be_bytes());
        hash.update(value.as_deref().unwrap_or_default());
    }
    hash.finalize().into()
}
