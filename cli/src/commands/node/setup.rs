//! `node new`, `node id`, `node join` and `node peer`: one party's own node, set up with public keys alone.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use gridtally_node::config::{Config, DEFAULT_PORT, Listen, Peer};
use gridtally_node::{Genesis, Home, NodeId};
use serde_json::{Value, json};

use crate::access::{DEFAULT_DIR, dir_flag};
use crate::exit::{Exit, Failure, usage};
use crate::output::{Output, Table, facts};
use crate::typed;

const PEER_FORM: &str = "KEY[@HOST:PORT]";

#[derive(clap::Args)]
pub(crate) struct Dir {
    /// The node's directory
    #[arg(long, env = "GRIDTALLY_DIR", default_value = DEFAULT_DIR, global = true)]
    dir: PathBuf,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  gridtally node new --host node.coop.example")]
pub(crate) struct New {
    #[command(flatten)]
    dir: Dir,
    /// A name or address by which others reach this machine; repeat for more. Without one, the node is on loopback
    #[arg(long, value_parser = host)]
    host: Vec<String>,
    /// The API's port; peers connect to the next one
    #[arg(long, default_value_t = DEFAULT_PORT, value_parser = clap::value_parser!(u16).range(1..=65_533))]
    port: u16,
    /// Where to serve metrics and the dashboard, in plain text [default: loopback, two ports above the API]
    #[arg(long, value_name = "IP:PORT")]
    http: Option<SocketAddr>,
    /// Serve the dashboard there even beyond loopback, as behind a proxy that does the TLS
    #[arg(long, requires = "http")]
    allow_plaintext_dashboard: bool,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  gridtally node join genesis.pb --expect HASH --peer KEY@node.dso.example:7451")]
pub(crate) struct Join {
    #[command(flatten)]
    dir: Dir,
    /// The community's genesis. Read it first, with `gridtally genesis show`
    genesis: PathBuf,
    /// The genesis hash that the other parties have confirmed to you
    #[arg(long, value_name = "HASH", value_parser = typed::hex32)]
    expect: Option<[u8; 32]>,
    /// Another node, as its `node new` printed it; repeat for each. This node's own is passed over
    #[arg(long, value_name = PEER_FORM, value_parser = peer)]
    peer: Vec<Peer>,
}

#[derive(clap::Args)]
pub(crate) struct Peers {
    #[command(flatten)]
    dir: Dir,
    #[command(subcommand)]
    command: PeerCommand,
}

#[derive(clap::Subcommand)]
enum PeerCommand {
    /// Let a node connect, and so read the whole ledger; with an address, also dial it
    Add {
        /// The node. One that is listed already gets the new address
        #[arg(value_name = PEER_FORM, value_parser = peer)]
        peer: Peer,
    },
    /// Take a node off the list. A validator can still connect, until governors remove it
    Remove {
        /// Its key
        key: NodeId,
    },
    /// Show the list
    List,
}

fn host(text: &str) -> Result<String, &'static str> {
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    match text.parse::<IpAddr>() {
        Ok(ip) if ip.is_unspecified() => Err("name the address that others dial, not the one to listen on"),
        Err(_) if !text.split('.').all(is_label) => Err("expected a host name or an IP address, with no port"),
        _ => Ok(text.into()),
    }
}

fn peer(text: &str) -> Result<Peer, String> {
    let (key, address) = text.trim().split_once('@').map_or((text, None), |(key, address)| (key, Some(address)));
    let is_sound = |address: &str| {
        let parts = address.rsplit_once(':');
        let by_name =
            parts.is_some_and(|(name, port)| !name.contains(':') && host(name).is_ok() && port.parse::<u16>().is_ok());
        by_name || address.parse::<SocketAddr>().is_ok()
    };
    match address {
        Some(address) if !is_sound(address) => Err(format!("{address:?} is not of the form host:port")),
        _ => Ok(Peer { key: key.parse()?, address: address.map(Into::into) }),
    }
}

/// The address on which a node must listen to be reached by these names.
fn listen_ip(hosts: &[String]) -> IpAddr {
    let ips = || hosts.iter().filter_map(|host| host.parse::<IpAddr>().ok());
    let is_local = |host: &String| host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback());
    if hosts.iter().all(is_local) {
        ips().next().unwrap_or(Ipv4Addr::LOCALHOST.into())
    } else if ips().any(|ip| ip.is_ipv6()) {
        Ipv6Addr::UNSPECIFIED.into()
    } else {
        Ipv4Addr::UNSPECIFIED.into()
    }
}

pub(super) fn new(args: New, out: Output) -> Result<()> {
    let New { dir: Dir { dir }, host: hosts, port, http, allow_plaintext_dashboard } = args;
    let (mut config, ip) = (Config::on_loopback(port), listen_ip(&hosts));
    config.api.listen.set_ip(ip);
    config.peering = Some(Listen { listen: SocketAddr::new(ip, port + 1) });
    if let Some((listen, http)) = http.zip(config.http.as_mut()) {
        (http.listen, http.allow_plaintext) = (listen, allow_plaintext_dashboard);
    }
    let node = Home::create(&dir, &config, &hosts)?.id()?;

    let host = hosts.first().map_or("127.0.0.1", String::as_str);
    let host = if host.contains(':') { format!("[{host}]") } else { host.to_owned() };
    let (peer, url) = (format!("{node}@{host}:{}", port + 1), format!("https://{host}:{port}"));
    let ca = dir.join("tls/ca.pem").display().to_string();
    out.show(&json!({"dir": dir.to_string_lossy(), "node": node, "peer": peer, "url": url, "ca": ca}), || {
        let lines = [
            ("Key", node.to_string()),
            ("For other nodes", peer.clone()),
            ("For wallets", format!("{url}, with {ca}")),
        ];
        format!(
            "{}\n\nThese are public: share them. Keep node.key to yourself. Once you have the genesis:\n  \
             gridtally genesis show genesis.pb{flag}\n  gridtally node join genesis.pb --peer ...{flag}",
            facts(lines),
            flag = dir_flag(&dir)
        )
    })
}

fn existing(dir: &std::path::Path) -> Result<(Home, Config)> {
    let home = Home::new(dir);
    ensure!(home.config_path().exists(), "{} holds no node: make one with `gridtally node new`", dir.display());
    let config = home.config()?;
    Ok((home, config))
}

pub(super) fn id(Dir { dir }: Dir, out: Output) -> Result<()> {
    let node = existing(&dir)?.0.id()?;
    out.show(&json!({ "node": node }), || node)
}

fn list(config: &mut Config, peer: Peer) {
    match config.peers.iter_mut().find(|listed| listed.key == peer.key) {
        Some(listed) => *listed = peer,
        None => config.peers.push(peer),
    }
}

fn peers_json(config: &Config) -> Vec<Value> {
    config.peers.iter().map(|peer| json!({"node": peer.key, "address": peer.address})).collect()
}

pub(super) fn join(args: Join, out: Output) -> Result<()> {
    let ((home, mut config), genesis) = (existing(&args.dir.dir)?, Genesis::read(&args.genesis)?);
    let (own, ledger, founded) = (home.id()?, hex::encode(genesis.id()), genesis.message());
    if let Some(expected) = args.expect.filter(|expected| *expected != genesis.id()) {
        let message = format!("{} has the hash {ledger}, not {}", args.genesis.display(), hex::encode(expected));
        return Err(Failure::new(Exit::Unproven, message).into());
    }
    args.peer.into_iter().filter(|peer| peer.key != own).for_each(|peer| list(&mut config, peer));
    home.write_genesis(&genesis)?;
    home.write_config(&config)?;

    let votes = founded.validators.iter().any(|validator| validator.public_key == own.0);
    let is_dialled = |key: &[u8]| config.peers.iter().any(|peer| peer.key.0 == key && peer.address.is_some());
    if votes {
        for other in founded.validators.iter().filter(|it| it.public_key != own.0 && !is_dialled(&it.public_key)) {
            out.warn(format_args!("the validator {:?} has no address here, so it must dial this node", other.name));
        }
    } else if config.peers.is_empty() {
        out.warn("a follower needs a node to follow: name one with --peer");
    }
    let json = json!({"name": founded.name, "ledger_id": ledger, "node": own, "validator": votes, "peers": peers_json(&config)});
    out.show(&json, || {
        let part = if votes { "a founding validator" } else { "a follower, until governors make it a validator" };
        let lines = [("Community", founded.name.clone()), ("Ledger", ledger.clone()), ("This node", part.into())];
        let ask = if votes {
            String::new()
        } else {
            format!("Each of its peers must run:\n  gridtally node peer add {own}\n")
        };
        format!("{}\n\n{ask}Start it with:\n  gridtally node run{}", facts(lines), dir_flag(home.path()))
    })
}

pub(super) fn peers(args: Peers, out: Output) -> Result<()> {
    let (home, before) = existing(&args.dir.dir)?;
    let mut config = before.clone();
    match args.command {
        PeerCommand::Add { peer } if peer.key == home.id()? => return Err(usage("that is this node's own key")),
        PeerCommand::Add { peer } => list(&mut config, peer),
        PeerCommand::Remove { key } => {
            config.peers.retain(|peer| peer.key != key);
            ensure!(config != before, "{key} is not listed in {}", home.config_path().display());
        }
        PeerCommand::List => {}
    }
    if config != before {
        home.write_config(&config)?;
        out.note("Restart the node for this to take effect.");
    }
    let mut table = Table::new(["Key", "Address"]);
    for peer in &config.peers {
        table.row([peer.key.to_string(), peer.address.clone().unwrap_or_else(|| "it dials this node".into())]);
    }
    out.show(&peers_json(&config), || table.or("No peer is listed."))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_needs_a_whole_key_and_a_whole_address() {
        let address = |suffix: &str| peer(&format!("{}{suffix}", "ab".repeat(32))).map(|peer| peer.address);
        assert_eq!(address(""), Ok(None));
        for sound in ["node.example:7451", "127.0.0.1:7451", "[::1]:7451"] {
            assert_eq!(address(&format!("@{sound}")), Ok(Some(sound.into())));
        }
        for unsound in ["@", "@node.example", "@:7451", "@https://node.example:7451", "@::1:7451", "@a:99999", "ab"] {
            assert!(address(unsound).is_err(), "{unsound}");
        }
    }

    #[test]
    fn only_a_public_name_opens_the_node_to_other_machines() {
        let ip = |hosts: &[&str]| listen_ip(&hosts.iter().map(|&host| host.into()).collect::<Vec<_>>()).to_string();
        assert_eq!([ip(&[]), ip(&["localhost"]), ip(&["::1"])], ["127.0.0.1", "127.0.0.1", "::1"]);
        assert_eq!([ip(&["localhost", "node.example"]), ip(&["2001:db8::1"])], ["0.0.0.0", "::"]);
    }
}
