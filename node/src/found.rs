//! Founding a community on one machine.

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use ed25519_dalek::SigningKey;
use gridtally_proto::v1 as pb;
use rand::Rng;

use crate::config::{Config, Peer};
use crate::home::Authority;
use crate::{Genesis, Home, NodeId};

const MAX_LOCAL_VALIDATORS: usize = 50;
/// Each node takes three ports, and the next node starts this much higher.
const PORT_STEP: u16 = 10;

/// Which ports the nodes of a local community take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ports {
    /// The first node takes this port and the next two; each further node starts ten higher.
    From(u16),
    /// Any that are free now.
    Free,
}

/// Founds a ledger whose validators all run on loopback, and returns their directories.
///
/// `dir` is the first one's; the others are `dir/validators/2` and so on. They take the place of any validators
/// in `genesis`, and share one certificate authority. If the genesis is unsound, nothing is written.
pub fn found(dir: &Path, mut genesis: pb::Genesis, validators: usize, ports: Ports) -> Result<Vec<Home>> {
    ensure!((1..=MAX_LOCAL_VALIDATORS).contains(&validators), "choose 1 to {MAX_LOCAL_VALIDATORS} validators");
    let dir_of = |index: usize| if index == 0 { dir.into() } else { dir.join(format!("validators/{}", index + 1)) };
    (0..validators).try_for_each(|index| Home::new(dir_of(index)).ensure_vacant())?;

    let keys: Vec<SigningKey> = (0..validators).map(|_| SigningKey::generate(&mut rand::rngs::OsRng)).collect();
    let validator = |(key, n)| pb::Validator { public_key: NodeId::of(key).0.to_vec(), name: format!("validator-{n}") };
    genesis.validators = keys.iter().zip(1..).map(validator).collect();
    let genesis = Genesis::new(&genesis)?;

    let span = PORT_STEP * validators as u16;
    let first_port = match ports {
        Ports::From(port) => port,
        Ports::Free => free_ports(span)?,
    };
    ensure!(
        first_port > 0 && first_port.checked_add(span).is_some(),
        "{validators} nodes do not fit from port {first_port}"
    );
    let configs: Vec<Config> =
        (0..validators as u16).map(|n| Config::on_loopback(first_port + n * PORT_STEP)).collect();
    let peer = |index: usize| Peer {
        key: NodeId::of(&keys[index]),
        address: configs[index].peering.map(|peering| peering.listen.to_string()),
    };
    let authority = Authority::new()?;
    let create = |index: usize| {
        let mut config = configs[index].clone();
        config.peers = (0..validators).filter(|other| *other != index).map(peer).collect();
        let home = Home::create_with(dir_of(index), &config, &keys[index], &authority, &[])?;
        home.write_genesis(&genesis)?;
        Ok(home)
    };
    (0..validators).map(create).collect()
}

/// The first of `count` free ports, below the range from which systems give ports to outgoing connections.
pub(crate) fn free_ports(count: u16) -> Result<u16> {
    let is_free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    (0..100)
        .map(|_| rand::thread_rng().gen_range(10_000..32_000))
        .find(|&first: &u16| (first..first + count).all(is_free))
        .context("cannot find free ports on loopback")
}
