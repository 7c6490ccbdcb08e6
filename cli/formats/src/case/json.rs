//! Writes JSON whose numbers are exact decimals. A day's result holds some 300,000 of them, so this is written to be
//! quick.

/// JSON under construction. Commas look after themselves.
#[derive(Default)]
pub(super) struct Json {
    pub(super) bytes: Vec<u8>,
    /// Whether the next value follows another in its list or object.
    follows: bool,
}

/// Each number below 1,000 as three digits, and how many of them are not trailing zeros.
const TRIPLES: [[u8; 4]; 1000] = {
    let (mut table, mut n) = ([[0; 4]; 1000], 0);
    while n < 1000 {
        let kept = 3 - (n % 10 == 0) as u8 - (n % 100 == 0) as u8 - (n == 0) as u8;
        table[n] = [b'0' + (n / 100) as u8, b'0' + (n / 10 % 10) as u8, b'0' + (n % 10) as u8, kept];
        n += 1;
    }
    table
};
/// A sign, 19 digits, a point, a comma, and room to copy four bytes at a time.
const MOST_BYTES: usize = 32;

/// Writes `count` in units of 1000⁻ᵀ, and returns its length.
#[inline(always)]
fn decimal<const T: usize>(count: i64, to: &mut [u8; MOST_BYTES]) -> usize {
    let scale = 1000u64.pow(T as u32);
    let (whole, fraction) = (count.unsigned_abs() / scale, count.unsigned_abs() % scale);
    to[0] = b'-';
    let mut end = usize::from(count < 0);
    if whole < 10 {
        to[end] = b'0' + whole as u8;
        end += 1;
    } else {
        let digits = whole.ilog10() as usize + 1;
        to[end..end + digits].iter_mut().rev().fold(whole, |rest, digit| {
            *digit = b'0' + (rest % 10) as u8;
            rest / 10
        });
        end += digits;
    }
    to[end] = b'.';
    let first = end + 1;
    for k in 0..T {
        let triple = TRIPLES[(fraction / 1000u64.pow((T - 1 - k) as u32) % 1000) as usize];
        to[first + 3 * k..][..4].copy_from_slice(&triple);
        end = if triple[3] == 0 { end } else { first + 3 * k + usize::from(triple[3]) };
    }
    end
}

impl Json {
    fn next(&mut self) -> &mut Vec<u8> {
        if std::mem::replace(&mut self.follows, true) {
            self.bytes.push(b',');
        }
        &mut self.bytes
    }

    /// Starts the next value on a line of its own.
    pub(super) fn new_line(&mut self, indent: usize) -> &mut Self {
        self.next().push(b'\n');
        self.bytes.resize(self.bytes.len() + indent, b' ');
        self.follows = false;
        self
    }

    pub(super) fn key(&mut self, name: &str) -> &mut Self {
        self.text(name);
        self.bytes.push(b':');
        self.follows = false;
        self
    }

    pub(super) fn text(&mut self, text: &str) {
        serde_json::to_writer(self.next(), text).expect("memory takes any text");
    }

    /// A value that is JSON already.
    pub(super) fn raw(&mut self, json: impl AsRef<[u8]>) {
        self.next().extend_from_slice(json.as_ref());
    }

    /// A number in units of 1000⁻ᵀ.
    pub(super) fn number<const T: usize>(&mut self, count: impl Into<i64>) {
        let mut digits = [0; MOST_BYTES];
        let length = decimal::<T>(count.into(), &mut digits);
        self.raw(&digits[..length]);
    }

    /// A list of numbers in units of 1000⁻ᵀ.
    pub(super) fn numbers<const T: usize>(&mut self, counts: impl IntoIterator<Item = i64>) {
        let bytes = self.next();
        let (mut chunk, mut end, start) = ([0; 1024], 0, bytes.len());
        for count in counts {
            if end + 1 + MOST_BYTES > chunk.len() {
                bytes.extend_from_slice(&chunk[..std::mem::take(&mut end)]);
            }
            chunk[end] = b',';
            end += 1 + chunk[end + 1..].first_chunk_mut().map_or(0, |room| decimal::<T>(count, room));
        }
        bytes.extend_from_slice(&chunk[..end.max(1)]);
        bytes[start] = b'[';
        bytes.push(b']');
    }

    pub(super) fn object(&mut self, fields: impl FnOnce(&mut Self)) {
        self.within(*b"{}", fields);
    }

    pub(super) fn list<T>(&mut self, items: impl IntoIterator<Item = T>, mut write: impl FnMut(&mut Self, T)) {
        self.within(*b"[]", |json| items.into_iter().for_each(|item| write(json, item)));
    }

    fn within(&mut self, [open, close]: [u8; 2], content: impl FnOnce(&mut Self)) {
        self.next().push(open);
        self.follows = false;
        content(self);
        self.bytes.push(close);
        self.follows = true;
    }
}

#[cfg(test)]
mod tests {
    use gridtally_model::{MilliWatts, PriceSlope};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]
        #[test]
        fn numbers_are_written_as_the_model_shows_them(pairs in prop::collection::vec((any::<i64>(), 0..19u32, 0..7u32), 0..200)) {
            let round = |&(count, cut, zeros): &(i64, u32, u32)| count / 10i64.pow(cut) / 10i64.pow(zeros) * 10i64.pow(zeros);
            let counts: Vec<_> = pairs.iter().map(round).collect();
            let mut json = Json::default();
            json.numbers::<2>(counts.iter().copied());
            json.numbers::<4>(counts.iter().copied());
            let shown = |show: fn(i64) -> String| counts.iter().copied().map(show).collect::<Vec<_>>().join(",");
            let expected = format!("[{}],[{}]", shown(|n| MilliWatts(n).to_string()), shown(|n| PriceSlope(n).to_string()));
            prop_assert_eq!(String::from_utf8(json.bytes).unwrap(), expected);
        }
    }
}
