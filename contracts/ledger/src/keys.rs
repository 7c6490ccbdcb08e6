//! The layout of the state. Keys enter the state hash, so a tag never changes its meaning.

use std::marker::PhantomData;

use gridtally_proto::v1;

/// A key, and the type of the row under it.
pub(crate) struct Key<T>(pub(crate) Vec<u8>, PhantomData<T>);

/// All rows of one tag.
pub(crate) struct Table<T>(u8, PhantomData<T>);

const fn table<T>(tag: u8) -> Table<T> {
    Table(tag, PhantomData)
}

impl<T> Table<T> {
    fn key(&self, parts: &[&[u8]]) -> Key<T> {
        let mut key = vec![self.0];
        parts.iter().for_each(|part| key.extend_from_slice(part));
        Key(key, PhantomData)
    }

    /// The table's one row; also the start of all its keys.
    pub(crate) fn only(&self) -> Key<T> {
        self.key(&[])
    }

    /// Just past all its keys.
    pub(crate) fn end(&self) -> Key<T> {
        Key(vec![self.0 + 1], PhantomData)
    }

    pub(crate) fn named(&self, name: impl AsRef<[u8]>) -> Key<T> {
        self.key(&[name.as_ref()])
    }

    pub(crate) fn numbered(&self, id: u64) -> Key<T> {
        self.key(&[&id.to_be_bytes()])
    }

    /// Sorts by day, then by name. The day's sign bit is flipped so that bytes sort as numbers do.
    pub(crate) fn dated(&self, day: i32, name: &str) -> Key<T> {
        self.key(&[&(day ^ i32::MIN).to_be_bytes(), name.as_bytes()])
    }
}

impl<T> Key<T> {
    pub(crate) fn from_bytes(bytes: Vec<u8>) -> Self {
        Self(bytes, PhantomData)
    }

    /// The parts of a key made by [`Table::named`].
    pub(crate) fn name(&self) -> String {
        String::from_utf8_lossy(&self.0[1..]).into_owned()
    }

    /// The parts of a key made by [`Table::dated`].
    pub(crate) fn day_and_name(&self) -> (i32, String) {
        let day = i32::from_be_bytes([self.0[1], self.0[2], self.0[3], self.0[4]]) ^ i32::MIN;
        (day, String::from_utf8_lossy(&self.0[5..]).into_owned())
    }
}

pub(crate) const CHARTER: Table<v1::Charter> = table(1);
pub(crate) const HEAD: Table<v1::Head> = table(2);
/// The raw state hash, and so the one row that it does not cover.
pub(crate) const STATE_HASH: Table<()> = table(3);
pub(crate) const VALIDATORS: Table<v1::ValidatorSet> = table(4);
pub(crate) const GRID: Table<v1::Grid> = table(5);
pub(crate) const PRICE_SCHEDULE: Table<v1::PriceSchedule> = table(6);
pub(crate) const TARIFFS: Table<v1::TariffSchedule> = table(7);
pub(crate) const PENDING_AUCTION: Table<v1::PendingAuction> = table(8);

// By name.
pub(crate) const ACCOUNTS: Table<v1::Account> = table(16);
pub(crate) const ACTIVITY: Table<v1::Activity> = table(17);
pub(crate) const BALANCES: Table<v1::Balance> = table(18);
/// Every key that an account has ever had.
pub(crate) const KEY_OWNERS: Table<v1::Pointer> = table(19);
pub(crate) const CONNECTIONS: Table<v1::Connection> = table(20);
pub(crate) const METERS: Table<v1::MeterSites> = table(21);
pub(crate) const PAYMENTS_SEEN: Table<v1::Pointer> = table(22);
pub(crate) const EVIDENCE_SEEN: Table<v1::Pointer> = table(23);

// By number.
pub(crate) const ORDERS: Table<v1::BookOrder> = table(32);
pub(crate) const FLEX_OFFERS: Table<v1::BookFlex> = table(33);
pub(crate) const FLEX_REQUESTS: Table<v1::BookRequest> = table(34);
pub(crate) const STANDING_ORDERS: Table<v1::StandingOrder> = table(35);
pub(crate) const MOTIONS: Table<v1::MotionState> = table(36);

// By day, then by connection or account if any.
pub(crate) const SUPPLY_DAYS: Table<v1::SupplyDay> = table(48);
pub(crate) const PLAN_DAYS: Table<v1::PlanDay> = table(49);
pub(crate) const METER_DAYS: Table<v1::MeterDay> = table(50);
pub(crate) const DIRTY_DAYS: Table<v1::DirtyDay> = table(51);
pub(crate) const SETTLED_DAYS: Table<v1::SettledDay> = table(52);
pub(crate) const UNBILLED: Table<v1::Totals> = table(53);
