//! Summaries for the dashboard. Each needs the roles that the records behind it need.
//!
//! They read the state by key, and records only from the blocks around one day, so their cost does not grow with
//! the ledger's age.

mod day;
mod feeder;
mod ledger;
mod member;
mod operator;

use gridtally_ledger::{Calendar, View};
use gridtally_proto::v1::{self as pb, RecordKind, record};

pub(super) use self::feeder::LastAuction;
use super::{Api, ApiError, Reader};
use crate::clock;
use crate::limits::MAX_PAGE_SIZE;

const DAY_SECONDS: i64 = 86_400;
/// The years 1971 to 2200.
const SANE_DAYS: std::ops::Range<i32> = 365..84_006;

/// The intervals that one day-ahead auction spans. Unless the rules start it at midnight, it lies in two dates.
struct MarketDay {
    number: i32,
    start: i64,
    end: i64,
    calendar: Calendar,
}

/// The part of a market day that lies in one date.
struct Part {
    date: i32,
    /// Each interval's place in the date, and in the market day.
    places: Vec<(usize, usize)>,
}

impl MarketDay {
    /// The one that is under way. At its last instant it still counts, as that is where a simulated day stops.
    fn current(view: &View) -> i32 {
        let (calendar, now) = (view.calendar(), view.next_block_time(clock::now_ms()).div_euclid(1_000) - 1);
        let date = calendar.day_of(now);
        date - i32::from(now < calendar.time_at(date, view.rules().market_day_start_minute))
    }

    fn new(view: &View, number: i32) -> Self {
        let (calendar, minute) = (view.calendar().clone(), view.rules().market_day_start_minute);
        Self { number, start: calendar.time_at(number, minute), end: calendar.time_at(number + 1, minute), calendar }
    }

    fn starts(&self) -> impl Iterator<Item = i64> + use<> {
        (self.start..self.end).step_by(self.calendar.interval_seconds() as usize)
    }

    fn time(&self, start: i64, intervals: usize) -> i64 {
        start + intervals as i64 * self.calendar.interval_seconds()
    }

    /// The place in this day of a run's `nth` interval.
    fn place(&self, start: i64, nth: usize) -> Option<usize> {
        let time = self.time(start, nth);
        (self.start..self.end)
            .contains(&time)
            .then(|| ((time - self.start) / self.calendar.interval_seconds()) as usize)
    }

    fn overlaps(&self, start: i64, intervals: usize) -> bool {
        start < self.end && self.time(start, intervals) > self.start
    }

    fn parts(&self) -> Vec<Part> {
        let part = |date| {
            let (start, intervals) = (self.calendar.day_start(date), self.calendar.intervals_in(date));
            Part { date, places: (0..intervals).filter_map(|t| Some((t, self.place(start, t)?))).collect() }
        };
        [self.number, self.number + 1].into_iter().map(part).filter(|part| !part.places.is_empty()).collect()
    }

    /// Blocks from some days before its start until some days after its end.
    fn around(&self, days_before: i64, days_after: i64) -> pb::RecordFilter {
        pb::RecordFilter {
            from_ms: 1_000 * (self.start - days_before * DAY_SECONDS),
            before_ms: 1_000 * (self.end + days_after * DAY_SECONDS),
            ..Default::default()
        }
    }
}

/// An entry of a list that is empty when all zero.
fn at<T: Copy + Default>(list: &[T], index: usize) -> T {
    list.get(index).copied().unwrap_or_default()
}

fn only(kinds: &[RecordKind], filter: pb::RecordFilter) -> pb::RecordFilter {
    pb::RecordFilter { kinds: kinds.iter().map(|&kind| kind.into()).collect(), ..filter }
}

fn kind_of(event: pb::Event) -> Option<record::Kind> {
    event.record?.kind
}

impl Api {
    fn market_day(&self, asked: Option<i32>) -> Result<MarketDay, ApiError> {
        if asked.is_some_and(|day| !SANE_DAYS.contains(&day)) {
            return Err(ApiError::Invalid("choose a day in the years 1971 to 2199".into()));
        }
        self.view(|view| Ok(MarketDay::new(view, asked.unwrap_or_else(|| MarketDay::current(view)))))
    }

    /// The number of the market day that is under way.
    pub(crate) fn today(&self) -> Result<i32, ApiError> {
        Ok(self.market_day(None)?.number)
    }

    /// Hands on every record that a filter picks, oldest first. The filter must be bounded.
    fn each_record(
        &self,
        reader: &Reader,
        filter: pb::RecordFilter,
        mut take: impl FnMut(pb::Event),
    ) -> Result<(), ApiError> {
        let mut request =
            pb::ListRecordsRequest { filter: Some(filter), page_size: MAX_PAGE_SIZE as u32, ..Default::default() };
        loop {
            let page = self.records(reader, request.clone())?;
            page.events.into_iter().for_each(&mut take);
            request.after = page.next;
            if request.after.is_none() {
                return Ok(());
            }
        }
    }

    /// The first or last record that a filter picks.
    fn one_record(
        &self,
        reader: &Reader,
        filter: pb::RecordFilter,
        newest_first: bool,
    ) -> Result<Option<pb::Event>, ApiError> {
        let request = pb::ListRecordsRequest { filter: Some(filter), newest_first, page_size: 1, after: None };
        Ok(self.records(reader, request)?.events.pop())
    }

    /// The results of the auctions that span any of a day, oldest first, each with its block's height.
    fn auctions_of(&self, reader: &Reader, day: &MarketDay) -> Result<Vec<(u64, pb::AuctionCleared)>, ApiError> {
        // No gate lies a whole day ahead, but the rules may have moved the market day since.
        let (during, mut events) = (only(&[RecordKind::AuctionCleared], day.around(2, 0)), Vec::new());
        let later = pb::RecordFilter { from_ms: during.before_ms, before_ms: 0, ..during.clone() };
        self.each_record(reader, during, |event| events.push(event))?;
        // An outcome comes a block after its auction, which an outage can put off for any time.
        events.extend(self.one_record(reader, later, false)?);
        let spans_it = |auction: &pb::Auction| day.overlaps(auction.start, auction.intervals as usize);
        let result = |event: pb::Event| match (event.cursor?.height, kind_of(event)?) {
            (height, record::Kind::AuctionCleared(it)) if it.auction.as_ref().is_some_and(spans_it) => {
                Some((height, it))
            }
            _ => None,
        };
        Ok(events.into_iter().filter_map(result).collect())
    }

    /// Hands on the fills and activations of a day's auctions, with the account of each.
    fn each_result(
        &self,
        reader: &Reader,
        day: &MarketDay,
        account: &str,
        mut take: impl FnMut(String, record::Kind),
    ) -> Result<(), ApiError> {
        let auctions = self.auctions_of(reader, day)?;
        let (Some(&(from_height, _)), Some(&(to_height, _))) = (auctions.first(), auctions.last()) else {
            return Ok(());
        };
        let filter = pb::RecordFilter { account: account.into(), from_height, to_height, ..Default::default() };
        self.each_record(reader, only(&[RecordKind::Fill, RecordKind::FlexActivated], filter), |event| {
            if let Some(pb::Record { mut accounts, kind: Some(kind), .. }) = event.record {
                take(accounts.pop().unwrap_or_default(), kind);
            }
        })
    }
}
