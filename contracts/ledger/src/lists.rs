//! The three shapes of list in state rows: sparse, series and dated.

use gridtally_proto::v1;

use crate::error::{Ruling, ensure};
use crate::limits;

/// An entry of a list that is empty when all zero.
pub(crate) fn at<T: Copy + Default>(list: &[T], index: usize) -> T {
    list.get(index).copied().unwrap_or_default()
}

/// Sets an entry of such a list, whose full length is `len`.
pub(crate) fn set<T: Copy + Default + PartialEq>(list: &mut Vec<T>, len: usize, index: usize, value: T) {
    if at(list, index) != value {
        list.resize(len, T::default());
        list[index] = value;
    }
}

pub(crate) fn add(list: &mut Vec<i64>, len: usize, index: usize, change: i64) {
    set(list, len, index, at(list, index) + change);
}

/// The values, or nothing if all are zero.
pub(crate) fn sparse<T: Default + PartialEq>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let values: Vec<T> = values.into_iter().collect();
    if values.iter().all(|value| *value == T::default()) { Vec::new() } else { values }
}

/// An entry of a series: one value for all intervals, or one for each.
pub(crate) fn series_at(series: &[i64], index: usize) -> i64 {
    at(series, if series.len() == 1 { 0 } else { index })
}

/// An entry of a history, in force from its start until the next one's.
pub(crate) trait Dated {
    fn start(&self) -> i64;
}

macro_rules! dated {
    ($($message:ident.$field:ident),+) => {$(
        impl Dated for v1::$message {
            fn start(&self) -> i64 {
                self.$field.into()
            }
        }
    )+};
}

dated!(Holding.from, Metering.from, StandingPrices.from, Tariff.from_day, VatRate.from_day);

pub(crate) fn in_force<T: Dated>(history: &[T], when: i64) -> Option<&T> {
    history[..history.partition_point(|entry| entry.start() <= when)].last()
}

/// Adds an entry to a history, in place of any with the same start.
pub(crate) fn insert<T: Dated>(history: &mut Vec<T>, entry: T) -> Ruling {
    match history.binary_search_by_key(&entry.start(), T::start) {
        Ok(at) => history[at] = entry,
        Err(at) => history.insert(at, entry),
    }
    ensure!(history.len() <= limits::HISTORY, TooLarge, "a history holds at most {} entries", limits::HISTORY);
    Ok(())
}

/// The holding of a connection at a time, if somebody held it.
pub(crate) fn holding(connection: &v1::Connection, time: i64) -> Option<&v1::Holding> {
    in_force(&connection.holdings, time).filter(|holding| !holding.account.is_empty())
}

pub(crate) fn holds_throughout(connection: &v1::Connection, account: &str, start: i64, end: i64) -> bool {
    let mut later = connection.holdings.iter().filter(|holding| start < holding.from && holding.from < end);
    holding(connection, start).is_some_and(|holding| holding.account == account)
        && later.all(|holding| holding.account == account)
}
