//! Crashes and damage on disk.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::Duration;

use gridtally_proto::v1 as pb;

use super::community::*;
use crate::Node;

/// A stopped node that has lived a day, and its last status.
async fn stopped_after_a_day() -> (Community, pb::NodeStatus) {
    let mut community = Community::start(1).await;
    community.live_a_day().await;
    let status = community.shared(0).status();
    community.stop_node(0).await;
    (community, status)
}

fn data(community: &Community, index: usize, name: &str) -> PathBuf {
    community.homes[index].data_path().join(name)
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn flip_the_middle(bytes: &mut [u8]) {
    bytes[bytes.len() / 2] ^= 0x55;
}

/// Changes the state in a way that sled itself finds nothing wrong with.
fn replace_first_page(dir: &Path, bytes: Option<&[u8]>) {
    // The stopped node's sled may hold its lock for a moment yet.
    let db = (0..500)
        .find_map(|_| sled::open(dir.join("state")).inspect_err(|_| sleep(Duration::from_millis(10))).ok())
        .unwrap();
    assert!(db.fetch_and_update(b"p", |_| bytes).unwrap().is_some());
    db.flush().unwrap();
}

/// Starts a node as `node run` would: again, if its first read through the store finds damage.
async fn start_and_repair(community: &mut Community, index: usize) -> anyhow::Result<()> {
    let mut node = Node::start(&community.homes[index]).await?;
    tokio::task::block_in_place(|| node.shared.store.scrub());
    if node.status().state() == pb::NodeState::Halted {
        assert!(node.stop().await.unwrap_err().needs_rebuild());
        node = Node::start(&community.homes[index]).await?;
    }
    community.nodes[index] = Some(node);
    Ok(())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn whatever_is_derived_is_rebuilt_and_a_torn_block_is_dropped() {
    let (mut community, before) = stopped_after_a_day().await;
    type Harm = fn(&Path);
    let harms: [Harm; 9] = [
        |dir| fs::remove_dir_all(dir.join("state")).unwrap(),
        |dir| edit(&dir.join("state/db"), |bytes| bytes.iter_mut().step_by(97).for_each(|byte| *byte ^= 0x55)),
        |dir| replace_first_page(dir, None),
        |dir| replace_first_page(dir, Some(b"a balance of any choosing")),
        |dir| fs::remove_file(dir.join("records.log")).unwrap(),
        |dir| edit(&dir.join("records.log"), |bytes| flip_the_middle(bytes)),
        |dir| edit(&dir.join("blocks.log"), |bytes| bytes[60] ^= 1),
        |dir| edit(&dir.join("blocks.log"), |bytes| bytes.extend_from_within(20..60)),
        |dir| edit(&dir.join("blocks.log"), |bytes| bytes.extend([0; 4096])),
    ];
    let mut seen = None;
    for (n, harm) in harms.into_iter().enumerate() {
        harm(&community.homes[0].data_path());
        start_and_repair(&mut community, 0).await.unwrap();
        assert_eq!(community.shared(0).status().block_hash, before.block_hash, "harm {n}");
        let auditor = community.session(0, "auditor").await;
        let accounts = auditor.admin().list_accounts(pb::ListAccountsRequest::default()).await.unwrap().into_inner();
        let now = (accounts, auditor.records(Default::default()).await.unwrap());
        assert_eq!(*seen.get_or_insert_with(|| now.clone()), now, "harm {n}");
        community.stop_node(0).await;
    }
    assert_eq!(community.audit(0).height, before.height);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lone_node_refuses_to_forget_blocks_until_an_export_restores_them() {
    let (mut community, before) = stopped_after_a_day().await;
    let backup = community.export(0);
    let harms: [fn(&mut Vec<u8>); 2] = [|bytes| flip_the_middle(bytes), |bytes| bytes.truncate(bytes.len() - 9)];
    for harm in harms {
        edit(&data(&community, 0, "blocks.log"), harm);
        for _ in 0..2 {
            let error = start_and_repair(&mut community, 0).await.unwrap_err();
            assert!(error.to_string().contains("ledger import"), "{error:#}");
        }
        assert_eq!(crate::import(&community.homes[0], &backup, |_| ()).unwrap().block_hash.to_vec(), before.block_hash);
        start_and_repair(&mut community, 0).await.unwrap();
        community.stop_node(0).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_running_node_mends_its_block_log_from_its_peers() {
    let mut community = Community::start(2).await;
    community.live_a_day().await;
    let height = community.agreed().await;
    community.stop_node(1).await;
    edit(&data(&community, 1, "blocks.log"), |bytes| flip_the_middle(bytes));
    let damaged = community.dir.path().join("damaged.export");
    assert!(crate::export(&community.homes[1], &damaged).is_err() && !damaged.exists());

    let mended = async {
        eventually("the log is mended", || {
            crate::export(&community.homes[1], &damaged).is_ok_and(|it| it.height == height)
        })
        .await;
        apply(&community.session(0, "manager").await, relabel("needs both votes")).await;
    };
    Node::run(&community.homes[1], mended).await.unwrap();
    assert!(community.audit(1).height >= height);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn files_of_a_newer_release_are_refused_and_left_alone() {
    let (community, _) = stopped_after_a_day().await;
    let home = &community.homes[0];
    for name in ["data/blocks.log", "data/records.log", "node.toml", "node.key"] {
        let path = home.path().join(name);
        let original = fs::read(&path).unwrap();
        edit(&path, |bytes| if name.ends_with(".log") { bytes[16] = 2 } else { bytes["version = ".len()] = b'2' });
        let newer = fs::read(&path).unwrap();
        let Err(error) = Node::start(home).await else { panic!("{name} was accepted") };
        assert!(format!("{error:#}").contains("upgrade gridtally") && format!("{error:#}").contains(name), "{error:#}");
        assert_eq!(fs::read(&path).unwrap(), newer);
        fs::write(&path, original).unwrap();
    }
}

#[test]
fn a_config_reads_the_same_as_windows_saves_it_and_names_a_slip() {
    let community = Community::found(genesis(), 2);
    let home = &community.homes[0];
    let (config, text) = (home.config().unwrap(), fs::read_to_string(home.config_path()).unwrap());
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    for bytes in [windows.clone().into_bytes(), windows.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        fs::write(home.config_path(), bytes).unwrap();
        assert_eq!(home.config().unwrap(), config);
    }
    fs::write(home.config_path(), text.replace("mempool_mb", "mempool_mbs")).unwrap();
    let line = text.lines().position(|line| line.starts_with("mempool_mb")).unwrap() + 1;
    assert!(format!("{:#}", home.config().unwrap_err()).contains(&format!("line {line}: unknown field `mempool_mbs`")));
    assert!(
        crate::found(home.path(), genesis(), 1, crate::Ports::Free)
            .unwrap_err()
            .to_string()
            .contains("already holds a node")
    );
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_validator_with_a_damaged_consensus_log_sits_out_one_block() {
    let mut community = Community::start(4).await;
    let manager = community.session(0, "manager").await;
    apply(&manager, relabel(0)).await;
    community.agreed().await;
    community.stop_node(3).await;
    edit(&data(&community, 3, "consensus.wal"), |bytes| bytes[..4].fill(0xff));
    community.start_node(3).await;
    eventually("it is linked", || community.shared(3).status().state() == pb::NodeState::Ready).await;

    let height = apply(&manager, relabel(1)).await.height;
    community.agreed().await;
    let certificate = community.shared(0).store.header(height).unwrap().certificate.unwrap();
    assert!(certificate.precommits.iter().all(|precommit| precommit.validator != community.shared(3).id.0));
    assert_eq!(community.shared(3).metrics.fetched_blocks.get(), 1);
    community.stop_node(2).await;
    apply(&manager, relabel("needs its vote")).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_lone_validator_that_lost_blocks_gets_them_from_its_follower_before_it_signs() {
    let mut community = Community::found(genesis(), 1);
    let follower = community.add_node();
    let listed = crate::config::Peer { key: community.homes[follower].id().unwrap(), address: None };
    community.configure(0, |config| config.peers.push(listed));
    let mut community = community.started().await;
    community.live_a_day().await;
    let height = community.agreed().await;
    community.stop_node(follower).await;
    community.stop_node(0).await;

    edit(&data(&community, 0, "blocks.log"), |bytes| bytes.truncate(bytes.len() / 2));
    community.start_node(0).await;
    eventually("it says what it lacks", || community.shared(0).status().detail.contains("lost blocks")).await;
    community.start_node(follower).await;
    community.agreed().await;
    assert_eq!(apply(&community.session(0, "manager").await, relabel("next")).await.height, height + 1);
    community.agreed().await;
}
