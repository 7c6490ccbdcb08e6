//! `wallet flex`

use anyhow::Result;
use gridtally_model::{MilliWattHours, MilliWatts, Price, Ratio};
use gridtally_proto::v1::{self as pb, action::Kind};

use super::{Site, order};
use crate::access::Wallet;
use crate::exit::usage;
use crate::span::When;
use crate::typed::Direction;
use crate::typed::amounts;
use crate::typed::times::{self, Moment};

#[derive(clap::Args)]
pub(super) struct Args {
    direction: Direction,
    /// The most change, such as 3kW
    #[arg(required = true)]
    power: Vec<String>,
    /// The least that you earn for each kWh that is used
    #[arg(long, value_parser = amounts::price)]
    price: Price,
    /// What you earn for each kW and hour of standing by, once the offer is reserved
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, default_value = "0")]
    standby: Price,
    /// The most energy that you give [default: the full power throughout]
    #[arg(long, value_parser = amounts::energy)]
    energy: Option<MilliWattHours>,
    /// For a battery or car: the most power with which it gets its energy back
    #[arg(long, value_name = "POWER", value_parser = amounts::power)]
    rebound: Option<MilliWatts>,
    /// When the rebound must be over [default: the offer's end]
    #[arg(long, value_name = "TIME", value_parser = times::moment, requires = "rebound")]
    rebound_by: Option<Moment>,
    /// The round trip's efficiency [default: 100%]
    #[arg(long, value_name = "SHARE", value_parser = amounts::share, requires = "rebound")]
    efficiency: Option<Ratio>,
    #[command(flatten)]
    when: When,
    #[command(flatten)]
    site: Site,
}

impl Args {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (window, locale) = (self.when.span(wallet, None)?, &wallet.locale);
        let power_mw = order::powers(&self.power, window.minutes(), wallet)?;
        let span = match self.rebound_by {
            None => window,
            to => When { to, minutes: None, ..self.when }.span(wallet, None)?,
        };
        if span.end < window.end {
            return Err(usage("--rebound-by lies before the offer's end"));
        }
        let max_mw: Vec<_> = (0..span.intervals)
            .map(
                |interval| {
                    if interval < window.intervals { crate::locale::at(&power_mw, interval as usize) } else { 0 }
                },
            )
            .collect();
        let efficiency_ppb = self.efficiency.map(i64::from);
        let terms = Some(pb::FlexTerms {
            direction: self.direction.into(),
            energy_mwh: self.energy.map_or_else(|| locale.energy(max_mw.clone()), i64::from),
            max_mw,
            price_micro: self.price.0,
            standby_price_micro: self.standby.0,
            rebound: self.rebound.map(|power| pb::Rebound { max_mw: vec![power.0], efficiency_ppb }),
            terminal: self.site.phase,
        });
        let offered = format!("{}, {}", locale.flex_terms(&terms), locale.span(window.start, window.intervals));
        let connection = self.site.connection(wallet, span.start).await?.id;
        let offer = pb::OfferFlex { connection, start: span.start, intervals: span.intervals, terms };
        let next = "It is firm once the grid operator reserves it; `gridtally wallet watch` shows when it is used.";
        wallet.act(Kind::OfferFlex(offer), |id| format!("Offer {id} of {}: {offered}.\n{next}", wallet.account())).await
    }
}
