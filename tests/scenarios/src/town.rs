//! A small community on a simulated clock.

use ed25519_dalek::SigningKey;
use gridtally_ledger::{
    Admission, Applied, Checked, Execution, Fault, Hash, MemorySource, POOL, Refusal, Step, View, admit, check,
    default_rules, found, ledger_id, sign,
};
use gridtally_model::Outcome;
use gridtally_proto::v1::{self, LineKind, RefusalCode, Role, action::Kind, record};
use prost::Message;
use sha2::{Digest, Sha256};

use crate::say::{assign, connect, day, install, money, price, readings, time};

/// Home k holds connection ck, measured by meter mk. The supplier charges 0.30 and pays 0.10.
/// It is 1 October 2025, 08:00, and the ledger's first day.
#[derive(Clone)]
pub(crate) struct Town {
    pub(crate) id: Hash,
    pub(crate) state: MemorySource,
    pub(crate) records: Vec<v1::Record>,
    pub(crate) homes: usize,
}

pub(crate) fn key(name: &str) -> SigningKey {
    SigningKey::from_bytes(&Sha256::digest(name).into())
}

pub(crate) fn public(name: &str) -> Vec<u8> {
    key(name).verifying_key().to_bytes().into()
}

pub(crate) fn account(id: &str, role: Role) -> v1::Account {
    let (public_key, credit_limit_micro) = (public(id), money(100.0));
    v1::Account { id: id.into(), public_key, roles: vec![role.into()], credit_limit_micro, ..Default::default() }
}

pub(crate) fn genesis(homes: usize) -> v1::Genesis {
    let roles = [("manager", Role::Manager), ("dso", Role::Dso), ("supplier", Role::Supplier), ("meter", Role::Meter)];
    let mut accounts: Vec<_> = roles.into_iter().map(|(id, role)| account(id, role)).collect();
    accounts.extend((1..=3).map(|k| account(&format!("governor{k}"), Role::Governor)));
    accounts.extend((1..=homes).map(|k| account(&format!("home{k}"), Role::Member)));
    let setup = (1..=homes).flat_map(|k| {
        let id = format!("c{k}");
        [Kind::SetConnection(connect(&id, "")), assign(&id, 0, &format!("home{k}")), install(&id, 0, &format!("m{k}"))]
    });
    let autumn = v1::OffsetChange { at: time("10-26 01:00") + 7_200, offset_seconds: 3_600 };
    v1::Genesis {
        version: 1,
        name: "Test street".into(),
        time_ms: time("10-01 08:00") * 1_000,
        first_day: day("10-01"),
        currency: "EUR".into(),
        interval_minutes: 15,
        calendar: Some(v1::Calendar {
            time_zone: "Europe/Amsterdam".into(),
            first_offset_seconds: 7_200,
            changes: vec![autumn],
        }),
        simulated_clock: true,
        rules: Some(default_rules()),
        clearing_version: gridtally_market::VERSION,
        validators: vec![v1::Validator { public_key: public("validator1"), name: "first".into() }],
        accounts,
        threshold: 2,
        prices: Some(v1::StandingPrices { from: 0, import_micro: price(0.30), export_micro: price(0.10) }),
        setup: setup.map(|kind| v1::Action { kind: Some(kind) }).collect(),
    }
}

impl Town {
    pub(crate) fn new(homes: usize) -> Self {
        Self::with_rules(homes, |_| ())
    }

    pub(crate) fn with_rules(homes: usize, change: impl FnOnce(&mut v1::Rules)) -> Self {
        let mut genesis = genesis(homes);
        change(genesis.rules.as_mut().unwrap());
        let bytes = genesis.encode_to_vec();
        let mut town = Self { id: ledger_id(&bytes), state: MemorySource::default(), records: Vec::new(), homes };
        town.commit(found(&bytes).unwrap());
        town.rest();
        town
    }

    pub(crate) fn view(&self) -> View<'_> {
        View::new(&self.state).unwrap()
    }

    pub(crate) fn now(&self) -> i64 {
        self.view().head().clock_ms / 1_000
    }

    pub(crate) fn signed(&self, account: &str, key_name: &str, nonces_ahead: u64, action: Kind) -> Checked {
        let nonce = self.view().nonce(account).unwrap() + nonces_ahead;
        check(&self.id, sign(&self.id, &key(key_name), account, nonce, 0, action)).unwrap()
    }

    /// The next block, with any outcome, not yet committed.
    pub(crate) fn execute(
        &self,
        outcome: Option<&Outcome>,
        transactions: &[Checked],
    ) -> Result<(Applied, Vec<Step>), Fault> {
        let view = self.view();
        let mut block = Execution::begin(&self.state, view.head().height + 1, view.next_block_time(0), outcome)?;
        let steps = transactions.iter().map(|transaction| block.apply(transaction)).collect::<Result<_, _>>()?;
        Ok((block.finish()?, steps))
    }

    pub(crate) fn block(&mut self, transactions: &[Checked]) -> Vec<Step> {
        let outcome = self.view().pending_auction().unwrap().map(|(auction, case)| {
            let outcome = gridtally_market::clear(&case);
            gridtally_market::check(&case, &outcome).unwrap_or_else(|fault| panic!("{auction:?}: {fault}\n{case:?}"));
            assert_ne!(outcome.status, gridtally_model::Status::GaveUp, "{case:?}");
            outcome
        });
        let (applied, steps) = self.execute(outcome.as_ref(), transactions).unwrap();
        self.commit(applied);
        steps
    }

    pub(crate) fn commit(&mut self, applied: Applied) {
        self.state.apply(applied.writes);
        for leaf in applied.records {
            if let Some(record::Kind::Posting(posting)) = &leaf.record.kind {
                assert_eq!(posting.legs.iter().map(|leg| leg.amount_micro).sum::<i64>(), 0, "{posting:?}");
                let mut members = posting.legs.iter().filter(|leg| !leg.account.starts_with('@'));
                assert!(members.all(|leg| leaf.record.accounts == [leg.account.clone()]), "{posting:?}");
            }
            self.records.push(leaf.record);
        }
        assert_eq!(self.view().balances().unwrap().iter().map(|(_, it)| it.balance_micro).sum::<i64>(), 0);
        assert_eq!(self.balance(POOL), 0);
    }

    /// Makes blocks until none is due.
    pub(crate) fn rest(&mut self) {
        for _ in 0..100 {
            if self.view().next_work_ms().unwrap() > self.view().next_block_time(0) {
                return;
            }
            self.block(&[]);
        }
        panic!("the ledger never comes to rest");
    }

    /// Sends an action as a node would: a refusal at the door changes nothing.
    pub(crate) fn try_as(&mut self, account: &str, key_name: &str, action: Kind) -> Result<u64, Refusal> {
        let transaction = self.signed(account, key_name, 0, action);
        if let Admission::Refused(refusal) = admit(&self.state, 0, &transaction).unwrap() {
            return Err(refusal);
        }
        let step = self.block(&[transaction]).remove(0);
        self.rest();
        let Step::Applied(id) = step else { panic!("admitted, and then {step:?}") };
        Ok(id)
    }

    #[track_caller]
    pub(crate) fn act(&mut self, account: &str, action: Kind) -> u64 {
        self.try_as(account, account, action).unwrap()
    }

    /// Asserts that an action is refused at the door, and that a block which holds it anyway gains only its verdict.
    #[track_caller]
    pub(crate) fn refuses(&mut self, account: &str, action: Kind, code: RefusalCode) -> String {
        let refusal = self.try_as(account, account, action.clone()).unwrap_err();
        assert_eq!(refusal.code, code, "{refusal}");
        let (applied, steps) = self.execute(None, &[self.signed(account, account, 0, action)]).unwrap();
        assert_eq!(steps, [Step::Refused(refusal.clone())]);
        // The head, the state hash and the account's nonce.
        assert_eq!((applied.records.len(), applied.writes.len()), (1, 3));
        refusal.message
    }

    pub(crate) fn wait_until(&mut self, time: i64) {
        self.act("manager", Kind::AdvanceClock(v1::AdvanceClock { to_ms: time * 1_000 }));
    }

    /// Submits a whole day for every home: zero, but for the given (home, start, watt-hours).
    pub(crate) fn meter_day(&mut self, date: &str, used: &[(usize, &str, &[i32])]) {
        let calendar = self.view().calendar().clone();
        let start = calendar.day_start(day(date));
        for home in 1..=self.homes {
            let mut values = vec![0; calendar.intervals_in(day(date))];
            for (_, at, run) in used.iter().filter(|used| used.0 == home) {
                let first = ((time(&format!("{date} {at}")) - start) / 900) as usize;
                values[first..first + run.len()].copy_from_slice(run);
            }
            self.act("meter", readings(&format!("m{home}"), start, &values));
        }
    }

    pub(crate) fn balance(&self, account: &str) -> i64 {
        self.view().balance(account).unwrap().balance_micro
    }

    pub(crate) fn all<T>(&self, pick: impl Fn(&record::Kind) -> Option<&T>) -> Vec<&T> {
        self.records.iter().filter_map(|record| pick(record.kind.as_ref()?)).collect()
    }

    pub(crate) fn postings(&self) -> Vec<&v1::Posting> {
        self.all(|kind| if let record::Kind::Posting(it) = kind { Some(it) } else { None })
    }

    pub(crate) fn statements(&self) -> Vec<&v1::Statement> {
        self.all(|kind| if let record::Kind::Statement(it) = kind { Some(it) } else { None })
    }

    pub(crate) fn auctions(&self) -> Vec<&v1::AuctionCleared> {
        self.all(|kind| if let record::Kind::AuctionCleared(it) = kind { Some(it) } else { None })
    }

    /// The latest state of an order, open or closed.
    pub(crate) fn order(&self, id: u64) -> v1::BookOrder {
        let recorded = self.all(|kind| if let record::Kind::Order(it) = kind { Some(it) } else { None });
        let open = self.view().orders().unwrap();
        open.iter().chain(recorded.into_iter().rev()).find(|order| order.id == id).unwrap().clone()
    }

    /// All that an account has received, or paid if negative, for one kind of line.
    pub(crate) fn received(&self, account: &str, kind: LineKind) -> i64 {
        let legs = self.postings().into_iter().flat_map(|posting| &posting.legs);
        legs.filter(|leg| leg.account == account && leg.kind() == kind).map(|leg| leg.amount_micro).sum()
    }

    pub(crate) fn close(&mut self, end: &str) {
        let digest = self.view().preview(day(end)).unwrap().unwrap().digest;
        self.act("manager", Kind::ClosePeriod(v1::ClosePeriod { end_day: day(end), digest }));
    }
}
