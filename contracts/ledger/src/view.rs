//! Questions about the state after a block.

use std::sync::Arc;

use gridtally_model::{Case, Price};
use gridtally_proto::v1;
use prost::Message;

use crate::keys::{self, Key, Table};
use crate::lists::{at, in_force};
use crate::source::Overlay;
use crate::{Calendar, Fault, Hash, Source};

/// Quarter hours in the longest day.
const USUAL_INTERVALS: usize = 100;

/// The state after a block, with typed queries.
pub struct View<'a> {
    pub(crate) rows: Overlay<'a>,
    pub(crate) charter: Arc<v1::Charter>,
    pub(crate) calendar: Arc<Calendar>,
    pub(crate) head: v1::Head,
}

/// The supplier's prices in one interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SupplyPrices {
    /// What it charges.
    pub import: Price,
    /// What it pays.
    pub export: Price,
    /// Whether they were published for this interval; otherwise they are the standing prices.
    pub published: bool,
}

/// The first field of a [`v1::MeterDay`], in which each quality takes one byte.
#[derive(Message)]
struct Qualities {
    #[prost(bytes, tag = "1")]
    quality: Vec<u8>,
}

fn unsound(error: prost::DecodeError) -> Fault {
    Fault::Store(error.to_string())
}

fn decode<T: Message + Default>(bytes: &[u8]) -> Result<T, Fault> {
    T::decode(bytes).map_err(unsound)
}

impl<'a> View<'a> {
    /// Opens the state in `source`.
    pub fn new(source: &'a dyn Source) -> Result<Self, Fault> {
        let rows = Overlay::new(source);
        let missing = || Fault::Store("it holds no genesis".into());
        let charter = rows.read(&keys::CHARTER.only().0, decode)?.ok_or_else(missing)??;
        let head = rows.read(&keys::HEAD.only().0, decode)?.ok_or_else(missing)??;
        Ok(Self::with(rows, charter, head))
    }

    pub(crate) fn with(rows: Overlay<'a>, charter: v1::Charter, head: v1::Head) -> Self {
        Self { rows, calendar: Arc::new(calendar_of(&charter)), charter: Arc::new(charter), head }
    }

    pub(crate) fn get<T: Message + Default>(&self, key: &Key<T>) -> Result<Option<T>, Fault> {
        self.rows.read(&key.0, decode)?.transpose()
    }

    /// A row whose absence means the same as its being empty.
    pub(crate) fn row<T: Message + Default>(&self, key: &Key<T>) -> Result<T, Fault> {
        Ok(self.get(key)?.unwrap_or_default())
    }

    pub(crate) fn range<T: Message + Default>(&self, from: &Key<T>, to: &Key<T>) -> Result<Vec<(Key<T>, T)>, Fault> {
        let rows = self.rows.scan(&from.0, &to.0)?;
        rows.into_iter().map(|(key, value)| Ok((Key::from_bytes(key), decode(&value)?))).collect()
    }

    pub(crate) fn all<T: Message + Default>(&self, table: &Table<T>) -> Result<Vec<T>, Fault> {
        Ok(self.range(&table.only(), &table.end())?.into_iter().map(|(_, row)| row).collect())
    }

    /// What the genesis fixed, and what governors have set since.
    pub fn charter(&self) -> &v1::Charter {
        &self.charter
    }

    /// The rules in force.
    pub fn rules(&self) -> v1::Rules {
        self.charter.rules.unwrap_or_default()
    }

    /// The community's time.
    pub fn calendar(&self) -> &Calendar {
        &self.calendar
    }

    /// Where the ledger stands. Its `salt_seed` is not for members' eyes.
    pub fn head(&self) -> &v1::Head {
        &self.head
    }

    /// The hash of every write since the genesis, and so of the whole state.
    pub fn state_hash(&self) -> Result<Hash, Fault> {
        let hash = self.rows.read(&keys::STATE_HASH.only().0, |bytes| Hash::try_from(bytes).ok())?;
        hash.flatten().ok_or_else(|| Fault::Store("it holds no state hash".into()))
    }

    /// The validators of the next block.
    pub fn validators(&self) -> Result<v1::ValidatorSet, Fault> {
        self.row(&keys::VALIDATORS.only())
    }

    /// The time of a block proposed when the wall clock shows `wall_ms`.
    pub fn next_block_time(&self, wall_ms: i64) -> i64 {
        if self.charter.simulated_clock { self.head.clock_ms } else { wall_ms.max(self.head.time_ms) }
    }

    /// The block time from which a block is due even with no transaction: for an outcome, a gate, an expiry,
    /// a deadline, settlement left over, or a simulated clock that has moved.
    pub fn next_work_ms(&self) -> Result<i64, Fault> {
        let (head, rules) = (&self.head, self.rules());
        let pending = self.rows.read(&keys::PENDING_AUCTION.only().0, |_| ())?.is_some();
        if pending || head.clock_ms > head.time_ms || !self.all(&keys::DIRTY_DAYS)?.is_empty() {
            return Ok(head.time_ms);
        }
        let lead = self.calendar.interval_seconds() + i64::from(rules.intraday_gate_seconds);
        let expiry = if head.next_expiry == 0 { i64::MAX } else { head.next_expiry - lead };
        Ok(self.next_gate().min(self.reading_deadline(head.estimated_before)).min(expiry) * 1_000)
    }

    /// When the next day-ahead auction runs.
    pub fn next_gate(&self) -> i64 {
        self.head.open_until - i64::from(self.rules().day_ahead_gate_minutes) * 60
    }

    /// The first interval that still takes orders in a block with this time.
    pub fn first_open_interval(&self, time_ms: i64) -> i64 {
        let closed = time_ms.div_euclid(1_000) + i64::from(self.rules().intraday_gate_seconds);
        self.calendar.after(self.calendar.interval_at(closed), 1)
    }

    /// When a day's missing readings are estimated.
    pub fn reading_deadline(&self, day: i32) -> i64 {
        self.calendar.day_start(day + 1) + i64::from(self.rules().reading_deadline_hours) * 3_600
    }

    /// The auction that the next block must answer, with its case.
    pub fn pending_auction(&self) -> Result<Option<(v1::Auction, Case)>, Fault> {
        let Some(pending) = self.get(&keys::PENDING_AUCTION.only())? else { return Ok(None) };
        let case = v1::Case { network: self.grid()?.network, ..pending.case.unwrap_or_default() };
        let case = Case::try_from(&case).map_err(|invalid| Fault::Store(format!("the pending case: {invalid}")))?;
        Ok(Some((pending.auction.unwrap_or_default(), case)))
    }

    /// The feeder in force.
    pub fn grid(&self) -> Result<v1::Grid, Fault> {
        self.row(&keys::GRID.only())
    }

    /// One account.
    pub fn account(&self, id: &str) -> Result<Option<v1::Account>, Fault> {
        self.get(&keys::ACCOUNTS.named(id))
    }

    /// Every account, by id.
    pub fn accounts(&self) -> Result<Vec<v1::Account>, Fault> {
        self.all(&keys::ACCOUNTS)
    }

    /// The nonce of an account's next transaction.
    pub fn nonce(&self, account: &str) -> Result<u64, Fault> {
        Ok(self.row(&keys::ACTIVITY.named(account))?.nonce)
    }

    /// The money of a member, or of one of the books' own accounts.
    pub fn balance(&self, account: &str) -> Result<v1::Balance, Fault> {
        self.row(&keys::BALANCES.named(account))
    }

    /// Every balance that has ever moved, by account. They sum to zero.
    pub fn balances(&self) -> Result<Vec<(String, v1::Balance)>, Fault> {
        let rows = self.range(&keys::BALANCES.only(), &keys::BALANCES.end())?;
        Ok(rows.into_iter().map(|(key, balance)| (key.name(), balance)).collect())
    }

    /// One connection.
    pub fn connection(&self, id: &str) -> Result<Option<v1::Connection>, Fault> {
        self.get(&keys::CONNECTIONS.named(id))
    }

    /// Every connection, by id.
    pub fn connections(&self) -> Result<Vec<v1::Connection>, Fault> {
        self.all(&keys::CONNECTIONS)
    }

    /// The orders and direct trades in the book, by id.
    pub fn orders(&self) -> Result<Vec<v1::BookOrder>, Fault> {
        self.all(&keys::ORDERS)
    }

    /// The Flex offers in the book, by id.
    pub fn flex_offers(&self) -> Result<Vec<v1::BookFlex>, Fault> {
        self.all(&keys::FLEX_OFFERS)
    }

    /// The Flex requests in the book, by id.
    pub fn flex_requests(&self) -> Result<Vec<v1::BookRequest>, Fault> {
        self.all(&keys::FLEX_REQUESTS)
    }

    /// The standing orders, by id.
    pub fn standing_orders(&self) -> Result<Vec<v1::StandingOrder>, Fault> {
        self.all(&keys::STANDING_ORDERS)
    }

    /// The motions that wait for votes, by id.
    pub fn motions(&self) -> Result<Vec<v1::MotionState>, Fault> {
        Ok(self.all(&keys::MOTIONS)?.into_iter().filter(|motion| motion.expires_ms >= self.head.time_ms).collect())
    }

    /// Every tariff, by first day.
    pub fn tariffs(&self) -> Result<Vec<v1::Tariff>, Fault> {
        Ok(self.row(&keys::TARIFFS.only())?.tariffs)
    }

    /// A connection's forecast, positions and Flex duties on a day.
    pub fn plan(&self, day: i32, connection: &str) -> Result<v1::PlanDay, Fault> {
        self.row(&keys::PLAN_DAYS.dated(day, connection))
    }

    /// A connection's readings on a day.
    pub fn readings(&self, day: i32, connection: &str) -> Result<v1::MeterDay, Fault> {
        let parse = |bytes: &[u8]| {
            // No row is read more often, and lists that grow as they are decoded would double its cost.
            let intervals = bytes.len().min(USUAL_INTERVALS);
            let mut row = v1::MeterDay {
                quality: Vec::with_capacity(intervals),
                import_wh: Vec::with_capacity(intervals),
                export_wh: Vec::with_capacity(intervals),
            };
            row.merge(bytes).map(|()| row).map_err(unsound)
        };
        Ok(self.rows.read(&keys::METER_DAYS.dated(day, connection).0, parse)?.transpose()?.unwrap_or_default())
    }

    /// The qualities of those readings, without the cost of their values.
    pub(crate) fn reading_qualities(&self, day: i32, connection: &str) -> Result<Vec<u8>, Fault> {
        let row = self.get(&Key::<Qualities>::from_bytes(keys::METER_DAYS.dated(day, connection).0))?;
        Ok(row.unwrap_or_default().quality)
    }

    /// What has been posted for a day's meters so far.
    pub fn settled_day(&self, day: i32) -> Result<v1::SettledDay, Fault> {
        self.row(&keys::SETTLED_DAYS.dated(day, ""))
    }

    /// A day's published prices, passing limits and bought losses.
    pub fn supply_day(&self, day: i32) -> Result<v1::SupplyDay, Fault> {
        self.row(&keys::SUPPLY_DAYS.dated(day, ""))
    }

    /// The supplier's prices in each interval of a day.
    pub fn supply_prices(&self, day: i32) -> Result<Vec<SupplyPrices>, Fault> {
        let (row, schedule) = (self.supply_day(day)?, self.row(&keys::PRICE_SCHEDULE.only())?.prices);
        let start = self.calendar.day_start(day);
        let prices = |t| {
            let published = at(&row.published, t);
            let standing = in_force(&schedule, self.calendar.after(start, t)).copied().unwrap_or_default();
            let (import, export) = match published {
                true => (at(&row.import_micro, t), at(&row.export_micro, t)),
                false => (standing.import_micro, standing.export_micro),
            };
            SupplyPrices { import: Price(import), export: Price(export), published }
        };
        Ok((0..self.calendar.intervals_in(day)).map(prices).collect())
    }

    /// The same for a run of intervals.
    pub(crate) fn supply_prices_over(&self, start: i64, intervals: usize) -> Result<Vec<SupplyPrices>, Fault> {
        let mut prices = Vec::with_capacity(intervals);
        for span in self.calendar.spans(start, intervals) {
            prices.extend(&self.supply_prices(span.day)?[span.in_day]);
        }
        Ok(prices)
    }
}

pub(crate) fn calendar_of(charter: &v1::Charter) -> Calendar {
    Calendar::new(charter.calendar.as_ref().unwrap_or(&v1::Calendar::default()), charter.interval_minutes)
}
