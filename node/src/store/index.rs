//! The rows that find things in the two logs.
//!
//! For each account and kind of record, one row covers 256 heights with a bitmap of those that hold such a record.
//! A second bitmap marks the spans that have such a row. So the index stays small however many records there are,
//! a search skips empty stretches at once, and the rows that change lie side by side.

use std::collections::BTreeSet;

use gridtally_proto::v1 as pb;
use prost::Message;

use super::Snapshot;
use super::records::Leaf;
use super::rows::Changes;

const SPAN: u64 = 256;

/// The first byte of each key.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Table {
    /// The ledger's own rows.
    State = b's',
    /// The tip, and where the logs end.
    Checkpoint = b'c',
    /// Height → [`Place`].
    Place = b'b',
    /// Span of heights, audience and kind → bitmap of heights.
    Heights = b'h',
    /// Audience and kind → bitmap of spans.
    Spans = b'H',
    /// Account and its first nonce in a span of heights → that span.
    Nonce = b'n',
    /// Auction number → the height of its outcome.
    Auction = b'a',
    /// Hash of a network → the network. Cases are kept without theirs.
    Network = b'g',
    /// Start of an interval → its last auction's price and supply.
    Price = b'p',
    /// Height of a change of validators → nothing.
    Validators = b'v',
}

impl Table {
    pub(super) fn key(self, rest: &[u8]) -> Vec<u8> {
        [&[self as u8], rest].concat()
    }

    pub(super) fn at(self, number: u64) -> Vec<u8> {
        self.key(&number.to_be_bytes())
    }
}

/// Where a block's frames begin.
#[derive(Clone, Copy, PartialEq, Message)]
pub(super) struct Place {
    #[prost(uint64, tag = "1")]
    pub(super) block: u64,
    #[prost(uint64, tag = "2")]
    pub(super) header: u64,
    #[prost(uint64, tag = "3")]
    pub(super) records: u64,
    /// 0 if the block answers no auction.
    #[prost(uint64, tag = "4")]
    pub(super) case: u64,
    #[prost(int64, tag = "5")]
    pub(super) time_ms: i64,
}

/// Whose records an index row lists.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Audience<'a> {
    All,
    Public,
    Account(&'a str),
}

impl Audience<'_> {
    /// No account's id holds a zero byte or is one of the two signs.
    fn name(&self) -> &[u8] {
        match self {
            Self::All => b"*",
            Self::Public => b"+",
            Self::Account(account) => account.as_bytes(),
        }
    }

    fn heights_key(self, kind: u8, span: u64) -> Vec<u8> {
        Table::Heights.key(&[&span.to_be_bytes(), self.name(), &[0, kind]].concat())
    }

    fn spans_key(self, kind: u8) -> Vec<u8> {
        Table::Spans.key(&[self.name(), &[0, kind]].concat())
    }

    fn nonce_key(self, nonce: u64) -> Vec<u8> {
        Table::Nonce.key(&[self.name(), &[0], &nonce.to_be_bytes()].concat())
    }
}

fn trailing_number(bytes: &[u8]) -> u64 {
    bytes.last_chunk().map_or(0, |number| u64::from_be_bytes(*number))
}

/// The set bits from `from` on, in either direction, counting the bitmap's first as `base`.
fn bits(bitmap: Option<Vec<u8>>, base: u64, from: u64, backwards: bool) -> impl Iterator<Item = u64> {
    let bitmap = bitmap.unwrap_or_default();
    let end = base + 8 * bitmap.len() as u64;
    let mut numbers = if backwards { base..end.min(from.saturating_add(1)) } else { from.max(base)..end };
    std::iter::from_fn(move || if backwards { numbers.next_back() } else { numbers.next() })
        .filter(move |number| bitmap[(number - base) as usize / 8] >> (number % 8) & 1 == 1)
}

fn with_bit(bitmap: Option<Vec<u8>>, bit: u64) -> Option<Vec<u8>> {
    let (mut bitmap, byte) = (bitmap.unwrap_or_default(), bit as usize / 8);
    bitmap.resize(bitmap.len().max(byte + 1), 0);
    bitmap[byte] |= 1 << (bit % 8);
    Some(bitmap)
}

/// Keys sort as unsigned numbers, and times may be negative.
fn price_key(start: i64) -> Vec<u8> {
    Table::Price.at(start as u64 ^ (1 << 63))
}

impl Snapshot<'_> {
    /// Adds the index rows for a new block's records.
    pub(super) fn index(&self, height: u64, leaves: &[Leaf], interval_seconds: i64, changes: &mut Changes) {
        let (span, mut seen) = (height / SPAN, BTreeSet::new());
        for leaf in leaves {
            let label = leaf.label();
            let audiences = label.accounts.iter().map(|account| Audience::Account(account));
            for audience in audiences.chain([Audience::All]).chain(label.public.then_some(Audience::Public)) {
                if !seen.insert((audience, label.kind)) {
                    continue;
                }
                let key = audience.heights_key(label.kind, span);
                let heights = self.row(&key);
                if heights.is_none() {
                    let key = audience.spans_key(label.kind);
                    changes.insert(key.clone(), with_bit(self.row(&key), span));
                    if matches!(audience, Audience::Account(_)) && label.kind == pb::RecordKind::Verdict as u8 {
                        changes.insert(audience.nonce_key(leaf.nonce), Some(span.to_be_bytes().into()));
                    }
                }
                changes.insert(key, with_bit(heights, height % SPAN));
            }
            if label.kind == pb::RecordKind::AuctionCleared as u8
                && let Some(pb::record::Kind::AuctionCleared(cleared)) = leaf.decode().kind
            {
                let auction = cleared.auction.unwrap_or_default();
                changes.insert(Table::Auction.at(auction.number), Some(height.to_be_bytes().into()));
                for ((price, supply), n) in cleared.energy_price_micro.iter().zip(&cleared.supply_mw).zip(0..) {
                    let row = [price.to_be_bytes(), supply.to_be_bytes()].concat();
                    changes.insert(price_key(auction.start + n * interval_seconds), Some(row));
                }
            }
        }
    }

    /// The nearest height, from `from` on in either direction, with a record of this kind for this audience.
    pub(crate) fn next_height(&self, audience: Audience, kind: u8, from: u64, backwards: bool) -> Option<u64> {
        bits(self.row(&audience.spans_key(kind)), 0, from / SPAN, backwards)
            .find_map(|span| bits(self.row(&audience.heights_key(kind, span)), span * SPAN, from, backwards).next())
    }

    /// Ascending heights, one of which holds the account's transaction with this nonce if any block does.
    pub(super) fn heights_near_nonce(&self, account: &str, nonce: u64) -> Vec<u64> {
        let audience = Audience::Account(account);
        let key = |nonce| audience.nonce_key(nonce);
        let Some((_, span)) = self.rows(&key(0), &key(nonce.saturating_add(1)), true).next() else { return Vec::new() };
        let span = trailing_number(&span);
        let bitmap = self.row(&audience.heights_key(pb::RecordKind::Verdict as u8, span));
        bits(bitmap, span * SPAN, 0, false).collect()
    }

    pub(super) fn place(&self, height: u64) -> Option<Place> {
        Place::decode(self.row(&Table::Place.at(height))?.as_slice()).ok()
    }

    /// The first height whose time is not before `time_ms`; one past the tip if there is none yet.
    pub(crate) fn first_height_at(&self, time_ms: i64) -> u64 {
        let (mut low, mut high) = (0, self.tip().height + 1);
        while low < high {
            let middle = low + (high - low) / 2;
            if self.place(middle).is_some_and(|place| place.time_ms < time_ms) {
                low = middle + 1
            } else {
                high = middle
            }
        }
        low
    }

    /// The height that holds an auction's outcome; with 0, the last auction's.
    pub(crate) fn auction_height(&self, number: u64) -> Option<u64> {
        let last = || Some(self.rows(&Table::Auction.at(0), &Table::Auction.at(u64::MAX), true).next()?.1);
        if number == 0 { last() } else { self.row(&Table::Auction.at(number)) }.map(|row| trailing_number(&row))
    }

    /// The energy price and the supply that an interval's last auction found.
    pub(crate) fn cleared_at(&self, start: i64) -> Option<(i64, i64)> {
        let row = self.row(&price_key(start))?;
        Some((i64::from_be_bytes(*row.first_chunk()?), i64::from_be_bytes(*row.last_chunk()?)))
    }

    /// The heights below `height` whose blocks changed the validators.
    pub(crate) fn validator_changes_before(&self, height: u64) -> Vec<u64> {
        let rows = self.rows(&Table::Validators.at(0), &Table::Validators.at(height), false);
        rows.map(|(key, _)| trailing_number(&key)).collect()
    }
}
