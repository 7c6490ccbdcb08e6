//! `dso flex`

use anyhow::{Result, ensure};
use gridtally_model::{MilliWatts, Price};
use gridtally_proto::v1::{self as pb, EntryStatus, RecordKind, action::Kind, record};
use serde_json::json;

use crate::access::{PAGE, Wallet, reply};
use crate::commands::wallet::LEAD_DAYS;
use crate::local::utc;
use crate::locale::{at, count, fixed, snake, whole, wholes};
use crate::output::Table;
use crate::span::{Days, When};
use crate::typed::{Direction, amounts};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// The offers and requests that are open
    List,
    /// Buy the option on offers, and pay for their standing by
    Reserve {
        /// The offers' numbers
        #[arg(required_unless_present = "all")]
        ids: Vec<u64>,
        /// Every open offer
        #[arg(long, conflicts_with = "ids")]
        all: bool,
        /// With --all: only those that ask at most this for standing by
        #[arg(long, value_name = "PRICE", value_parser = amounts::price, requires = "all")]
        max_standby: Option<Price>,
    },
    /// Ask reserved offers for a change of power, whether or not a limit would break
    #[command(after_help = "Example:\n  gridtally dso flex request up 10kW --from 18:00 --for 1h")]
    Request {
        direction: Direction,
        /// The size of the change
        #[arg(value_parser = amounts::power)]
        power: MilliWatts,
        /// Only offers at this bus, or fed through it
        #[arg(long)]
        bus: Option<String>,
        #[command(flatten)]
        when: When,
    },
    /// The Flex that auctions have activated [default: from today on]
    Activations(Days),
}

impl Command {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        match self {
            Self::List => list(wallet).await,
            Self::Reserve { mut ids, all, max_standby } => {
                let offers = open_flex(wallet).await?.offers;
                if all {
                    let is_cheap =
                        |flex: &pb::BookFlex| max_standby.is_none_or(|most| terms(flex).standby_price_micro <= most.0);
                    ids = offers
                        .iter()
                        .filter(|flex| flex.status() == EntryStatus::Open && is_cheap(flex))
                        .map(|flex| flex.id)
                        .collect();
                    ensure!(!ids.is_empty(), "no such offer is open");
                }
                let cost: i64 =
                    offers.iter().filter(|flex| ids.contains(&flex.id)).map(|flex| standby_cost(wallet, flex)).sum();
                let done =
                    format!("Reserved {}, for at most {}.", count(ids.len(), "offer"), wallet.locale.money(cost));
                wallet.act(Kind::ReserveFlex(pb::ReserveFlex { ids }), |_| done).await
            }
            Self::Request { direction, power, bus, when } => {
                let span = when.span(wallet, None)?;
                let (direction, power_mw, bus) = (direction.into(), vec![power.0], bus.unwrap_or_default());
                let request =
                    pb::RequestFlex { start: span.start, intervals: span.intervals, direction, power_mw, bus };
                let action = Kind::RequestFlex(request.clone());
                let done = |id| {
                    format!("Request {}.", wallet.locale.flex_request(&pb::BookRequest { id, request: Some(request) }))
                };
                wallet.act(action, done).await
            }
            Self::Activations(days) => activations(wallet, days).await,
        }
    }
}

fn terms(flex: &pb::BookFlex) -> pb::FlexTerms {
    flex.offer.as_ref().and_then(|offer| offer.terms.clone()).unwrap_or_default()
}

fn standby_cost(wallet: &Wallet, flex: &pb::BookFlex) -> i64 {
    let (terms, intervals) = (terms(flex), flex.offer.as_ref().map_or(0, |offer| offer.intervals as usize));
    (0..intervals).map(|interval| wallet.locale.cost(at(&terms.max_mw, interval), terms.standby_price_micro)).sum()
}

async fn open_flex(wallet: &Wallet) -> Result<pb::ListFlexResponse> {
    let mut all = pb::ListFlexResponse::default();
    loop {
        let page =
            reply(wallet.session.dso().list_flex(pb::ListFlexRequest { page_size: PAGE, after: all.next }).await)?;
        all.offers.extend(page.offers);
        all.requests.extend(page.requests);
        all.next = page.next;
        if all.next == 0 {
            return Ok(all);
        }
    }
}

async fn list(wallet: &Wallet) -> Result<()> {
    let (open, locale) = (open_flex(wallet).await?, &wallet.locale);
    let (mut offers, mut table) =
        (Vec::new(), Table::new([">No.", "Status", "Connection", "When", "Terms", ">Standing by"]));
    for flex in &open.offers {
        let (offer, terms) = (flex.offer.clone().unwrap_or_default(), terms(flex));
        offers.push(json!({
            "id": flex.id, "status": snake(flex.status()), "account": flex.account, "connection": offer.connection,
            "start": utc(offer.start), "intervals": offer.intervals, "direction": snake(terms.direction()),
            "max_kw": wholes(&terms.max_mw), "energy_kwh": whole(terms.energy_mwh), "price": whole(terms.price_micro),
            "standby_price": whole(terms.standby_price_micro), "activated_kw": wholes(&flex.activated_mw),
        }));
        let (when, standby) = (locale.span(offer.start, offer.intervals), locale.money(standby_cost(wallet, flex)));
        table.row([
            flex.id.to_string(),
            snake(flex.status()),
            offer.connection,
            when,
            locale.flex_terms(&offer.terms),
            standby,
        ]);
    }
    let request = |asked: &pb::BookRequest| {
        let it = asked.request.clone().unwrap_or_default();
        json!({
            "id": asked.id, "start": utc(it.start), "intervals": it.intervals, "direction": snake(it.direction()),
            "kw": wholes(&it.power_mw), "bus": it.bus,
        })
    };
    wallet.out.show(
        &json!({"offers": offers, "requests": open.requests.iter().map(request).collect::<Vec<_>>()}),
        || {
            let requests: Vec<_> =
                open.requests.iter().map(|asked| format!("Request {}.", locale.flex_request(asked))).collect();
            format!("{}\n\n{}", table.or("No Flex is on offer."), requests.join("\n"))
        },
    )
}

async fn activations(wallet: &Wallet, days: Days) -> Result<()> {
    let (days, locale) = (days.range(wallet.today(), Some(0))?, &wallet.locale);
    let (mut rows, mut table) = (Vec::new(), Table::new(["Start", ">Offer", "Connection", ">Change, kW", ">Price"]));
    for record in wallet.records("", &[RecordKind::FlexActivated], days.start - LEAD_DAYS).await? {
        let record::Kind::FlexActivated(duty) = record else { continue };
        for (interval, &power_mw) in duty.power_mw.iter().enumerate().filter(|(_, power)| **power != 0) {
            let (start, is_rebound) =
                (locale.after(duty.start, interval), (power_mw > 0) == (duty.direction() == pb::Direction::Up));
            let price = Some(at(&duty.price_micro, interval)).filter(|_| !is_rebound);
            if days.contains(&locale.time.day_of(start)) {
                rows.push(json!({
                    "start": utc(start), "offer": duty.offer, "auction": duty.auction, "connection": duty.connection,
                    "kw": whole(power_mw), "price": price.map(whole),
                }));
                let price = price.map_or("rebound".into(), |price| fixed(price, 4));
                table.row([
                    locale.time.show(start),
                    duty.offer.to_string(),
                    duty.connection.clone(),
                    fixed(power_mw, 3),
                    price,
                ]);
            }
        }
    }
    wallet.out.show(&rows, || table.or("No Flex is activated on these days."))
}
