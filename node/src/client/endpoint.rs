//! Where a node is, and how to know that it is the one.

use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use tonic::transport::{Certificate, Channel, ClientTlsConfig};

use super::error::{ClientError, root_cause};
use crate::Home;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const KEEP_ALIVE: Duration = Duration::from_secs(15);
/// Where Debian, Red Hat and macOS keep the authorities that the machine trusts.
const SYSTEM_AUTHORITIES: [&str; 3] =
    ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/// A node's address, and the authority to trust for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    url: String,
    authority_pem: Option<Vec<u8>>,
    server_name: Option<String>,
    allow_plaintext: bool,
}

impl Endpoint {
    /// `https://host:port`, or just `host:port`, trusting the machine's authorities; or `http://` on loopback.
    pub fn new(url: &str) -> Self {
        let url = if url.contains("://") { url.to_owned() } else { format!("https://{url}") };
        Self { url, authority_pem: None, server_name: None, allow_plaintext: false }
    }

    /// The node that lives in this directory, reached from its own machine.
    pub fn of(home: &Home) -> anyhow::Result<Self> {
        let api = home.config()?.api;
        let mut address = api.listen;
        match address.ip() {
            IpAddr::V4(ip) if ip.is_unspecified() => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            IpAddr::V6(ip) if ip.is_unspecified() => address.set_ip(Ipv6Addr::LOCALHOST.into()),
            _ => {}
        }
        let Some(tls) = api.tls else { return Ok(Self::new(&format!("http://{address}")).allowing_plaintext()) };
        let read = |path: PathBuf| fs::read(&path).with_context(|| format!("cannot read {}", path.display()));
        let authority_pem = tls.authority.map(|path| read(home.path().join(path))).transpose()?;
        let server_name = Some(tls.name.unwrap_or_else(|| "localhost".into()));
        Ok(Self { authority_pem, server_name, ..Self::new(&address.to_string()) })
    }

    /// Trusts this PEM certificate, and no other authority.
    pub fn with_authority(mut self, pem: Vec<u8>) -> Self {
        self.authority_pem = Some(pem);
        self
    }

    /// Allows `http://` beyond loopback, where others can read the account's data and reuse its token.
    pub fn allowing_plaintext(mut self) -> Self {
        self.allow_plaintext = true;
        self
    }

    /// The address as a URL.
    pub fn url(&self) -> &str {
        &self.url
    }

    pub(crate) async fn connect(&self) -> Result<Channel, ClientError> {
        let url = &self.url;
        let invalid = |why: &str| ClientError::Invalid(format!("the node's address {url:?} {why}"));
        let mut endpoint = Channel::from_shared(url.clone())
            .map_err(|_| invalid("is not of the form https://host:port"))?
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(KEEP_ALIVE);
        let host = endpoint.uri().host().unwrap_or_default().trim_matches(['[', ']']).to_owned();
        let loopback = host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
        match endpoint.uri().scheme_str() {
            Some("https") => {
                let system = || SYSTEM_AUTHORITIES.iter().find_map(|path| fs::read(path).ok());
                let pem = self.authority_pem.clone().or_else(system);
                let pem = pem.ok_or_else(|| invalid("needs an authority to trust: the node's tls/ca.pem"))?;
                let name = self.server_name.clone().unwrap_or(host);
                let tls = ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)).domain_name(name);
                endpoint = endpoint.tls_config(tls.timeout(CONNECT_TIMEOUT)).map_err(|error| {
                    ClientError::Invalid(format!("cannot set up TLS for {url}: {}", root_cause(&error)))
                })?;
            }
            Some("http") if loopback || self.allow_plaintext => {}
            Some("http") => return Err(invalid("is plain text beyond this machine: use https://")),
            _ => return Err(invalid("must begin with https://")),
        }
        endpoint.connect().await.map_err(|error| {
            let cause = root_cause(&error);
            let hint = if cause.contains("UnknownIssuer") { "; trust the node's own tls/ca.pem" } else { "" };
            ClientError::Unreachable(format!("{url}: {cause}{hint}"))
        })
    }
}
