//! Questions about the present state, and about whole blocks.

use gridtally_ledger::{self as ledger, Fault, View};
use gridtally_proto::v1 as pb;
use prost::Message;

use super::access::{BOOKS, EVERYTHING, FLEX, GRID};
use super::{Api, ApiError, Reader, page_size};
use crate::limits::{MAX_BLOCK_PAGE_SIZE, MAX_PAGE_SIZE, MAX_PRICE_INTERVALS};
use crate::{answer, chain, clock};

const BOOK_ACCOUNTS: [&str; 6] =
    [ledger::BANK, ledger::COMMUNITY, ledger::DSO, ledger::POOL, ledger::SUPPLIER, ledger::TAX];
/// The years 1971 to 2200, in seconds.
const SANE_TIMES: std::ops::Range<i64> = 31_536_000..7_258_118_400;

/// The entries after a key, and the key to go on from if there are more.
fn page<T, K: Ord + Default>(mut all: Vec<T>, key: impl Fn(&T) -> K, after: &K, asked: u32) -> (Vec<T>, K) {
    let size = page_size(asked, MAX_PAGE_SIZE);
    all.retain(|entry| key(entry) > *after);
    let next = if all.len() > size { key(&all[size - 1]) } else { K::default() };
    all.truncate(size);
    (all, next)
}

/// The connections that concern an account, with no other holder named.
fn connections_of(view: &View, id: &str) -> Result<Vec<pb::Connection>, Fault> {
    let mut connections = view.connections()?;
    connections
        .retain(|it| it.holdings.iter().any(|held| held.account == id) || it.meters.iter().any(|m| m.agent == id));
    for holding in connections.iter_mut().flat_map(|it| &mut it.holdings).filter(|holding| holding.account != id) {
        *holding = pb::Holding { from: holding.from, ..Default::default() };
    }
    Ok(connections)
}

impl Api {
    pub(crate) fn answer(&self, reader: &Reader, request: pb::GetAnswerRequest) -> Result<pb::Answer, ApiError> {
        let account = reader.subject(&request.account, EVERYTHING)?;
        // In this order, a commit in between cannot hide the transaction from both.
        let waiting = self.shared.mempool.waiting(account, request.nonce);
        let committed = self.shared.store.answer(account, request.nonce)?;
        Ok(committed.or_else(|| waiting.as_deref().map(answer::pending)).unwrap_or_default())
    }

    pub(crate) fn account(
        &self,
        reader: &Reader,
        request: pb::GetAccountRequest,
    ) -> Result<pb::AccountState, ApiError> {
        let id = reader.subject(&request.account, BOOKS)?;
        let sees_orders = id == reader.account.id || reader.has(EVERYTHING);
        let state = self.view(|view| {
            let nonce = view.nonce(id)?;
            let mut state = pb::AccountState {
                height: view.head().height,
                account: view.account(id)?,
                balance: Some(view.balance(id)?),
                nonce,
                next_nonce: self.shared.mempool.next_nonce(id, nonce),
                connections: connections_of(view, id)?,
                ..Default::default()
            };
            if sees_orders {
                state.orders = view.orders()?.into_iter().filter(|it| it.account == id || it.seller == id).collect();
                state.flex = view.flex_offers()?.into_iter().filter(|it| it.account == id).collect();
                state.standing_orders = view.standing_orders()?.into_iter().filter(|it| it.account == id).collect();
            }
            Ok(state)
        })?;
        if state.account.is_none() && !BOOK_ACCOUNTS.contains(&id) {
            return Err(ApiError::NotFound(format!("there is no account {id:.64?}")));
        }
        Ok(state)
    }

    pub(crate) fn genesis(&self, _: &Reader, _: pb::GetGenesisRequest) -> Result<pb::GetGenesisResponse, ApiError> {
        Ok(pb::GetGenesisResponse { genesis: self.shared.genesis.bytes().into() })
    }

    pub(crate) fn community(&self, _: &Reader, _: pb::GetCommunityRequest) -> Result<pb::Community, ApiError> {
        self.view(|view| {
            let head = view.head();
            Ok(pb::Community {
                height: head.height,
                time_ms: view.next_block_time(clock::now_ms()),
                charter: Some(view.charter().clone()),
                tariffs: view.tariffs()?,
                validators: view.validators()?.validators,
                open_until: head.open_until,
                last_auction: head.last_auction,
                last_period: head.last_period,
                network_kind: view.grid()?.network.map(|network| network.kind),
            })
        })
    }

    pub(crate) fn prices(&self, _: &Reader, request: pb::GetPricesRequest) -> Result<pb::GetPricesResponse, ApiError> {
        if request.intervals > MAX_PRICE_INTERVALS || !SANE_TIMES.contains(&request.start) {
            let why = format!("ask for at most {MAX_PRICE_INTERVALS} intervals, from a start in seconds since 1970");
            return Err(ApiError::Invalid(why));
        }
        let mut intervals = self.view(|view| {
            let (calendar, mut intervals) = (view.calendar(), Vec::new());
            let (first, step) = (calendar.interval_at(request.start), calendar.interval_seconds());
            let wanted = first..first + i64::from(request.intervals) * step;
            for day in calendar.day_of(first)..=calendar.day_of(wanted.end) {
                let starts = (0..).map(|n| calendar.day_start(day) + n * step);
                let day_prices =
                    view.supply_prices(day)?.into_iter().zip(starts).filter(|(_, start)| wanted.contains(start));
                intervals.extend(day_prices.map(|(prices, start)| pb::IntervalPrices {
                    start,
                    import_micro: prices.import.0,
                    export_micro: prices.export.0,
                    ..Default::default()
                }));
            }
            Ok(intervals)
        })?;
        self.shared.store.read(|snapshot| {
            for interval in &mut intervals {
                (interval.local_micro, interval.supply_mw) = snapshot.cleared_at(interval.start).unzip();
            }
        })?;
        Ok(pb::GetPricesResponse { intervals })
    }

    pub(crate) fn blocks(
        &self,
        _: &Reader,
        request: pb::ListBlocksRequest,
    ) -> Result<pb::ListBlocksResponse, ApiError> {
        let last = self.shared.store.tip().height;
        let mut height = match (request.from_height, request.newest_first) {
            (0, true) => last,
            (from, true) => from.min(last),
            (from, false) => from.max(1),
        };
        let mut blocks = Vec::new();
        while (1..=last).contains(&height) && blocks.len() < page_size(request.page_size, MAX_BLOCK_PAGE_SIZE) {
            let pb::CertifiedHeader { header, certificate } = self.shared.store.header(height)?;
            let hash = chain::block_hash(&header).into();
            blocks.push(pb::BlockSummary { hash, header: pb::BlockHeader::decode(&*header).ok(), certificate });
            height = if request.newest_first { height - 1 } else { height + 1 };
        }
        Ok(pb::ListBlocksResponse { blocks, next_height: if height <= last { height } else { 0 } })
    }

    pub(crate) fn block(&self, reader: &Reader, request: pb::GetBlockRequest) -> Result<pb::CertifiedBlock, ApiError> {
        reader.require(EVERYTHING)?;
        let last = self.shared.store.tip().height;
        if !(1..=last).contains(&request.height) {
            return Err(ApiError::NotFound(format!("there is no block {}; the last is {last}", request.height)));
        }
        Ok(self.shared.store.block(request.height)?)
    }

    pub(crate) fn auction(
        &self,
        reader: &Reader,
        request: pb::GetAuctionRequest,
    ) -> Result<pb::GetAuctionResponse, ApiError> {
        reader.require(EVERYTHING)?;
        Ok(self.shared.store.auction(self.auction_height(request.number)?)?)
    }

    /// The block that holds an auction's outcome; with 0, the last one's.
    pub(super) fn auction_height(&self, number: u64) -> Result<u64, ApiError> {
        let height = self.shared.store.read(|snapshot| snapshot.auction_height(number))?;
        height.ok_or_else(|| ApiError::NotFound("no such auction has been cleared".into()))
    }

    pub(crate) fn grid(&self, reader: &Reader, _: pb::GetGridRequest) -> Result<pb::Grid, ApiError> {
        reader.require(GRID)?;
        self.view(|view| view.grid())
    }

    pub(crate) fn connections(
        &self,
        reader: &Reader,
        request: pb::ListConnectionsRequest,
    ) -> Result<pb::ListConnectionsResponse, ApiError> {
        reader.require(GRID)?;
        let all = self.view(|view| view.connections())?;
        let (connections, next) = page(all, |connection| connection.id.clone(), &request.after, request.page_size);
        Ok(pb::ListConnectionsResponse { connections, next })
    }

    pub(crate) fn flex(&self, reader: &Reader, request: pb::ListFlexRequest) -> Result<pb::ListFlexResponse, ApiError> {
        reader.require(FLEX)?;
        self.view(|view| {
            let (offers, next) = page(view.flex_offers()?, |offer| offer.id, &request.after, request.page_size);
            let requests = if request.after == 0 { view.flex_requests()? } else { Vec::new() };
            Ok(pb::ListFlexResponse { offers, requests, next })
        })
    }

    pub(crate) fn accounts(
        &self,
        reader: &Reader,
        request: pb::ListAccountsRequest,
    ) -> Result<pb::ListAccountsResponse, ApiError> {
        reader.require(BOOKS)?;
        self.view(|view| {
            let (accounts, next) =
                page(view.accounts()?, |account| account.id.clone(), &request.after, request.page_size);
            let with_balance = |account: pb::Account| {
                Ok(pb::AccountBalance { balance: Some(view.balance(&account.id)?), account: Some(account) })
            };
            Ok(pb::ListAccountsResponse {
                accounts: accounts.into_iter().map(with_balance).collect::<Result<_, Fault>>()?,
                next,
            })
        })
    }

    pub(crate) fn preview(&self, reader: &Reader, request: pb::PreviewPeriodRequest) -> Result<pb::Preview, ApiError> {
        reader.require(BOOKS)?;
        Ok(self.view(|view| view.preview(request.end_day))??)
    }

    /// Motions are public records, so every account may list those that are open.
    pub(crate) fn motions(&self, _: &Reader, _: pb::ListMotionsRequest) -> Result<pb::ListMotionsResponse, ApiError> {
        Ok(pb::ListMotionsResponse { motions: self.view(|view| view.motions())? })
    }
}
