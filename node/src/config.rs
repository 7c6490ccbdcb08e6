//! `node.toml`: where a node listens, whom it talks to, and how much it takes from one caller.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::key::NodeId;

pub(crate) const VERSION: u32 = 1;

/// The port of the gRPC API. Peers use the next one, and HTTP the one after.
pub const DEFAULT_PORT: u16 = 7450;

/// A node's own settings. Nothing here affects what the ledger holds.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    version: u32,
    /// The gRPC API.
    pub api: ApiConfig,
    /// Where other nodes connect. Without it the node only dials out.
    pub peering: Option<Listen>,
    /// Where `/metrics`, `/health` and the dashboard are served.
    pub http: Option<HttpConfig>,
    /// What one caller may ask.
    #[serde(default)]
    pub limits: Limits,
    /// Nodes that may connect besides the ledger's validators, and the addresses of those to dial.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<Peer>,
}

/// The gRPC API's socket and certificate.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ApiConfig {
    /// The address to listen on.
    pub listen: SocketAddr,
    /// Allows plain text on an address other than loopback, such as behind a proxy that does the TLS.
    #[serde(default)]
    pub allow_plaintext: bool,
    /// Without it the API speaks plain text.
    pub tls: Option<TlsFiles>,
}

/// The socket and certificate of `/metrics`, `/health` and the dashboard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct HttpConfig {
    /// The address to listen on.
    pub listen: SocketAddr,
    /// Allows the dashboard in plain text on an address other than loopback, such as behind a proxy that does the TLS.
    #[serde(default)]
    pub allow_plaintext: bool,
    /// Without it the port speaks plain text.
    pub tls: Option<TlsFiles>,
}

impl HttpConfig {
    /// Plain text on an address.
    pub fn new(listen: SocketAddr) -> Self {
        Self { listen, allow_plaintext: false, tls: None }
    }

    /// Whether the dashboard is served. It follows the API's rule, since read tokens travel to it.
    pub fn serves_dashboard(&self) -> bool {
        self.tls.is_some() || self.allow_plaintext || self.listen.ip().is_loopback()
    }
}

/// PEM files. Relative paths start from the node's directory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsFiles {
    /// The node's certificate chain.
    pub certificate: PathBuf,
    /// Its private key.
    pub key: PathBuf,
    /// The authority that commands on this machine trust for it. Without one, they trust the machine's own.
    pub authority: Option<PathBuf>,
    /// A host name in the certificate, for those commands to expect. The default is `localhost`.
    pub name: Option<String>,
}

/// A socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Listen {
    /// The address to listen on.
    pub listen: SocketAddr,
}

/// Another node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Peer {
    /// Its public key.
    pub key: NodeId,
    /// Its `host:port`. Without one, it may connect but is not dialled.
    pub address: Option<String>,
}

/// Limits that an operator may tune. Those that all nodes must share are in [`crate::limits`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Limits {
    /// Calls a second from one account. Ten seconds' worth may come at once.
    pub requests_per_second: u32,
    /// Transactions a second from one member; other roles get a hundred times as many. Ten seconds' worth may come at once.
    pub transactions_per_second: u32,
    /// Open event streams of one account.
    pub streams_per_account: u32,
    /// Open connections to the API, and as many to the HTTP port.
    pub connections: u32,
    /// The size of all waiting transactions together, in MB.
    pub mempool_mb: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            requests_per_second: 200,
            transactions_per_second: 10,
            streams_per_account: 8,
            connections: 900,
            mempool_mb: 64,
        }
    }
}

impl Config {
    /// A node on loopback: the API on `port` with the certificate in `tls/`, peers on the next port, HTTP after that.
    pub fn on_loopback(port: u16) -> Self {
        let at = |offset: u16| SocketAddr::from((Ipv4Addr::LOCALHOST, port.saturating_add(offset)));
        let tls = TlsFiles {
            certificate: "tls/node.pem".into(),
            key: "tls/node.key".into(),
            authority: Some("tls/ca.pem".into()),
            name: None,
        };
        Self {
            version: VERSION,
            api: ApiConfig { listen: at(0), allow_plaintext: false, tls: Some(tls) },
            peering: Some(Listen { listen: at(1) }),
            http: Some(HttpConfig::new(at(2))),
            limits: Limits::default(),
            peers: Vec::new(),
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let ApiConfig { listen, allow_plaintext, tls } = &self.api;
        ensure!(
            tls.is_some() || *allow_plaintext || listen.ip().is_loopback(),
            "the API would speak plain text on {listen}: add [api.tls], or set allow_plaintext = true under [api]"
        );
        let limits = &self.limits;
        for (name, value) in [
            ("requests_per_second", limits.requests_per_second),
            ("transactions_per_second", limits.transactions_per_second),
            ("streams_per_account", limits.streams_per_account),
            ("connections", limits.connections),
            ("mempool_mb", limits.mempool_mb),
        ] {
            ensure!(value > 0, "limits.{name} must be at least 1");
        }
        for (index, peer) in self.peers.iter().enumerate() {
            ensure!(self.peers[..index].iter().all(|other| other.key != peer.key), "peer {} is listed twice", peer.key);
            if let Some(address) = &peer.address {
                let port = address.rsplit_once(':').and_then(|(_, port)| port.parse::<u16>().ok());
                ensure!(port.is_some(), "the address {address:?} of peer {} is not of the form host:port", peer.key);
            }
        }
        Ok(())
    }
}
