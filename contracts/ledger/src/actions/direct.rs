//! Direct trades: one member proposes, the other accepts.

use gridtally_proto::v1::{self, EntryStatus, Role, order_terms::Kind};

use super::orders::check_terms;
use super::require_role;
use crate::error::{Ruling, ensure, refusal};
use crate::{Execution, keys};

impl Execution<'_> {
    pub(super) fn propose_trade(&mut self, member: &v1::Account, proposal: &v1::ProposeTrade) -> Ruling<u64> {
        self.count_order(&member.id)?;
        let run = self.order_run(proposal.start, proposal.intervals)?;
        let other = self.known_account(&proposal.counterparty)?;
        require_role(&other, &[Role::Member])?;
        ensure!(other.id != member.id, InvalidValue, "a trade needs two different members");
        let trade = v1::DirectTrade {
            max_mw: proposal.power_mw.clone(),
            price_micro: proposal.price_micro.clone(),
            max_charge_micro: proposal.max_charge_micro,
            ..Default::default()
        };
        let terms = v1::OrderTerms { kind: Some(Kind::Direct(trade)), ..Default::default() };
        check_terms(&terms, proposal.intervals)?;
        let (account, seller) =
            if proposal.sells { (other.id, member.id.clone()) } else { (member.id.clone(), other.id) };
        let entry = v1::BookOrder {
            id: self.enter_book(run.end)?,
            account,
            seller,
            start: proposal.start,
            intervals: proposal.intervals,
            terms: Some(terms),
            status: EntryStatus::Proposed.into(),
            ..Default::default()
        };
        self.sign_side(member, entry, &proposal.connection, proposal.terminal)
    }

    pub(super) fn accept_trade(&mut self, member: &v1::Account, acceptance: &v1::AcceptTrade) -> Ruling {
        self.count_order(&member.id)?;
        let id = acceptance.id;
        let entry = self.get(&keys::ORDERS.numbered(id))?.filter(|entry| entry.status() == EntryStatus::Proposed);
        let entry = entry.ok_or_else(|| refusal!(NotFound, "no proposal {id} is open"))?;
        let waiting = if entry.connection.is_empty() { &entry.account } else { &entry.seller };
        ensure!(*waiting == member.id, NotYours, "proposal {id} does not wait for {}", member.id);
        self.order_run(entry.start, entry.intervals)?;
        let entry = v1::BookOrder { status: EntryStatus::Open.into(), ..entry };
        self.sign_side(member, entry, &acceptance.connection, acceptance.terminal).map(drop)
    }

    fn sign_side(
        &mut self,
        member: &v1::Account,
        mut entry: v1::BookOrder,
        at: &str,
        terminal: Option<i32>,
    ) -> Ruling<u64> {
        let connection = self.known_connection(at)?;
        let terms = entry.terms.get_or_insert_default();
        match &mut terms.kind {
            Some(Kind::Direct(trade)) if entry.seller == member.id => {
                (entry.seller_connection, trade.seller_terminal) =
                    (connection.id, terminal.unwrap_or(connection.terminal));
            }
            _ => (entry.connection, terms.terminal) = (connection.id, terminal),
        }
        // An unknown terminal is a refusal here, and would be a fault once the entry is read back.
        terminal.map(|number| super::inputs::variant::<v1::Terminal>("terminal", number)).transpose()?;
        self.commit_to(member, entry, terminal)
    }
}
