//! The state and the indexes as readers see them: the rows changed since the last checkpoint, over those in sled.
//!
//! A read that fails halts the node and finds nothing; [`super::Store::read`] then discards what came of the gap.

use std::collections::BTreeMap;
use std::ops::Bound;

use bytes::Bytes;
use gridtally_ledger::Row;

use super::pages::Pages;

/// Changed rows; `None` is a deletion.
pub(super) type Changes = BTreeMap<Vec<u8>, Option<Vec<u8>>>;

impl Pages {
    pub(super) fn get(&self, changes: &Changes, key: &[u8]) -> Option<Vec<u8>> {
        if let Some(changed) = changes.get(key) {
            return changed.clone();
        }
        let page = self.reaching(Bound::Included(key)).ok()?;
        page.rows.binary_search_by(|row| row.key[..].cmp(key)).ok().map(|at| page.rows[at].value.to_vec())
    }

    /// The rows from `start` up to but not including `end`, in either direction.
    pub(super) fn scan<'a>(
        &'a self,
        changes: &'a Changes,
        start: &[u8],
        end: &[u8],
        backwards: bool,
    ) -> impl Iterator<Item = Row> + use<'a> {
        let mut changed = changes.range::<[u8], _>((Bound::Included(start), Bound::Excluded(end.max(start))));
        let mut changed =
            std::iter::from_fn(move || if backwards { changed.next_back() } else { changed.next() }).peekable();
        let mut saved = self.saved(start.to_vec().into(), end.to_vec().into(), backwards).peekable();
        std::iter::from_fn(move || {
            loop {
                let Some((changed_key, _)) = changed.peek() else { return saved.next() };
                let comes_first = |(key, _): &Row| if backwards { key > *changed_key } else { key < *changed_key };
                if let Some(row) = saved.next_if(comes_first) {
                    return Some(row);
                }
                let (key, value) = changed.next()?;
                saved.next_if(|(saved_key, _)| saved_key == key);
                if let Some(value) = value {
                    return Some((key.clone(), value.clone()));
                }
            }
        })
    }

    fn saved(&self, mut start: Bytes, mut end: Bytes, backwards: bool) -> impl Iterator<Item = Row> {
        let pages = std::iter::from_fn(move || {
            let bound = if backwards { Bound::Excluded(&end[..]) } else { Bound::Included(&start[..]) };
            let page = (start < end).then(|| self.reaching(bound).ok())??;
            let [from, to] = [&start, &end].map(|key| page.rows.partition_point(|row| row.key < *key));
            if backwards {
                end = page.first.clone();
            } else {
                start = page.end.clone().unwrap_or_else(|| end.clone());
            }
            Some((from..to).map(move |at| {
                let row = &page.rows[if backwards { from + to - 1 - at } else { at }];
                (row.key.to_vec(), row.value.to_vec())
            }))
        });
        pages.flatten()
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::halt::Brake;

    #[test]
    fn pages_and_changes_read_like_one_sorted_map() {
        let dir = tempfile::tempdir().unwrap();
        let pages = Pages::open(dir.path(), Brake::default()).unwrap();
        let (mut random, mut model) = (StdRng::seed_from_u64(9), BTreeMap::new());
        let key = |n: u16| n.to_be_bytes().to_vec();
        for round in 0..40 {
            // Runs of writes split pages, and runs of deletions empty them.
            let (mut changes, first) = (Changes::new(), random.gen_range(0..400));
            for n in first..first + random.gen_range(1..200) {
                let size = if random.gen_ratio(1, 100) { 20_000 } else { random.gen_range(0..900) };
                let value = (round % 3 != 2).then(|| vec![round; size]);
                match value.clone() {
                    Some(value) => model.insert(key(n), value),
                    None => model.remove(&key(n)),
                };
                changes.insert(key(n), value);
            }
            let mut compare = |changes: &Changes| {
                let (start, end) = (key(random.gen_range(0..300)), key(random.gen_range(300..600)));
                let mut expected: Vec<Row> =
                    model.range(start.clone()..end.clone()).map(|(k, v)| (k.clone(), v.clone())).collect();
                assert!(pages.scan(changes, &start, &end, false).eq(expected.clone()));
                expected.reverse();
                assert!(pages.scan(changes, &start, &end, true).eq(expected));
                assert!((0..600).all(|n| pages.get(changes, &key(n)).as_ref() == model.get(&key(n))));
            };
            compare(&changes);
            // Three days a round, so that some pages go to the archive and are changed again.
            let today = 3 * u32::from(round);
            pages.save(&changes, today).and_then(|()| pages.archive_resting(today)).unwrap();
            compare(&changes);
            pages.forget();
            compare(&Changes::new());
        }
        pages.scrub().unwrap()().unwrap();
        pages.brake.check().unwrap();
    }
}
