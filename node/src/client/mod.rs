//! A client of the gRPC API that takes care of TLS, read tokens, nonces, retries and proofs.
//!
//! ```no_run
//! # use gridtally_node::client::{Client, Endpoint};
//! # use gridtally_proto::v1 as pb;
//! # async fn example(key: ed25519_dalek::SigningKey) -> anyhow::Result<()> {
//! let client = Client::connect(&Endpoint::new("https://node.example:7450")).await?;
//! let session = client.sign_in("house-12", key);
//! let answer = session.submit(pb::action::Kind::Cancel(pb::Cancel { id: 7 })).await?;
//! assert_eq!(answer.state(), pb::AnswerState::Applied);
//! # Ok(()) }
//! ```

mod endpoint;
mod error;
mod records;
mod submit;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use ed25519_dalek::SigningKey;
use gridtally_proto::v1 as pb;
use pb::admin_service_client::AdminServiceClient;
use pb::dso_service_client::DsoServiceClient;
use pb::query_service_client::QueryServiceClient;
use pb::wallet_service_client::WalletServiceClient;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;

pub use self::endpoint::Endpoint;
pub use self::error::ClientError;
use crate::limits::MAX_FRAME_BYTES;
use crate::{Genesis, lock, token};

/// Half of what nodes allow, so that clocks may differ by twenty minutes either way.
const TOKEN_LIFETIME: Duration = Duration::from_secs(30 * 60);
const TOKEN_RENEWAL: Duration = Duration::from_secs(5 * 60);
const DEFAULT_PATIENCE: Duration = Duration::from_secs(120);
const STATUS_POLL: Duration = Duration::from_millis(20);

/// A connection to one node. It reconnects by itself, and clones share it.
#[derive(Clone, Debug)]
pub struct Client {
    channel: Channel,
    ledger_id: [u8; 32],
    trusted: Option<Genesis>,
    patience: Duration,
}

impl Client {
    /// Connects, and learns which ledger the node keeps.
    pub async fn connect(endpoint: &Endpoint) -> Result<Self, ClientError> {
        let channel = endpoint.connect().await?;
        let mut client = Self { channel, ledger_id: [0; 32], trusted: None, patience: DEFAULT_PATIENCE };
        let ledger_id = client.status().await?.ledger_id.try_into();
        client.ledger_id = ledger_id.map_err(|_| ClientError::Untrusted("the node names no ledger".into()))?;
        Ok(client)
    }

    /// Believes the node only with proof: committed answers and records are checked against this genesis.
    pub fn trusting(mut self, genesis: Genesis) -> Result<Self, ClientError> {
        if genesis.id() != self.ledger_id {
            let (kept, expected) = (hex::encode(self.ledger_id), hex::encode(genesis.id()));
            return Err(ClientError::Untrusted(format!("the node keeps the ledger {kept}, not {expected}")));
        }
        self.trusted = Some(genesis);
        Ok(self)
    }

    /// Sets how long to wait for a commit, or for a busy or restarting node. The default is two minutes.
    /// With zero, transactions are handed over once and answered as pending.
    pub fn with_patience(mut self, patience: Duration) -> Self {
        self.patience = patience;
        self
    }

    /// The ledger that the node keeps.
    pub fn ledger_id(&self) -> [u8; 32] {
        self.ledger_id
    }

    /// How far the node is.
    pub async fn status(&self) -> Result<pb::NodeStatus, ClientError> {
        Ok(QueryServiceClient::new(self.channel.clone()).get_status(pb::GetStatusRequest {}).await?.into_inner())
    }

    /// Waits until the node's status is as wanted.
    pub async fn wait_until(&self, wanted: impl Fn(&pb::NodeStatus) -> bool) -> Result<pb::NodeStatus, ClientError> {
        let started = Instant::now();
        loop {
            let last = match self.status().await {
                Ok(status) if wanted(&status) => return Ok(status),
                Ok(status) => {
                    ClientError::TimedOut(format!("the node is at height {} {}", status.height, status.detail))
                }
                Err(error) if error.is_transient() => error,
                Err(error) => return Err(error),
            };
            if started.elapsed() >= self.patience {
                return Err(last);
            }
            tokio::time::sleep(STATUS_POLL + started.elapsed().min(Duration::from_secs(4)) / 20).await;
        }
    }

    /// Waits until no transaction waits in the node and no auction, gate or settlement is due.
    pub async fn wait_until_idle(&self) -> Result<pb::NodeStatus, ClientError> {
        self.wait_until(|status| !status.work_due && status.waiting_transactions == 0).await
    }

    /// Acts and reads as an account. Nothing is sent yet.
    pub fn sign_in(&self, account: impl Into<String>, key: SigningKey) -> Session {
        let identity = Identity { ledger_id: self.ledger_id, account: account.into(), key, token: Mutex::default() };
        Session { client: self.clone(), identity: Arc::new(identity), next_nonce: Arc::default() }
    }
}

struct Identity {
    ledger_id: [u8; 32],
    account: String,
    key: SigningKey,
    token: Mutex<Option<(Instant, AsciiMetadataValue)>>,
}

/// Puts an account's read token on each call.
#[derive(Clone)]
pub struct Credentials(Arc<Identity>);

impl Interceptor for Credentials {
    fn call(&mut self, mut request: tonic::Request<()>) -> Result<tonic::Request<()>, tonic::Status> {
        let Identity { ledger_id, account, key, token } = &*self.0;
        let mut token = lock(token);
        let (issued, value) = match token.take().filter(|(issued, _)| issued.elapsed() < TOKEN_RENEWAL) {
            Some(fresh) => fresh,
            None => {
                let value = format!("Bearer {}", token::issue(ledger_id, account, key, TOKEN_LIFETIME)).parse();
                (Instant::now(), value.map_err(|_| tonic::Status::internal("a token is not text"))?)
            }
        };
        request.metadata_mut().insert("authorization", value.clone());
        *token = Some((issued, value));
        Ok(request)
    }
}

/// A channel on which every call is signed in.
pub type SignedIn = InterceptedService<Channel, Credentials>;

/// One account at one node. Clones share the account's nonce, and take turns to submit.
#[derive(Clone)]
pub struct Session {
    client: Client,
    identity: Arc<Identity>,
    next_nonce: Arc<tokio::sync::Mutex<Option<u64>>>,
}

impl Session {
    /// The account's id.
    pub fn account_id(&self) -> &str {
        &self.identity.account
    }

    /// The connection beneath.
    pub fn client(&self) -> &Client {
        &self.client
    }

    /// A read token to hand on, as in a link to the dashboard. Nodes accept none that lives over an hour.
    pub fn token(&self, lifetime: Duration) -> String {
        token::issue(&self.identity.ledger_id, &self.identity.account, &self.identity.key, lifetime)
    }

    fn channel(&self) -> SignedIn {
        InterceptedService::new(self.client.channel.clone(), Credentials(self.identity.clone()))
    }

    /// The wallet service. Its errors convert into [`ClientError`], as do those of the three below.
    pub fn wallet(&self) -> WalletServiceClient<SignedIn> {
        WalletServiceClient::new(self.channel()).max_decoding_message_size(MAX_FRAME_BYTES)
    }

    /// The query service.
    pub fn query(&self) -> QueryServiceClient<SignedIn> {
        QueryServiceClient::new(self.channel()).max_decoding_message_size(MAX_FRAME_BYTES)
    }

    /// The DSO's service.
    pub fn dso(&self) -> DsoServiceClient<SignedIn> {
        DsoServiceClient::new(self.channel()).max_decoding_message_size(MAX_FRAME_BYTES)
    }

    /// The managers' and governors' service.
    pub fn admin(&self) -> AdminServiceClient<SignedIn> {
        AdminServiceClient::new(self.channel()).max_decoding_message_size(MAX_FRAME_BYTES)
    }

    /// The account's balance, connections and open orders.
    pub async fn account(&self) -> Result<pb::AccountState, ClientError> {
        Ok(self.wallet().get_account(pb::GetAccountRequest::default()).await?.into_inner())
    }

    /// The community's rules, calendar and time.
    pub async fn community(&self) -> Result<pb::Community, ClientError> {
        Ok(self.query().get_community(pb::GetCommunityRequest {}).await?.into_inner())
    }

    /// The genesis, checked against the ledger's id.
    pub async fn genesis(&self) -> Result<Genesis, ClientError> {
        let bytes = self.query().get_genesis(pb::GetGenesisRequest {}).await?.into_inner().genesis;
        let genesis = Genesis::from_bytes(bytes).ok().filter(|genesis| genesis.id() == self.client.ledger_id);
        genesis.ok_or_else(|| ClientError::Untrusted("the node sent a genesis that is not its ledger's".into()))
    }
}
