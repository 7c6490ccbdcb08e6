//! Placing an order, once or for every day: `buy`, `sell`, `fixed`, and what all kinds share.

use anyhow::Result;
use gridtally_model::{MilliVars, MilliWatts, Price, PriceSlope, Ratio};
use gridtally_proto::v1::{self as pb, action::Kind, order_terms};

use super::Site;
use crate::access::{Wallet, filter};
use crate::exit::usage;
use crate::locale::daily;
use crate::span::{When, spread};
use crate::typed::amounts;
use crate::typed::times;

const PEER: &str = "Partners, in the peer design";

#[derive(clap::Args)]
pub(super) struct Common {
    #[command(flatten)]
    pub when: When,
    /// Make it a standing order, placed for each such day: day, weekday, weekend, or days such as mon,wed
    #[arg(long, value_name = "DAYS", value_parser = times::weekdays)]
    every: Option<u32>,
    /// Your own note. It stays on the ledger for ever
    #[arg(long, default_value = "", hide_default_value = true)]
    label: String,
    #[command(flatten)]
    site: Site,
    /// The most current that the device carries
    #[arg(long, value_name = "AMPERES", value_parser = amounts::current_ma)]
    #[arg(help_heading = "Connection", hide_short_help = true)]
    current_limit: Option<i64>,
    /// On AC: reactive power follows the active power by this factor
    #[arg(long, value_name = "FACTOR", value_parser = amounts::ratio)]
    #[arg(allow_hyphen_values = true, help_heading = "Connection", hide_short_help = true)]
    power_factor: Option<Ratio>,
    /// On AC: the auction chooses the reactive power between these
    #[arg(long, num_args = 2, value_names = ["MIN", "MAX"], allow_hyphen_values = true)]
    #[arg(conflicts_with = "power_factor", help_heading = "Connection", hide_short_help = true)]
    kvar: Vec<MilliVars>,
    /// Trade only with these members, and the supplier
    #[arg(long, value_name = "ACCOUNT", value_delimiter = ',', help_heading = PEER, hide_short_help = true)]
    only_with: Vec<String>,
    /// Give up this much for a kWh with a member or a tag, such as solar=2ct; may be repeated
    #[arg(long, value_name = "WHO=PRICE", value_parser = premium, help_heading = PEER, hide_short_help = true)]
    prefer: Vec<pb::Premium>,
    /// What others may know this order by, such as solar
    #[arg(long, value_delimiter = ',', help_heading = PEER, hide_short_help = true)]
    tag: Vec<String>,
    /// The share of the demand that stays with the supplier
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, help_heading = PEER, hide_short_help = true)]
    supplier_share: Option<Ratio>,
}

fn premium(text: &str) -> Result<pb::Premium, String> {
    let (partner, price) = text.split_once('=').ok_or("expected a member or tag and a price, such as solar=2ct")?;
    Ok(pb::Premium { partner: partner.into(), price_micro: amounts::price(price)?.0 })
}

impl Common {
    fn terms(&self, kind: order_terms::Kind) -> Option<pb::OrderTerms> {
        let reactive = match self.kvar[..] {
            [min, max] => Some(order_terms::Reactive::ReactiveRange(pb::ReactiveRange {
                min_mvar: vec![min.0],
                max_mvar: vec![max.0],
            })),
            _ => self.power_factor.map(|factor| order_terms::Reactive::PowerFactorPpb(factor.0)),
        };
        let preferences = pb::Preferences {
            partners: self.only_with.clone(),
            premiums: self.prefer.clone(),
            tags: self.tag.clone(),
            supplier_share_ppb: self.supplier_share.map_or(0, i64::from),
        };
        let preferences = Some(preferences).filter(|wishes| *wishes != pb::Preferences::default());
        Some(pb::OrderTerms {
            kind: Some(kind),
            reactive,
            terminal: self.site.phase,
            limit_ma: self.current_limit,
            preferences,
        })
    }

    /// Places the order that `kind` makes from its length in minutes and its connection.
    pub(super) async fn place(
        &self,
        wallet: &Wallet,
        kind: impl FnOnce(i64, &pb::Connection) -> Result<order_terms::Kind>,
    ) -> Result<()> {
        let (locale, account, label) = (&wallet.locale, wallet.account(), self.label.clone());
        if let Some(weekdays) = self.every {
            let (window, minutes) = self.when.daily(weekdays)?;
            let connection = self.site.connection(wallet, wallet.first_open_interval()).await?;
            let terms = self.terms(kind(minutes, &connection)?);
            let asked = format!("{}, {}", locale.terms(&terms), daily(window));
            let rule = pb::PlaceStandingOrder { connection: connection.id, window: Some(window), terms, label };
            return wallet
                .act(Kind::PlaceStandingOrder(rule), |id| format!("Standing order {id} of {account}: {asked}."))
                .await;
        }
        let span = self.when.span(wallet, None)?;
        let connection = self.site.connection(wallet, span.start).await?;
        let terms = self.terms(kind(span.minutes(), &connection)?);
        let asked = format!("{}, {}", locale.terms(&terms), locale.span(span.start, span.intervals));
        let order =
            pb::PlaceOrder { connection: connection.id, start: span.start, intervals: span.intervals, terms, label };
        let answer = wallet.commit(Kind::PlaceOrder(order)).await?;
        let news = news(wallet, &answer, span.end).await;
        let text = || {
            format!("Order {} of {account}: {asked}.\nCommitted in block {}. {news}", answer.created_id, answer.height)
        };
        wallet.out.show(&crate::access::answer_json(&answer), text)
    }
}

/// What an order has traded at once, or when it can. The order stands whatever this finds, so it cannot fail.
pub(super) async fn news(wallet: &Wallet, answer: &pb::Answer, end: i64) -> String {
    const AUCTION_WAIT: std::time::Duration = std::time::Duration::from_secs(3);
    if wallet.out.is_json() {
        return String::new();
    }
    let cleared = wallet.session.client().wait_until(|status| status.height > answer.height || !status.work_due);
    let _ = tokio::time::timeout(AUCTION_WAIT, cleared).await;
    let fills = pb::RecordFilter { from_height: answer.height, ..filter(wallet.account(), &[pb::RecordKind::Fill]) };
    let records =
        wallet.session.records(fills).await.unwrap_or_default().into_iter().filter_map(|event| event.record?.kind);
    let fills = records.filter_map(|kind| match kind {
        pb::record::Kind::Fill(fill) if fill.order == answer.created_id => Some(fill),
        _ => None,
    });
    let traded = super::trades::Traded::of(&wallet.locale, &fills.collect::<Vec<_>>()).words(&wallet.locale);
    match (traded, end > wallet.community.open_until) {
        (Some(traded), false) => format!("It {traded}."),
        (Some(traded), true) => format!("So far it {traded}; its later intervals wait for their day-ahead auction."),
        (None, false) => "Nothing has traded yet.".into(),
        (None, true) => {
            let gate = wallet.community.open_until - 60 * i64::from(wallet.rules().day_ahead_gate_minutes);
            format!("Nothing has traded yet; the next day-ahead auction is at {}.", wallet.locale.time.show(gate))
        }
    }
}

/// A series from amounts that share `minutes` equally. The shell may have split each from its unit.
pub(super) fn powers(words: &[String], minutes: i64, wallet: &Wallet) -> Result<Vec<i64>> {
    let words = words.iter().flat_map(|words| words.split_whitespace()).collect::<Vec<_>>();
    let amounts = words.chunk_by(|_, next| next.starts_with(char::is_alphabetic)).map(|words| words.join(" "));
    let amounts = amounts.map(|text| amounts::amount(&text).map_err(|cause| usage(format!("{text:?}: {cause}"))));
    let amounts = amounts.collect::<Result<Vec<_>>>()?;
    let each_minutes = (minutes / amounts.len().max(1) as i64).max(1);
    let powers: Vec<_> = amounts.iter().map(|amount| amount.power(each_minutes)).collect();
    match powers[..] {
        [steady] => Ok(vec![steady.0]),
        _ => spread("AMOUNT", &powers, (minutes / i64::from(wallet.locale.interval_minutes)) as u32),
    }
}

#[derive(clap::Args)]
pub(super) struct Bid {
    /// The most: a power such as 2kW, or an energy such as 5kWh, which is spread evenly. Several share the time equally
    #[arg(required = true)]
    amount: Vec<String>,
    /// Your limit for a kWh, network charge included, before tariffs and VAT: 0.30, 30ct
    #[arg(long, aliases = ["at-most", "at-least", "max-price", "min-price"])]
    #[arg(value_parser = amounts::price, allow_hyphen_values = true)]
    price: Price,
    /// The power to trade at any price
    #[arg(long, value_name = "POWER", value_parser = amounts::power, hide_short_help = true)]
    min: Option<MilliWatts>,
    /// How much less keen you are with each kW, as a price for a kWh
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, hide_short_help = true)]
    slope: Option<Price>,
    #[command(flatten)]
    common: Common,
}

impl Bid {
    pub(super) async fn place(self, wallet: &Wallet, side: fn(pb::Bid) -> order_terms::Kind) -> Result<()> {
        let bid = |max_mw| pb::Bid {
            min_mw: self.min.map(i64::from).into_iter().collect(),
            max_mw,
            price_micro: vec![self.price.0],
            slope_pico: self.slope.map_or(0, |slope| slope.0.saturating_mul(PriceSlope::ONE.0 / Price::ONE.0)),
        };
        self.common.place(wallet, |minutes, _| Ok(side(bid(powers(&self.amount, minutes, wallet)?)))).await
    }
}

#[derive(clap::Args)]
pub(super) struct Fixed {
    /// A power such as 400W, or an energy such as 5kWh, which is spread evenly. Several share the time equally
    #[arg(required = true)]
    amount: Vec<String>,
    /// Feed it in, instead of using it
    #[arg(long)]
    produce: bool,
    #[command(flatten)]
    common: Common,
}

impl Fixed {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let kind = |minutes, _: &_| {
            let sizes = powers(&self.amount, minutes, wallet)?.into_iter();
            let power_mw = sizes.map(|power| if self.produce { -power.abs() } else { power }).collect();
            Ok(order_terms::Kind::Fixed(pb::FixedPower { power_mw }))
        };
        self.common.place(wallet, kind).await
    }
}
