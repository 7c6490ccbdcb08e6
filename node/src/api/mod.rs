//! Everything that callers can ask of a node, free of any transport, with the rules on who may ask it.

pub(crate) mod access;
mod queries;
pub(crate) mod rates;
mod records;
mod submit;
mod views;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use gridtally_ledger::{Fault, View};
use gridtally_proto::v1 as pb;
use tokio::sync::Semaphore;

pub(crate) use self::access::Reader;
use self::rates::{Rate, Slot, Slots};
use crate::halt::Halt;
use crate::shared::Shared;

/// Reads that run at once; the rest queue. Submissions have as many places of their own.
const WORKERS: usize = 4;
/// The share of one core that a member's reads may use for long.
const MEMBER_READ_SHARE: f64 = 0.5;
/// How many accounts' worth of calls one address may make without a token.
const ADDRESS_SHARES: u32 = 10;
/// How many members' worth of transactions an account with another role may send.
const ROLE_SHARES: u32 = 100;
const FORGET_IDLE_EVERY: Duration = Duration::from_secs(30);

/// Who is calling, as far as the transport knows.
#[derive(Clone, Default)]
pub(crate) struct Caller {
    pub(crate) address: Option<IpAddr>,
    /// A read token, in hexadecimal.
    pub(crate) token: Option<String>,
}

/// Why a call gets no answer.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ApiError {
    #[error("{0}")]
    Unauthenticated(String),
    #[error("{0}")]
    Denied(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Invalid(String),
    /// A question that the ledger's rules refuse.
    #[error(transparent)]
    Refused(#[from] gridtally_ledger::Refusal),
    #[error("{0}")]
    Limited(String),
    #[error(transparent)]
    Unavailable(#[from] Halt),
}

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) shared: Arc<Shared>,
    quotas: Arc<Quotas>,
    last_auction: Arc<views::LastAuction>,
}

struct Quotas {
    by_address: Rate<Option<IpAddr>>,
    by_account: Rate<String>,
    transactions: Rate<String>,
    streams: Slots<String>,
    readers: Arc<Semaphore>,
    submitters: Arc<Semaphore>,
}

impl Api {
    pub(crate) fn new(shared: &Arc<Shared>) -> Self {
        let limits = shared.config.limits;
        let quotas = Arc::new(Quotas {
            by_address: Rate::new(limits.requests_per_second.saturating_mul(ADDRESS_SHARES)),
            by_account: Rate::new(limits.requests_per_second),
            transactions: Rate::new(limits.transactions_per_second),
            streams: Slots::default(),
            readers: Arc::new(Semaphore::new(WORKERS)),
            submitters: Arc::new(Semaphore::new(WORKERS)),
        });
        let tidied = quotas.clone();
        shared.spawn(async move {
            loop {
                tokio::time::sleep(FORGET_IDLE_EVERY).await;
                tidied.by_address.forget_idle();
                tidied.by_account.forget_idle();
                tidied.transactions.forget_idle();
            }
        });
        Self { shared: shared.clone(), quotas, last_auction: Arc::default() }
    }

    /// The one call that needs no token.
    pub(crate) fn status(&self, caller: &Caller) -> Result<pb::NodeStatus, ApiError> {
        self.allow(self.quotas.by_address.take(&caller.address, 1.0))?;
        Ok(self.shared.status())
    }

    /// Signs the caller in, charges it for the call, and runs a query off the async threads.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        caller: Caller,
        query: impl FnOnce(&Self, &Reader) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        self.blocking(&self.quotas.readers, move |api| {
            let reader = api.sign_in(&caller)?;
            api.allow(api.quotas.by_account.take(&reader.account.id, 1.0))?;
            let started = Instant::now();
            let result = query(api, &reader);
            if !reader.oversees() {
                let per_second = f64::from(api.shared.config.limits.requests_per_second);
                let cost = started.elapsed().as_secs_f64() * per_second / MEMBER_READ_SHARE;
                api.quotas.by_account.charge(&reader.account.id, (cost - 1.0).max(0.0));
            }
            result
        })
        .await
    }

    async fn blocking<T: Send + 'static>(
        &self,
        places: &Arc<Semaphore>,
        work: impl FnOnce(&Self) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let (api, place) = (self.clone(), places.clone().acquire_owned().await);
        let done = tokio::task::spawn_blocking(move || (work(&api), place).0).await;
        done.unwrap_or_else(|_| Err(ApiError::Invalid("the node failed on this request; its log says why".into())))
    }

    /// A place among an account's open streams.
    fn stream_slot(&self, account: &String) -> Result<Slot<String>, ApiError> {
        let most = self.shared.config.limits.streams_per_account;
        let full = || ApiError::Limited(format!("an account may have {most} streams open; close one first"));
        self.quotas.streams.take(account, 1, most as usize).ok_or_else(full)
    }

    fn allow(&self, within_limit: bool) -> Result<(), ApiError> {
        if within_limit {
            return Ok(());
        }
        self.shared.metrics.limited_requests.add(1);
        Err(ApiError::Limited("too many requests; wait a moment and try again".into()))
    }

    /// Asks the ledger about its state.
    pub(crate) fn view<T>(&self, query: impl FnOnce(&View) -> Result<T, Fault>) -> Result<T, ApiError> {
        Ok(self.shared.store.view(query)?)
    }
}

fn page_size(asked: u32, most: usize) -> usize {
    if asked == 0 { 100 } else { most.min(asked as usize) }
}
