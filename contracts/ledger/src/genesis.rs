//! The first state.

use gridtally_model::check_text;
use gridtally_proto::v1::{self, action};
use prost::Message;
use sha2::{Digest, Sha256};

use crate::calendar::{self, DAY, LAST_TIME};
use crate::error::{Ruling, Stop, answer, ensure, refusal};
use crate::source::Overlay;
use crate::{Applied, Execution, FORMAT_VERSION, Fault, Hash, MemorySource, Refusal, View, keys, limits, rules};

/// The id of the ledger that these bytes found.
pub fn ledger_id(genesis: &[u8]) -> Hash {
    Sha256::new().chain_update(b"gridtally/v1/genesis\0").chain_update(genesis).finalize().into()
}

/// Checks an encoded `Genesis`, and returns the state and records of height 0.
pub fn found(genesis: &[u8]) -> Result<Applied, Fault> {
    let empty = MemorySource::default();
    let block = answer(first_block(&empty, genesis))?;
    block.map_err(|refusal| Fault::Invalid(format!("genesis: {}", refusal.message)))?.seal(ledger_id(genesis))
}

fn decode(bytes: &[u8]) -> Ruling<v1::Genesis> {
    ensure!(bytes.len() <= limits::GENESIS_BYTES, TooLarge, "it is over {} bytes", limits::GENESIS_BYTES);
    let genesis = v1::Genesis::decode(bytes).map_err(|error| refusal!(Malformed, "{error}"))?;
    let (version, minutes) = (genesis.version, genesis.interval_minutes);
    ensure!(
        version == FORMAT_VERSION,
        UnsupportedVersion,
        "its format is {version}; this release reads {FORMAT_VERSION}"
    );
    ensure!(genesis.encoded_len() == bytes.len(), Malformed, "it holds unknown fields");
    check_text("name", &genesis.name, limits::LABEL_BYTES)?;
    let currency = genesis.currency.len() == 3 && genesis.currency.bytes().all(|byte| byte.is_ascii_uppercase());
    ensure!(currency, InvalidValue, "the currency must be three capital letters, such as EUR");
    ensure!(minutes > 0 && 60 % minutes == 0, InvalidValue, "an interval of {minutes} minutes does not divide an hour");
    ensure!((30 * DAY..LAST_TIME).contains(&(genesis.time_ms / 1_000)), InvalidValue, "its time is out of range");
    ensure!(genesis.clearing_version > 0, InvalidValue, "it names no clearing version");
    calendar::check_table(genesis.calendar.as_ref().ok_or_else(|| refusal!(InvalidValue, "it has no calendar"))?)?;
    rules::check(genesis.rules.as_ref().ok_or_else(|| refusal!(InvalidValue, "it has no rules"))?)?;
    Ok(genesis)
}

fn first_block<'a>(empty: &'a MemorySource, bytes: &[u8]) -> Ruling<Execution<'a>> {
    let genesis = decode(bytes)?;
    let charter = v1::Charter {
        ledger_id: ledger_id(bytes).into(),
        name: genesis.name,
        first_day: genesis.first_day,
        currency: genesis.currency,
        interval_minutes: genesis.interval_minutes,
        calendar: genesis.calendar,
        simulated_clock: genesis.simulated_clock,
        rules: genesis.rules,
        clearing_versions: vec![v1::ClearingVersion { version: genesis.clearing_version, from_height: 0 }],
        threshold: genesis.threshold,
        governors: Vec::new(),
    };
    let head = v1::Head {
        time_ms: genesis.time_ms,
        clock_ms: if genesis.simulated_clock { genesis.time_ms } else { 0 },
        estimated_before: genesis.first_day,
        salt_seed: charter.ledger_id.clone(),
        ..Default::default()
    };
    let mut block = Execution::new(View::with(Overlay::new(empty), charter, head));
    let (today, back) = (block.calendar.day_of(block.now()), block.rules().correction_days as i32);
    let recent = ((today - back).max(10)..=today).contains(&genesis.first_day);
    ensure!(recent, InvalidValue, "its first day must be its own day, or at most {back} days earlier");
    block.view.head.open_until = block.market_day_start(block.now());

    let mut charter = v1::Charter::clone(&block.charter);
    for account in &genesis.accounts {
        block.open_account(account).map_err(|stop| placed(stop, format_args!("account {:.64?}", account.id)))?;
        if account.roles().any(|role| role == v1::Role::Governor) {
            charter.governors.push(account.id.clone());
        }
    }
    block.set_charter(charter)?;
    ensure!(!genesis.validators.is_empty(), InvalidValue, "it has no validator");
    genesis.validators.iter().try_for_each(|validator| block.add_validator(validator))?;
    let prices = genesis.prices.ok_or_else(|| refusal!(InvalidValue, "it has no standing prices"))?;
    block.schedule_prices(v1::StandingPrices { from: 0, ..prices })?;
    block.put(keys::GRID.only(), &v1::Grid { network: None, substation: Some(v1::Substation::default()) });

    let roles = [v1::Role::Manager, v1::Role::Dso, v1::Role::Supplier].map(i32::from).into();
    let founders = v1::Account { id: "the genesis".into(), roles, ..Default::default() };
    for (k, action) in genesis.setup.iter().enumerate() {
        let action = action.kind.as_ref().filter(|kind| !matches!(kind, action::Kind::RotateKey(_)));
        let action =
            action.ok_or_else(|| refusal!(InvalidValue, "setup action {k} is none that a genesis can take"))?;
        block.act(&founders, action).map_err(|stop| placed(stop, format_args!("setup action {k}")))?;
    }
    Ok(block)
}

fn placed(stop: Stop, place: std::fmt::Arguments<'_>) -> Stop {
    match stop {
        Stop::Refused(refusal) => Refusal::new(refusal.code, format_args!("{place}: {}", refusal.message)).into(),
        fault => fault,
    }
}
