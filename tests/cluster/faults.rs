//! Each fault shows that it took hold, checks what must hold meanwhile, and takes its cause away.

use std::fs::{self, File};
use std::io::{ErrorKind, Read};
use std::os::unix::fs::PermissionsExt;

use gridtally_proto::v1::NodeState;

use crate::docker::{Cluster, FOLLOWER, NODES, Node, V1, V2, V3, V4, others, run};
use crate::invariants::export;
use crate::wait_until;
use crate::wallets::{Wallets, now_ms};

type Fault = fn(&Cluster, &Wallets);

/// The last one leaves other validators than it found.
pub(crate) const ALL: [(&str, Fault); 12] = [
    ("kill a validator", kill_one),
    ("kill all at once", kill_all),
    ("split 2-2", split_evenly),
    ("split 3-1", isolate_one),
    ("pause one", pause_one),
    ("restart all in turn", restart_in_turn),
    ("wipe one", wipe_one),
    ("restore one from an export", restore_one),
    ("corrupt one's store", corrupt_one),
    ("fill one's disk", fill_disk),
    ("skew one's clock", skew_clock),
    ("change the validators", change_validators),
];

const SKEW_MS: i64 = 600_000;

fn kill_one(cluster: &Cluster, wallets: &Wallets) {
    cluster.docker("kill", &[V1]);
    wallets.trade_at(&others(&[V1]));
    cluster.docker("start", &[V1]);
}

/// Behind Docker's back, so that the compose file's restart policy must bring them back.
fn kill_all(cluster: &Cluster, _: &Wallets) {
    let pids = NODES.map(|node| cluster.pid(node));
    run("bash", &["-c", &format!("kill -9 {}", pids.join(" "))]);
    for (node, old) in NODES.into_iter().zip(pids) {
        wait_until("Docker restarts it", || {
            ![old.as_str(), "0"].contains(&cluster.inspect(node, "{{.State.Pid}}").as_str())
        });
    }
}

fn height_without_quorum(cluster: &Cluster, node: Node) -> u64 {
    cluster.status_when(node, "says that it has no quorum", |status| status.state() == NodeState::NoQuorum).height
}

fn split_evenly(cluster: &Cluster, _: &Wallets) {
    let validators = [V1, V2, V3, V4];
    cluster.cut_off(&[V1, V2]);
    let at_the_cut = validators.map(|node| cluster.status(node).height).into_iter().max().unwrap();
    for node in validators {
        // The votes for one block may have crossed already.
        assert!(height_without_quorum(cluster, node) <= at_the_cut + 1, "{node} commits without a quorum");
    }
    cluster.reconnect(&[V1, V2]);
}

fn isolate_one(cluster: &Cluster, wallets: &Wallets) {
    cluster.cut_off(&[V4]);
    let at_the_cut = [V1, V2, V3, V4].map(|node| cluster.status(node).height).into_iter().max().unwrap();
    wallets.trade_at(&others(&[V4]));
    assert!(height_without_quorum(cluster, V4) <= at_the_cut + 1, "{V4} commits alone");
    cluster.reconnect(&[V4]);
}

fn pause_one(cluster: &Cluster, wallets: &Wallets) {
    cluster.docker("pause", &[V2]);
    wallets.trade_at(&others(&[V2]));
    cluster.status_when(V1, "gives up on it", |status| status.peers.iter().any(|peer| peer.name == V2 && !peer.linked));
    cluster.docker("unpause", &[V2]);
}

fn restart_in_turn(cluster: &Cluster, _: &Wallets) {
    for node in NODES {
        cluster.docker("stop", &[node]);
        assert_eq!(cluster.inspect(node, "{{.State.ExitCode}}"), "0", "{node} did not stop cleanly");
        cluster.docker("start", &[node]);
        cluster.status_when(node, "is ready again", |status| status.state() == NodeState::Ready);
    }
}

fn wipe_one(cluster: &Cluster, wallets: &Wallets) {
    cluster.docker("kill", &[V3]);
    fs::remove_dir_all(cluster.home(V3).join("data")).unwrap();
    wallets.trade_at(&others(&[V3]));
    cluster.docker("start", &[V3]);
}

fn restore_one(cluster: &Cluster, _: &Wallets) {
    cluster.docker("kill", &[FOLLOWER]);
    fs::remove_dir_all(cluster.home(FOLLOWER).join("data")).unwrap();
    let backup = export(cluster, V1);
    fs::set_permissions(&backup, fs::Permissions::from_mode(0o644)).unwrap();
    cluster.run_beside(FOLLOWER, &backup, &["ledger", "import", "/given"]);
    let restored = export(cluster, FOLLOWER);
    assert!(fs::read(restored).unwrap() == fs::read(backup).unwrap(), "the import lost something");
    cluster.docker("start", &[FOLLOWER]);
}

fn corrupt_one(cluster: &Cluster, _: &Wallets) {
    cluster.docker("kill", &[V4]);
    let data = cluster.home(V4).join("data");
    for name in ["blocks.log", "records.log", "state/db", "consensus.wal"] {
        let mut bytes = fs::read(data.join(name)).unwrap();
        let middle = bytes.len() / 2;
        bytes[middle..].iter_mut().take(256).for_each(|byte| *byte = !*byte);
        fs::write(data.join(name), bytes).unwrap();
    }
    cluster.docker("start", &[V4]);
    wait_until("it says what is damaged", || cluster.log(V4).contains("blocks.log is damaged"));
}

fn fill_disk(cluster: &Cluster, wallets: &Wallets) {
    const MOVE_TO_A_SMALL_DISK: &str =
        r#"cd "$0" && mv data old && mkdir data && mount -t tmpfs -o size=128m small data && cp -a old/. data"#;
    let home = cluster.home(V2);
    cluster.docker("stop", &[V2]);
    run("bash", &["-c", MOVE_TO_A_SMALL_DISK, home.to_str().unwrap()]);
    cluster.docker("start", &[V2]);
    wallets.trade_at(&[V2]);

    let path = home.join("data/ballast");
    let mut ballast = File::create(&path).unwrap();
    let mut fill = || {
        let full = std::io::copy(&mut std::io::repeat(1).take(256 << 20), &mut ballast).unwrap_err();
        assert_eq!(full.kind(), ErrorKind::StorageFull);
    };
    // The node frees a little now and then, as when it begins a new consensus log.
    wait_until("it says that its disk is full", || {
        fill();
        cluster.log(V2).contains("the disk is full")
    });
    wallets.trade_at(&others(&[V2]));
    drop(ballast);
    fs::remove_file(path).unwrap();
}

fn skew_clock(cluster: &Cluster, wallets: &Wallets) {
    let rejections = || cluster.log(V1).matches("one clock is wrong").count();
    for skew_ms in [SKEW_MS, -SKEW_MS] {
        let before = rejections();
        cluster.skew_clock(skew_ms);
        // The ledger's time never goes back, so a slow clock shows only in what its node makes of the others' blocks.
        match skew_ms > 0 {
            true => wait_until("the others reject its block", || rejections() > before),
            false => wait_until("it says that a clock is wrong", || cluster.log(V3).contains("one clock is wrong")),
        }
        wallets.trade_at(&NODES);
        assert!(cluster.status(V1).block_time_ms <= now_ms(), "a block from the future was committed");
    }
    cluster.skew_clock(0);
}

/// The follower takes the place of validator 1, by the votes of two of the three governors.
fn change_validators(cluster: &Cluster, wallets: &Wallets) {
    let govern = |line: String| cluster.community.json(&format!("governor {line} --wait 180"));
    let newcomer = hex::encode(cluster.status(FOLLOWER).node);
    for motion in [format!("add-validator {newcomer} --name newcomer"), format!("remove-validator {V1}")] {
        let proposed = govern(format!("propose {motion}"));
        assert_eq!(proposed["passed"], false, "one governor decides alone");
        assert_eq!(govern(format!("approve {} --key governors/keys/governor-2.key", proposed["id"]))["passed"], true);
    }
    cluster.status_when(FOLLOWER, "votes", |status| status.validator);
    cluster.status_when(V1, "only follows", |status| !status.validator);

    // Two of the first four are no quorum, so these blocks need the newcomer's vote.
    cluster.docker("kill", &[V1, V2]);
    wallets.trade_at(&others(&[V1, V2]));
    cluster.docker("start", &[V1, V2]);
}
