//! A run of sorted rows: the unit in which the state is stored.
//!
//! Each page names where the next begins, so a page that goes missing cannot pass for absent rows.

use std::collections::BTreeMap;
use std::ops::Bound;

use bytes::Bytes;
use prost::Message;

use super::rows::Changes;

/// A page that has grown to twice this size is cut into pages of this size.
const PAGE_BYTES: usize = 8 << 10;

/// All rows from `first` up to `end`.
#[derive(Clone, PartialEq, Message)]
pub(super) struct Page {
    #[prost(bytes = "bytes", tag = "1")]
    pub(super) first: Bytes,
    /// The next page's `first`; absent on the last page.
    #[prost(bytes = "bytes", optional, tag = "2")]
    pub(super) end: Option<Bytes>,
    #[prost(message, repeated, tag = "3")]
    pub(super) rows: Vec<PageRow>,
    /// The day on which it was last written, by the ledger's clock, counted from 1970.
    #[prost(uint32, tag = "4")]
    pub(super) day: u32,
}

#[derive(Clone, PartialEq, Message)]
pub(super) struct PageRow {
    #[prost(bytes = "bytes", tag = "1")]
    pub(super) key: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub(super) value: Bytes,
}

impl Page {
    /// Whether it holds the last place up to a bound.
    pub(super) fn reaches(&self, bound: Bound<&[u8]>) -> bool {
        match (bound, &self.end) {
            (Bound::Included(key), Some(end)) => key < &end[..],
            (Bound::Excluded(key), Some(end)) => key <= &end[..],
            (_, end) => end.is_none(),
        }
    }

    pub(super) fn with(&self, changes: &Changes) -> Vec<PageRow> {
        let mut rows: BTreeMap<_, _> = self.rows.iter().map(|row| (row.key.clone(), row.value.clone())).collect();
        let end = self.end.as_deref().map_or(Bound::Unbounded, Bound::Excluded);
        for (key, value) in changes.range::<[u8], _>((Bound::Included(&self.first[..]), end)) {
            match value {
                Some(value) => rows.insert(key.clone().into(), value.clone().into()),
                None => rows.remove(key.as_slice()),
            };
        }
        rows.into_iter().map(|(key, value)| PageRow { key, value }).collect()
    }

    pub(super) fn split(self) -> Vec<Self> {
        let size = |row: &PageRow| row.key.len() + row.value.len();
        if self.rows.iter().map(size).sum::<usize>() < 2 * PAGE_BYTES {
            return vec![self];
        }
        let (mut pages, mut page, mut bytes) = (Vec::new(), Self { first: self.first, ..Self::default() }, 0);
        for row in self.rows {
            if bytes > 0 && bytes + size(&row) > PAGE_BYTES {
                page.end = Some(row.key.clone());
                pages.push(std::mem::replace(&mut page, Self { first: row.key.clone(), ..Self::default() }));
                bytes = 0;
            }
            bytes += size(&row);
            page.rows.push(row);
        }
        pages.push(Self { end: self.end, ..page });
        pages
    }
}
