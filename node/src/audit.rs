//! Checks an export from its genesis on, trusting nothing else: the chain, every signature and certificate, every
//! auction's outcome on its merits, and every record and posting, by executing each block again.
//!
//! ```no_run
//! # use gridtally_node::audit::{Audit, Options};
//! let report = Audit::open("ledger.export".as_ref())?.run(&Options::default(), |block| {
//!     println!("block {} made {} records", block.header().height, block.events().count());
//!     Ok(())
//! })?;
//! # anyhow::Ok(())
//! ```

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use gridtally_ledger::{Fault, MemorySource, View};
use gridtally_model::{Case, Outcome, Status};
use gridtally_proto::v1 as pb;
use prost::Message;

use crate::chain::{self, Executed, Flaw, Sound, Step, Tip, read_blocks};
use crate::frame::FrameError;
use crate::{Genesis, export};

/// What to check beyond the usual.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Solve each auction again, and compare bytes.
    pub resolve: bool,
    /// The genesis hash that the export must have.
    pub expected_ledger: Option<[u8; 32]>,
    /// The hash of a block that the export must hold. Only this shows that it was not shortened on purpose.
    pub expected_block: Option<[u8; 32]>,
}

/// What an audit that passed has seen.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// The genesis hash.
    pub ledger_id: [u8; 32],
    /// The last block's height.
    pub height: u64,
    /// Its hash.
    pub block_hash: [u8; 32],
    /// The hash of the state after it.
    pub state_hash: [u8; 32],
    /// Its time.
    pub time_ms: i64,
    /// Transactions, refused ones included.
    pub transactions: u64,
    /// Those that a block holds as refused.
    pub refused_transactions: u64,
    /// Records.
    pub records: u64,
    /// Postings.
    pub postings: u64,
    /// Auctions.
    pub auctions: u64,
    /// Those on which the solver gave up. Only solving again can confirm that.
    pub auctions_given_up: u64,
    /// Those that were solved again, to the same bytes.
    pub auctions_resolved: u64,
    /// Those that could not be, because their clearing version is not this release's.
    pub auctions_of_other_versions: u64,
    /// Blocks that changed the validators.
    pub validator_changes: u64,
    /// Times that a validator was caught signing twice.
    pub double_signings: u64,
}

/// Why an audit did not pass.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The first block that is wrong or missing. Height 0 is the genesis.
    #[error("block {height}: {reason}")]
    BadBlock {
        /// Its height.
        height: u64,
        /// What is wrong with it.
        reason: String,
    },
    /// The audit could not be done: the file is unreadable or newer than this release, or the visitor failed.
    #[error(transparent)]
    Other(#[from] anyhow::Error),
}

fn bad(height: u64, reason: impl std::fmt::Display) -> Failure {
    Failure::BadBlock { height, reason: format!("{reason:#}") }
}

/// A block that has passed, shown to the visitor. The genesis comes first, as height 0.
pub struct AuditedBlock<'a> {
    block: &'a Executed,
    outcome: Option<&'a Outcome>,
    state: &'a MemorySource,
    bytes_read: u64,
}

impl AuditedBlock<'_> {
    /// Its header.
    pub fn header(&self) -> &pb::BlockHeader {
        &self.block.header
    }

    /// Its hash.
    pub fn hash(&self) -> [u8; 32] {
        self.block.tip.hash
    }

    /// Its records.
    pub fn events(&self) -> impl Iterator<Item = pb::Event> {
        let pb::BlockHeader { height, time_ms, .. } = self.block.header;
        let event = move |(leaf, index): (&crate::store::Leaf, u32)| pb::Event {
            cursor: Some(pb::Cursor { height, index }),
            time_ms,
            record: Some(leaf.decode()),
        };
        self.block.leaves.iter().zip(0..).map(event)
    }

    /// Its transactions, with their answers.
    pub fn transactions(&self) -> impl Iterator<Item = (&gridtally_ledger::Checked, &pb::Answer)> {
        self.block.transactions.iter().map(|(transaction, answer)| (&**transaction, answer))
    }

    /// The auction that it answers.
    pub fn auction(&self) -> Option<(&pb::Auction, &Case, &Outcome)> {
        self.block.auction.as_ref().zip(self.outcome).map(|((auction, case), outcome)| (auction, case, outcome))
    }

    /// The state after it.
    pub fn state(&self) -> Result<View<'_>, Fault> {
        View::new(self.state)
    }

    /// How far into the export it ends, for a progress bar.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read
    }
}

/// An export, opened and read up to its first block.
pub struct Audit {
    input: Box<dyn Read + Send>,
    genesis: Genesis,
    bytes_read: u64,
}

impl Audit {
    /// Opens a file.
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let unreadable = || format!("cannot read {}", path.display());
        Self::new(BufReader::new(File::open(path).with_context(unreadable)?)).map_err(|failure| match failure {
            Failure::Other(error) => error.context(unreadable()).into(),
            bad_genesis => bad_genesis,
        })
    }

    /// Reads from any source.
    pub fn new(input: impl Read + Send + 'static) -> Result<Self, Failure> {
        let mut input = input.take(u64::MAX);
        crate::store::LEDGER.check(&mut input)?;
        let genesis = export::read_genesis(&mut input).map_err(|error| bad(0, error))?;
        Ok(Self { bytes_read: u64::MAX - input.limit(), input: Box::new(input), genesis })
    }

    /// The genesis that the export begins with.
    pub fn genesis(&self) -> &Genesis {
        &self.genesis
    }

    /// Checks every block, and shows each that has passed to `visit`.
    pub fn run(self, options: &Options, visit: impl FnMut(&AuditedBlock) -> Result<()>) -> Result<Report, Failure> {
        let Self { input, genesis, bytes_read } = self;
        let ledger_id = genesis.id();
        if let Some(expected) = options.expected_ledger.filter(|expected| *expected != ledger_id) {
            return Err(bad(
                0,
                format!("the genesis hash is {}, not {}", hex::encode(ledger_id), hex::encode(expected)),
            ));
        }
        let (report, tip) = (Report { ledger_id, ..Report::default() }, genesis.tip().clone());
        let awaited = options.expected_block;
        let mut auditor = Auditor { options, visit, state: MemorySource::default(), tip, report, bytes_read, awaited };
        auditor.accept(chain::found(&genesis).map_err(|fault| bad(0, fault))?)?;
        read_blocks(input, &ledger_id, genesis.tip(), |steps| {
            for step in steps {
                let height = auditor.tip.height + 1;
                match step {
                    Step::Block(sound) => auditor.check(*sound)?,
                    Step::Flaw(Flaw::Newer(error)) => {
                        return Err(error.context(format!("cannot read block {height}")).into());
                    }
                    Step::Flaw(Flaw::Frame(FrameError::Io(error))) => return Err(anyhow!(error).into()),
                    Step::Flaw(flaw) => return Err(bad(height, flaw)),
                    Step::End { end, trailing_bytes } => return auditor.finish(&end, trailing_bytes),
                }
            }
            Err(bad(auditor.tip.height + 1, FrameError::CutOff))
        })
    }
}

struct Auditor<'a, V> {
    options: &'a Options,
    visit: V,
    state: MemorySource,
    tip: Tip,
    report: Report,
    bytes_read: u64,
    /// The expected block, until it has been seen.
    awaited: Option<[u8; 32]>,
}

impl<V: FnMut(&AuditedBlock) -> Result<()>> Auditor<'_, V> {
    fn check(&mut self, sound: Sound) -> Result<(), Failure> {
        self.bytes_read += sound.frame_bytes;
        let executed = chain::execute(&self.state, &self.report.ledger_id, &self.tip, sound.block, sound.transactions);
        self.accept(executed.map_err(|fault| bad(self.tip.height + 1, fault))?)
    }

    fn accept(&mut self, mut block: Executed) -> Result<(), Failure> {
        let height = block.tip.height;
        let outcome = self.check_auction(&block).map_err(|why| bad(height, why))?;
        self.check_postings(&block).map_err(|why| bad(height, why))?;
        self.state.apply(std::mem::take(&mut block.writes));

        let report = &mut self.report;
        report.transactions += block.transactions.len() as u64;
        report.refused_transactions +=
            block.transactions.iter().filter(|(_, answer)| answer.refusal.is_some()).count() as u64;
        report.records += block.leaves.len() as u64;
        report.validator_changes += u64::from(!block.header.next_validators.is_empty());
        report.double_signings += block.convicted.len() as u64;
        self.awaited.take_if(|hash| *hash == block.tip.hash);
        (self.visit)(&AuditedBlock {
            block: &block,
            outcome: outcome.as_ref(),
            state: &self.state,
            bytes_read: self.bytes_read,
        })?;
        self.tip = block.tip;
        Ok(())
    }

    fn check_auction(&mut self, block: &Executed) -> Result<Option<Outcome>> {
        let (Some((auction, case)), Some(bytes)) = (&block.auction, &block.outcome) else { return Ok(None) };
        let outcome = Outcome::try_from(&pb::Outcome::decode(bytes.as_slice())?)?;
        if let Err(why) = gridtally_market::check(case, &outcome) {
            bail!("the outcome of auction {} is wrong: {why}", auction.number);
        }
        self.report.auctions += 1;
        self.report.auctions_given_up += u64::from(outcome.status == Status::GaveUp);
        if self.options.resolve && outcome.version != gridtally_market::VERSION {
            self.report.auctions_of_other_versions += 1;
        } else if self.options.resolve {
            ensure!(chain::solve(case) == *bytes, "solving auction {} again gives another outcome", auction.number);
            self.report.auctions_resolved += 1;
        }
        Ok(Some(outcome))
    }

    /// The ledger made these itself a moment ago; this holds it to the rules of double entry all the same.
    fn check_postings(&mut self, block: &Executed) -> Result<()> {
        for leaf in block.leaves.iter().filter(|leaf| leaf.label().kind == pb::RecordKind::Posting as u8) {
            let Some(pb::record::Kind::Posting(posting)) = leaf.decode().kind else { continue };
            self.report.postings += 1;
            let (number, sum) =
                (posting.number, posting.legs.iter().map(|leg| i128::from(leg.amount_micro)).sum::<i128>());
            ensure!(number == self.report.postings, "posting {number} stands where {} should", self.report.postings);
            ensure!(sum == 0 && posting.cause.is_some(), "posting {number} does not sum to zero, or names no cause");
        }
        Ok(())
    }

    fn finish(&mut self, end: &pb::ExportEnd, trailing_bytes: bool) -> Result<Report, Failure> {
        let Tip { height, hash: block_hash, state_hash, time_ms, .. } = self.tip;
        export::check_end(end, trailing_bytes, height, &block_hash).map_err(|why| bad(height + 1, why))?;
        if let Some(hash) = self.awaited {
            return Err(bad(height + 1, format!("the export ends without the expected block {}", hex::encode(hash))));
        }
        Ok(Report { height, block_hash, state_hash, time_ms, ..self.report.clone() })
    }
}
