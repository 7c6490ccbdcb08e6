//! What each action does, and who may take it.

mod accounts;
mod book;
mod connections;
mod direct;
mod flex;
mod governance;
mod inputs;
mod network;
mod orders;
mod payments;
mod prices;
mod readings;
mod standing;
mod tariffs;

use gridtally_proto::v1::{self, Role, action::Kind};

use crate::Execution;
use crate::calendar::LAST_TIME;
use crate::error::{Ruling, ensure};

/// The roles of which an action needs one. None means that any account may take it.
fn roles_for(action: &Kind) -> &'static [Role] {
    use Kind::*;
    match action {
        RotateKey(_) => &[],
        PlaceOrder(_) | Cancel(_) | ProposeTrade(_) | AcceptTrade(_) | OfferFlex(_) | PlaceStandingOrder(_) => {
            &[Role::Member]
        }
        SubmitReadings(_) => &[Role::Meter],
        PublishPrices(_) | SetStandingPrices(_) => &[Role::Supplier],
        SetNetwork(_) | SetConnection(_) | SetForecast(_) | SetLimits(_) | ReserveFlex(_) | RequestFlex(_) => {
            &[Role::Dso]
        }
        InstallMeter(_) => &[Role::Dso, Role::Manager],
        Admit(_) | UpdateAccount(_) | AssignConnection(_) | Leave(_) | SetTariff(_) | RecordPayment(_)
        | EstimateMissing(_) | ClosePeriod(_) | AdvanceClock(_) => &[Role::Manager],
        ProposeMotion(_) | ApproveMotion(_) => &[Role::Governor],
    }
}

pub(crate) fn has_role(account: &v1::Account, role: Role) -> bool {
    account.roles.contains(&role.into())
}

fn require_role(account: &v1::Account, roles: &[Role]) -> Ruling {
    let name = |role: &Role| role.as_str_name().trim_start_matches("ROLE_").to_lowercase();
    let names = || roles.iter().map(name).collect::<Vec<_>>().join(" or ");
    let allowed = roles.is_empty() || roles.iter().any(|&role| has_role(account, role));
    ensure!(allowed, WrongRole, "this needs the {} role, which {} lacks", names(), account.id);
    Ok(())
}

impl Execution<'_> {
    /// Takes an action, and returns the id of the entry that it made, or 0.
    pub(crate) fn act(&mut self, actor: &v1::Account, action: &Kind) -> Ruling<u64> {
        require_role(actor, roles_for(action))?;
        match action {
            Kind::PlaceOrder(order) => return self.place_order(actor, order),
            Kind::ProposeTrade(proposal) => return self.propose_trade(actor, proposal),
            Kind::OfferFlex(offer) => return self.offer_flex(actor, offer),
            Kind::PlaceStandingOrder(rule) => return self.place_standing_order(actor, rule),
            Kind::RequestFlex(request) => return self.request_flex(request),
            Kind::ProposeMotion(motion) => return self.propose_motion(actor, motion),
            Kind::Cancel(cancel) => self.cancel(actor, cancel.id),
            Kind::AcceptTrade(acceptance) => self.accept_trade(actor, acceptance),
            Kind::RotateKey(rotation) => self.change_key(&actor.id, &rotation.public_key),
            Kind::SubmitReadings(readings) => self.submit_readings(actor, readings),
            Kind::PublishPrices(prices) => self.publish_prices(prices),
            Kind::SetStandingPrices(prices) => self.set_standing_prices(*prices),
            Kind::SetNetwork(network) => self.set_network(network),
            Kind::SetConnection(connection) => self.set_connection(connection),
            Kind::InstallMeter(installation) => self.install_meter(installation),
            Kind::SetForecast(forecast) => self.set_forecast(forecast),
            Kind::SetLimits(limits) => self.set_limits(limits),
            Kind::ReserveFlex(reservation) => self.reserve_flex(&reservation.ids),
            Kind::Admit(account) => self.admit_account(account),
            Kind::UpdateAccount(update) => self.update_account(update),
            Kind::AssignConnection(assignment) => self.assign_connection(assignment),
            Kind::Leave(leave) => self.leave(leave),
            Kind::SetTariff(tariff) => self.set_tariff(tariff),
            Kind::RecordPayment(payment) => self.record_payment(payment),
            Kind::EstimateMissing(estimate) => self.estimate_missing(estimate.before_day),
            Kind::ClosePeriod(close) => self.close_period(close),
            Kind::AdvanceClock(advance) => self.advance_clock(advance.to_ms),
            Kind::ApproveMotion(approval) => self.approve_motion(actor, approval.id),
        }
        .map(|()| 0)
    }

    fn advance_clock(&mut self, to_ms: i64) -> Ruling {
        ensure!(self.charter.simulated_clock, RealClock, "this ledger runs on the real clock, which nobody can move");
        let now = self.calendar.show(self.head.clock_ms / 1_000);
        ensure!(to_ms >= self.head.clock_ms, InvalidValue, "the clock shows {now} already, and never goes back");
        ensure!(to_ms <= LAST_TIME * 1_000, InvalidValue, "the time is beyond the year 2200");
        self.view.head.clock_ms = to_ms;
        Ok(())
    }
}
