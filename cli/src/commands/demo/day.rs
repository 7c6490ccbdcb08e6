//! The day's script: who signs what, and when the clock moves.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures::future::try_join_all;
use gridtally_model::{Case, Design, Order, OrderKind, Series, limits};
use gridtally_node::Home;
use gridtally_node::client::{Client, Endpoint, Session};
use gridtally_proto::v1::{self as pb, RecordKind, Role, action::Kind, record};

use super::cast::Cast;
use super::{flex, readings, step};
use crate::access::{applied, filter, reply};
use crate::founding::{Founding, move_in, substation_of};
use crate::local::{self, DAY};
use crate::locale::{Locale, count};
use crate::neighbourhood;
use crate::output::Output;

const TIME_ZONE: &str = "Europe/Amsterdam";
/// With the earliest gate that the rules allow, one auction reaches this far.
const MAX_HOURS: i64 = 46;
/// A large case on a slow machine may take this long to clear.
const PATIENCE: Duration = Duration::from_secs(900);

/// A case, made ready to happen on a ledger.
pub(super) struct Day {
    pub case: Case,
    pub cast: Cast,
    pub founding: Founding,
    pub locale: Locale,
    pub start: i64,
    pub end: i64,
    /// The time at which the day-ahead auction spans exactly the case.
    auction_at: i64,
    accounts: Vec<pb::Account>,
    pub seed: u64,
}

/// What the ledger says of a day that has been played.
pub(super) struct Played {
    /// The day-ahead auction.
    pub auction: pb::GetAuctionResponse,
    /// Every result, activation and posting.
    pub records: Vec<record::Kind>,
    pub preview: pb::Preview,
    pub readings: Vec<pb::SubmitReadings>,
    pub orders: usize,
}

impl Day {
    /// A case that does not say when it starts, starts at noon.
    pub(super) fn plan(case: Case, seed: u64) -> Result<Self> {
        let (minutes, start) = (case.interval_minutes, case.start.unwrap_or(neighbourhood::START));
        let end = start + 60 * i64::from(minutes * case.intervals);
        ensure!(60 % minutes == 0, "a ledger's intervals divide an hour, and this case's are {minutes} minutes long");
        ensure!(start % (60 * i64::from(minutes)) == 0, "the case must start on a multiple of its {minutes} minutes");
        ensure!(
            end - start <= MAX_HOURS * 3_600,
            "the demo plays {MAX_HOURS} hours at most; `gridtally clear` takes longer cases"
        );
        let calendar = local::calendar(TIME_ZONE, start)?;
        let locale = Locale::new(Some(calendar.clone()), minutes, "EUR");

        // The market day ends with the case. If it also starts with it, the auction runs at its usual gate;
        // otherwise the clock jumps to the last moment before the case, which leaves only the case to trade.
        let defaults = gridtally_ledger::default_rules();
        let rules = pb::Rules {
            design: pb::Design::from(case.design).into(),
            peer: Some(case.peer.into()),
            market_day_start_minute: (locale.time.wall(end).rem_euclid(DAY) / 60) as u32,
            // Early enough to open all of the case, and too late to open the day after it.
            day_ahead_gate_minutes: match minutes * case.intervals {
                1_441.. => 1_320,
                length => length.clamp(2, defaults.day_ahead_gate_minutes),
            },
            open_orders_per_account: 1_000,
            orders_per_hour: 2_000,
            price_cap_micro: (case.orders.iter().map(|order| order.extreme_price(case.intervals).0))
                .fold(defaults.price_cap_micro, i64::max)
                .min(limits::PRICE.0),
            ..defaults
        };
        let gate_seconds = 60 * i64::from(rules.day_ahead_gate_minutes);
        let is_market_day = locale.time.wall(end) - locale.time.wall(start) == DAY;
        let auction_at = start - if is_market_day { gate_seconds } else { i64::from(rules.intraday_gate_seconds) + 1 };
        let first_market_day = end - DAY * if is_market_day || end - start < DAY - 3_600 { 1 } else { 2 };

        let mut founding =
            Founding::new("Demo community", calendar, minutes, first_market_day - gate_seconds - 3 * 3_600);
        (founding.genesis.simulated_clock, founding.genesis.rules) = (true, Some(rules));
        let cast = Cast::of(&case);
        let members = cast.members.iter().filter(|member| !member.is_background);
        let accounts = members
            .map(|member| pb::Account {
                credit_limit_micro: member.credit_limit_micro(&case),
                ..founding.account(&member.id, Role::Member)
            })
            .collect();
        Ok(Self { case, cast, founding, locale, start, end, auction_at, accounts, seed })
    }

    pub(super) fn first_member(&self) -> Option<&str> {
        self.accounts.first().map(|account| account.id.as_str())
    }

    /// Whether devices offer Flex. The batteries then do nothing else, as in Piao et al. (2019).
    fn lends_devices(&self) -> bool {
        self.case.design == Design::Flex && self.case.flex_offers.is_empty()
    }

    /// Plays the day, and returns each node's status at its last block.
    pub(super) async fn play(&self, homes: &[Home], out: Output) -> Result<(Played, Vec<pb::NodeStatus>)> {
        let (stage, time) = (Stage::connect(&self.founding, homes).await?, &self.locale.time);
        step(
            out,
            format_args!(
                "Started {}; admitting {}",
                count(homes.len(), "validator"),
                count(self.accounts.len(), "member")
            ),
        );
        stage.send("dso", self.network()).await?;
        try_join_all([stage.send("manager", self.admissions()), stage.send("supplier", self.prices())]).await?;

        step(out, format_args!("The members sign their orders for {}", time.show_between(self.start, self.end)));
        let orders = self.place_orders(&stage).await?;
        self.offer_flex(&stage, flex::of_case(self)).await?;
        let requests = self.case.flex_requests.iter().map(|request| {
            let (direction, power_mw) =
                (pb::Direction::from(request.direction).into(), self.each_interval(&request.power));
            Kind::RequestFlex(pb::RequestFlex {
                start: self.start,
                intervals: self.case.intervals,
                direction,
                power_mw,
                bus: request.bus.clone(),
            })
        });
        stage.send("dso", requests.collect()).await?;

        step(out, format_args!("{}: each node clears the day-ahead auction", time.show(self.auction_at)));
        stage.advance(self.auction_at).await?;
        let auction = reply(stage.session("auditor")?.query().get_auction(pb::GetAuctionRequest { number: 0 }).await)?;
        let spanned = auction.auction.as_ref().map(|auction| (auction.start, auction.intervals));
        ensure!(spanned == Some((self.start, self.case.intervals)), "the day-ahead auction does not span the case");
        if self.lends_devices() {
            let offers = flex::of_devices(self, &readings::schedules(self, &orders, &stage.records().await?));
            step(
                out,
                format_args!(
                    "Cars, batteries and roofs make {}, which the grid operator reserves",
                    count(offers.len(), "Flex offer")
                ),
            );
            self.offer_flex(&stage, offers).await?;
        }

        step(out, format_args!("{}: the meters report, and the day settles", time.show(self.end)));
        let readings = readings::metered(self, &orders, &stage.records().await?);
        stage.advance(self.end).await?;
        stage.send("meter", readings.iter().cloned().map(Kind::SubmitReadings).collect()).await?;
        let statuses = stage.settled().await?;
        let period = pb::PreviewPeriodRequest { end_day: time.day_of(self.end - 1) + 1 };
        let preview = reply(stage.session("manager")?.admin().preview_period(period).await)?;
        Ok((Played { auction, records: stage.records().await?, preview, readings, orders: orders.len() }, statuses))
    }

    fn each_interval<T: Copy + PartialEq + Into<i64>>(&self, series: &Series<T>) -> Vec<i64> {
        (0..self.case.intervals as usize).map(|interval| series.at(interval).into()).collect()
    }

    /// The network and connections, the limits that vary, and background power as forecasts.
    fn network(&self) -> Vec<Kind> {
        let (case, supply) = (&self.case, self.case.supply.as_ref());
        let connections = self.cast.members.iter().map(|member| member.connection(case)).collect();
        let (network, substation) = (case.network.as_ref().map(Into::into), supply.map(substation_of));
        let mut actions = vec![Kind::SetNetwork(pb::SetNetwork { network, substation, connections })];
        let limits = (0..case.intervals as usize).map(|interval| {
            let at = |limit: &Option<Series<_>>| limit.as_ref().map(|limit| i64::from(limit.at(interval)));
            supply.map(|supply| (at(&supply.import_limit), at(&supply.export_limit))).unwrap_or_default()
        });
        let (limits, mut start) = (limits.collect::<Vec<_>>(), self.start);
        for run in limits.chunk_by(|a, b| a == b).filter(|run| run.len() < limits.len()) {
            let (import_limit_mw, export_limit_mw) = run[0];
            actions.push(Kind::SetLimits(pb::SetLimits {
                start,
                intervals: run.len() as u32,
                import_limit_mw,
                export_limit_mw,
            }));
            start = self.locale.after(start, run.len());
        }
        for (order, (member, _)) in case.orders.iter().zip(&self.cast.of_order) {
            if let (OrderKind::Fixed(power), true) = (&order.kind, order.background) {
                let connection = self.cast.members[*member].id.clone();
                actions.push(Kind::SetForecast(pb::SetForecast {
                    connection,
                    start: self.start,
                    power_mw: self.each_interval(power),
                }));
            }
        }
        actions
    }

    fn admissions(&self) -> Vec<Kind> {
        let members = self.cast.members.iter().filter(|member| !member.is_background);
        let holdings = members.flat_map(|member| move_in(&member.id, &member.meter(), self.start, &member.pool));
        self.accounts.iter().cloned().map(Kind::Admit).chain(holdings).collect()
    }

    fn prices(&self) -> Vec<Kind> {
        let publish = |supply: &gridtally_model::Supply| {
            let (import_micro, export_micro) =
                (self.each_interval(&supply.import_price), self.each_interval(&supply.export_price));
            Kind::PublishPrices(pb::PublishPrices { start: self.start, import_micro, export_micro, correction: false })
        };
        self.case.supply.iter().map(publish).collect()
    }

    /// The action that puts an order in the book, unless it is background, is kept for Flex, or spans nothing.
    fn placement(&self, order: &Order, (member, seller): (usize, Option<usize>)) -> Option<Kind> {
        let (terms, window) = self.cast.terms(&self.case, order);
        let (connection, start) = (self.cast.members[member].id.clone(), self.locale.after(self.start, window.start));
        let stays_out = order.background || (self.lends_devices() && matches!(order.kind, OrderKind::Battery(_)));
        let intervals = Some(window.len() as u32).filter(|intervals| *intervals > 0 && !stays_out)?;
        Some(match (&terms.kind, seller) {
            (Some(pb::order_terms::Kind::Direct(trade)), Some(seller)) => Kind::ProposeTrade(pb::ProposeTrade {
                connection,
                counterparty: self.cast.members[seller].id.clone(),
                sells: false,
                start,
                intervals,
                power_mw: trade.max_mw.clone(),
                price_micro: trade.price_micro.clone(),
                max_charge_micro: trade.max_charge_micro,
                terminal: terms.terminal,
            }),
            _ => Kind::PlaceOrder(pb::PlaceOrder {
                connection,
                start,
                intervals,
                terms: Some(terms),
                label: order.id.clone(),
            }),
        })
    }

    /// Returns each order's place in the case, by its id on the ledger.
    async fn place_orders(&self, stage: &Stage) -> Result<BTreeMap<u64, usize>> {
        let placements = self.case.orders.iter().zip(&self.cast.of_order).enumerate();
        let placed = |(place, (order, &sides)): (usize, (&Order, &(usize, Option<usize>)))| {
            Some((place, (sides.0, self.placement(order, sides)?)))
        };
        let (places, actions): (Vec<_>, Vec<_>) = placements.filter_map(placed).unzip();
        let orders: BTreeMap<_, _> = self.send_as_members(stage, actions).await?.into_iter().zip(places).collect();
        let accept = |(&id, &place): (&u64, &usize)| {
            let seller = self.cast.of_order[place].1?;
            Some((
                seller,
                Kind::AcceptTrade(pb::AcceptTrade {
                    id,
                    connection: self.cast.members[seller].id.clone(),
                    terminal: None,
                }),
            ))
        };
        self.send_as_members(stage, orders.iter().filter_map(accept).collect()).await?;
        Ok(orders)
    }

    async fn offer_flex(&self, stage: &Stage, offers: Vec<(usize, pb::OfferFlex)>) -> Result<()> {
        let ids = self
            .send_as_members(
                stage,
                offers.into_iter().map(|(member, offer)| (member, Kind::OfferFlex(offer))).collect(),
            )
            .await?;
        if !ids.is_empty() {
            stage.send("dso", vec![Kind::ReserveFlex(pb::ReserveFlex { ids })]).await?;
            stage.settled().await?;
        }
        Ok(())
    }

    /// All members send at once. The ids of what they made come back in the order of `actions`.
    async fn send_as_members(&self, stage: &Stage, actions: Vec<(usize, Kind)>) -> Result<Vec<u64>> {
        let (mut ids, mut by_member) = (vec![0; actions.len()], BTreeMap::<usize, (Vec<usize>, Vec<Kind>)>::new());
        for (place, (member, action)) in actions.into_iter().enumerate() {
            by_member.entry(member).or_default().extend([(place, action)]);
        }
        let send = |(member, (places, actions)): (usize, (Vec<usize>, _))| async move {
            anyhow::Ok(places.into_iter().zip(stage.send(&self.cast.members[member].id, actions).await?))
        };
        try_join_all(by_member.into_iter().map(send))
            .await?
            .into_iter()
            .flatten()
            .for_each(|(place, id)| ids[place] = id);
        Ok(ids)
    }
}

/// The nodes, and every account signed in at one of them.
struct Stage {
    clients: Vec<Client>,
    sessions: BTreeMap<String, Session>,
}

impl Stage {
    async fn connect(founding: &Founding, homes: &[Home]) -> Result<Self> {
        let mut clients = Vec::new();
        for home in homes {
            clients.push(Client::connect(&Endpoint::of(home)?).await?.with_patience(PATIENCE));
        }
        let accounts = founding.keys().iter().zip(clients.iter().cycle());
        let sessions =
            accounts.map(|((account, key), client)| (account.clone(), client.sign_in(account, key.clone()))).collect();
        Ok(Self { clients, sessions })
    }

    fn session(&self, account: &str) -> Result<&Session> {
        self.sessions.get(account).with_context(|| format!("the demo has no account {account}"))
    }

    /// Commits actions, waits until every node has them, and returns the ids of what they made.
    async fn send(&self, account: &str, actions: Vec<Kind>) -> Result<Vec<u64>> {
        let answers = self.session(account)?.submit_all(actions).await?.into_iter().map(applied);
        let answers = answers.collect::<Result<Vec<_>>>().with_context(|| format!("a transaction of {account}"))?;
        let height = answers.last().map_or(0, |answer| answer.height);
        try_join_all(self.clients.iter().map(|client| client.wait_until(move |status| status.height >= height)))
            .await?;
        Ok(answers.iter().map(|answer| answer.created_id).collect())
    }

    async fn advance(&self, to: i64) -> Result<()> {
        self.send("manager", vec![Kind::AdvanceClock(pb::AdvanceClock { to_ms: 1_000 * to })]).await?;
        self.settled().await.map(drop)
    }

    /// Waits until no node has work left and all have the same last block.
    async fn settled(&self) -> Result<Vec<pb::NodeStatus>> {
        loop {
            let statuses = try_join_all(self.clients.iter().map(Client::wait_until_idle)).await?;
            let height = statuses.iter().map(|status| status.height).max().unwrap_or(0);
            if statuses.iter().all(|status| status.height == height) {
                return Ok(statuses);
            }
            try_join_all(self.clients.iter().map(|client| client.wait_until(move |status| status.height >= height)))
                .await?;
        }
    }

    async fn records(&self) -> Result<Vec<record::Kind>> {
        let kinds = [
            RecordKind::AuctionCleared,
            RecordKind::Fill,
            RecordKind::FlexActivated,
            RecordKind::Posting,
            RecordKind::Settled,
        ];
        let events = self.session("auditor")?.records(filter("", &kinds)).await?;
        Ok(events.into_iter().filter_map(|event| event.record?.kind).collect())
    }
}
