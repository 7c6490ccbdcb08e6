//! A column of dates that are no series, and some of which may be blank.

use jiff::SignedDuration;
use jiff::civil::Date;

use super::stamp::{self, DateOrder, Stamp};
use super::{Table, is_blank};
use crate::Error;

impl Table<'_> {
    /// Each row's date. Day or month first is settled once, by a date that can be read in only one way.
    pub(crate) fn dates(&self, column: usize, given: Option<DateOrder>) -> Result<Vec<Option<Date>>, Error> {
        let stamp = |row| match super::Row::cell(row, column) {
            cell if is_blank(cell) => Ok(None),
            cell => stamp::parse(cell).map(Some).ok_or_else(|| self.error(row, column, "is not a date")),
        };
        let stamps = self.rows.iter().map(stamp).collect::<Result<Vec<_>, _>>()?;
        let telling = |stamp: &Stamp| match (stamp.local(DateOrder::Dmy), stamp.local(DateOrder::Mdy)) {
            _ if stamp.year_is_unclear() => None,
            (Some(_), None) => Some(DateOrder::Dmy),
            (None, Some(_)) => Some(DateOrder::Mdy),
            // Nobody writes the month first with dots.
            _ => (stamp.mark == b'.').then_some(DateOrder::Dmy),
        };
        let order = given.or_else(|| stamps.iter().flatten().find_map(telling));
        let date = |(row, stamp): (_, Option<Stamp>)| {
            let Some(stamp) = stamp else { return Ok(None) };
            let is_doubtful = order.is_none() && stamp.local(DateOrder::Dmy) != stamp.local(DateOrder::Mdy);
            if is_doubtful || (given.is_none() && stamp.year_is_unclear()) {
                return Err(self.error(row, column, "can be read in several ways; give --date-order dmy, mdy or ymd"));
            }
            let seconds = stamp.local(order.unwrap_or(DateOrder::Dmy));
            let seconds = seconds.ok_or_else(|| self.error(row, column, "is not a date that exists"))?;
            Ok(Some(Date::constant(1970, 1, 1).saturating_add(SignedDuration::from_secs(seconds))))
        };
        self.rows.iter().zip(stamps).map(date).collect()
    }
}
