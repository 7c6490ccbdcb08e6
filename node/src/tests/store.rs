//! Crashes and damage on disk.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::Duration;

use gridtally_ledger::Source;
use gridtally_proto::v1::{self as pb, action::Kind};
use rand::{RngCore, SeedableRng, rngs::StdRng};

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

/// Each day's readings of both meters, which fill a page in some days. Every stop saves the state.
async fn report_days(community: &mut Community, days: std::ops::Range<i64>, import_wh: u32) {
    start_and_repair(community, 0).await.unwrap();
    let to_ms = (MIDNIGHT + 24 * HOUR * days.end) * 1_000;
    if to_ms > community.shared(0).store.tip().time_ms {
        apply(&community.session(0, "manager").await, Kind::AdvanceClock(pb::AdvanceClock { to_ms })).await;
        community.agreed().await;
    }
    for member in ["attic", "barn"] {
        let readings = pb::SubmitReadings {
            meter: format!("{member}-meter"),
            start: MIDNIGHT + 24 * HOUR * days.start,
            import_wh: vec![import_wh; 24 * days.clone().count()],
            ..Default::default()
        };
        apply(&community.session(0, "meter").await, Kind::SubmitReadings(readings)).await;
    }
    community.agreed().await;
    community.stop_node(0).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn archived_days_can_be_corrected_and_are_rebuilt_if_damaged() {
    let mut community = Community::found(genesis(), 1);
    for first in (0..160).step_by(20) {
        report_days(&mut community, first..first + 20, 900).await;
    }
    let archive = data(&community, 0, "pages.log");
    assert!(archive.metadata().unwrap().len() > 500, "nothing was archived");

    type Harm = fn(&Path);
    let harms: [Harm; 5] = [
        |_| (),
        |path| edit(path, |bytes| bytes.extend(b"half a page")),
        |path| edit(path, |bytes| bytes[20..].iter_mut().step_by(50).for_each(|byte| *byte ^= 0x55)),
        |path| edit(path, |bytes| bytes.truncate(30)),
        |path| fs::remove_file(path).unwrap(),
    ];
    let whole = community.dir.path().join("whole");
    let copy = |from: &Path, to: &Path| {
        let _ = fs::remove_dir_all(to);
        assert!(std::process::Command::new("cp").arg("-a").args([from, to]).status().unwrap().success());
    };
    copy(&community.homes[0].data_path(), &whole);
    for (n, harm) in harms.into_iter().enumerate() {
        copy(&whole, &community.homes[0].data_path());
        harm(&archive);
        report_days(&mut community, 1..2, 1_000).await;
        start_and_repair(&mut community, 0).await.unwrap();
        let balance = community.session(0, "barn").await.account().await.unwrap().balance.unwrap();
        assert_eq!(balance.balance_micro, -24 * (159 * 900 + 1_000) * 300, "harm {n}");
        community.stop_node(0).await;
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_node_goes_on_in_the_compact_copy_of_its_database() {
    let mut community = Community::start(1).await;
    // Rows that the ledger never reads, and that a rebuild would lose.
    let mut ballast = vec![0; 1 << 20];
    StdRng::seed_from_u64(9).fill_bytes(&mut ballast);
    (0..10).for_each(|n| community.shared(0).store.falsify(&[0xff, n], ballast.clone()));
    apply(&community.session(0, "manager").await, relabel(0)).await;
    eventually("the old one is gone", || !data(&community, 0, "state").exists()).await;
    community.live_a_day().await;
    let before = community.shared(0).status();
    community.stop_node(0).await;

    start_and_repair(&mut community, 0).await.unwrap();
    assert_eq!(community.shared(0).status().state_hash, before.state_hash);
    assert!(community.shared(0).store.read(|state| state.get(&[0xff, 9])).unwrap() == Ok(Some(ballast)));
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
    for name in ["data/blocks.log", "data/records.log", "data/pages.log", "node.toml", "node.key"] {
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

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_consensus_log_whose_header_belies_its_open_votes_is_set_aside() {
    let mut community = Community::start(2).await;
    apply(&community.session(0, "manager").await, relabel(0)).await;
    community.agreed().await;
    community.stop_node(1).await;
    community.stop_node(0).await;

    // Without its blocks, the votes in its log are on a height that it has not seen decided.
    let (log, aside) = (data(&community, 0, "consensus.wal"), data(&community, 0, "consensus.damaged"));
    for is_damaged in [false, true] {
        let mut bytes = fs::read(&log).unwrap();
        // The last byte of the header's height.
        bytes[11] ^= u8::from(is_damaged) << 6;
        fs::remove_dir_all(community.homes[0].data_path()).unwrap();
        fs::create_dir(community.homes[0].data_path()).unwrap();
        fs::write(&log, bytes).unwrap();
        community.start_node(0).await;
        assert_eq!(aside.exists(), is_damaged);
        community.stop_node(0).await;
    }
}
