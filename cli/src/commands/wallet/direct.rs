//! `wallet propose` and `wallet accept`: the two signatures on a direct trade.

use anyhow::Result;
use gridtally_model::Price;
use gridtally_proto::v1::{self as pb, action::Kind};

use super::{Site, order};
use crate::access::{Wallet, answer_json};
use crate::locale::kw;
use crate::span::When;
use crate::typed::amounts;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Side {
    Buy,
    Sell,
}

#[derive(clap::Args)]
pub(super) struct Propose {
    /// What you do
    side: Side,
    /// A power such as 2kW, or an energy such as 5kWh, which is spread evenly
    #[arg(required = true)]
    amount: Vec<String>,
    /// The other member
    #[arg(long, value_name = "ACCOUNT")]
    with: String,
    /// The price of a kWh
    #[arg(long, value_parser = amounts::price, allow_hyphen_values = true)]
    price: Price,
    /// The most that each side pays the network for a kWh; beyond it the trade is curtailed
    #[arg(long, value_name = "PRICE", value_parser = amounts::price, default_value = "0.05")]
    max_charge: Price,
    #[command(flatten)]
    when: When,
    #[command(flatten)]
    site: Site,
}

impl Propose {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (span, locale, with) = (self.when.span(wallet, None)?, &wallet.locale, &self.with);
        let power_mw = order::powers(&self.amount, span.minutes(), wallet)?;
        let power = crate::describe::range(&power_mw, kw);
        let proposal = pb::ProposeTrade {
            connection: self.site.connection(wallet, span.start).await?.id,
            counterparty: with.clone(),
            sells: self.side == Side::Sell,
            start: span.start,
            intervals: span.intervals,
            power_mw,
            price_micro: vec![self.price.0],
            max_charge_micro: self.max_charge.0,
            terminal: self.site.phase,
        };
        let deal = match self.side {
            Side::Buy => format!("buy {power} from {with}"),
            Side::Sell => format!("sell {power} to {with}"),
        };
        let (price, when) = (locale.price(self.price.0), locale.span(span.start, span.intervals));
        let done = |id| {
            let next = format!("It stands once {with} runs `gridtally wallet accept {id}`.");
            format!("Proposal {id} of {}: {deal} at {price}, {when}.\n{next}", wallet.account())
        };
        wallet.act(Kind::ProposeTrade(proposal), done).await
    }
}

#[derive(clap::Args)]
pub(super) struct Accept {
    /// The proposal's number, as `wallet orders` shows it with its terms
    id: u64,
    #[command(flatten)]
    site: Site,
}

impl Accept {
    pub(super) async fn run(self, wallet: &Wallet) -> Result<()> {
        let (id, locale) = (self.id, &wallet.locale);
        let proposal = wallet.session.account().await?.orders.into_iter().find(|order| order.id == id);
        let proposal = proposal.unwrap_or(pb::BookOrder { start: wallet.now(), ..Default::default() });
        let connection = self.site.connection(wallet, proposal.start).await?.id;
        let answer =
            wallet.commit(Kind::AcceptTrade(pb::AcceptTrade { id, connection, terminal: self.site.phase })).await?;
        let end = locale.after(proposal.start, proposal.intervals as usize);
        let news = order::news(wallet, &pb::Answer { created_id: id, ..answer.clone() }, end).await;
        let (terms, when) = (locale.order(&proposal), locale.span(proposal.start, proposal.intervals));
        wallet.out.show(&answer_json(&answer), || {
            format!("Accepted {id}: {terms}, {when}.\nCommitted in block {}. {news}", answer.height)
        })
    }
}
