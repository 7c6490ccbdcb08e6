//! The containers, and what can be done to them from outside.

use std::net::TcpListener;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use gridtally_node::client::{Client, Endpoint};
use gridtally_proto::v1 as pb;
use gridtally_tests::{Community, Ran, binary, repository};
use tokio::runtime::Runtime;

use crate::wait_for;

/// A service of the compose file.
pub(crate) type Node = &'static str;

pub(crate) const V1: Node = "validator-1";
pub(crate) const V2: Node = "validator-2";
pub(crate) const V3: Node = "validator-3";
pub(crate) const V4: Node = "validator-4";
pub(crate) const FOLLOWER: Node = "follower";
pub(crate) const NODES: [Node; 5] = [V1, V2, V3, V4, FOLLOWER];

const STATUS_TIMEOUT: Duration = Duration::from_secs(5);

/// Waits for its input to close, which happens however the test ends, and then removes all that the test made.
const JANITOR: &str = r#"
read -r
for volume in $(docker volume ls --quiet --filter "label=com.docker.compose.project=$COMPOSE_PROJECT_NAME"); do
    umount --lazy "$(docker volume inspect --format '{{.Mountpoint}}' "$volume")/data" 2>/dev/null
done
deploy/compose down --volumes --timeout 0 --rmi all 2>/dev/null
"#;

pub(crate) fn others(left_out: &[Node]) -> Vec<Node> {
    NODES.into_iter().filter(|node| !left_out.contains(node)).collect()
}

#[track_caller]
pub(crate) fn run(program: &str, arguments: &[&str]) -> String {
    Ran::of(Command::new(program).args(arguments)).ok().trim().to_owned()
}

/// The names and ports that keep one run's cluster apart from any other on the machine.
struct Project {
    name: String,
    port_prefix: u16,
}

impl Project {
    fn new() -> Self {
        let is_free =
            |prefix: &u16| (50..100).all(|port| TcpListener::bind(("127.0.0.1", 100 * prefix + port)).is_ok());
        let port_prefix = (80..100).cycle().skip(std::process::id() as usize % 20).take(20).find(is_free);
        Self { name: format!("gridtally-test-{}", std::process::id()), port_prefix: port_prefix.expect("free ports") }
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(repository("")).env("COMPOSE_FILE", "deploy/compose.yaml:tests/cluster/faults.yaml");
        command.env("COMPOSE_PROJECT_NAME", &self.name).env("GRIDTALLY_IMAGE", &self.name);
        command.env("GRIDTALLY_PORT_PREFIX", self.port_prefix.to_string());
        command
    }
}

pub(crate) struct Cluster {
    project: Project,
    janitor: Child,
    /// The accounts' side: their keys, and the binary outside any container.
    pub(crate) community: Community,
    pub(crate) runtime: Runtime,
}

impl Cluster {
    /// Runs `deploy/up`, for a ledger on which two of three governors decide.
    pub(crate) fn up() -> Self {
        let project = Project::new();
        let janitor = project.command("bash").args(["-c", JANITOR]).stdin(Stdio::piped()).process_group(0).spawn();
        let (community, runtime) = (Community::empty(), Runtime::new().unwrap());
        let cluster = Self { project, janitor: janitor.unwrap(), community, runtime };

        let mut up = cluster.project.command(repository("deploy/up"));
        up.arg("--binary").arg(binary()).arg("--dir").arg(cluster.community.path("community"));
        up.args(["--", "--orders-per-hour", "100000", "--open-orders", "1000"]);
        for governor in ["governor-2", "governor-3"] {
            let made = cluster.community.json(&format!("wallet key new {governor} --dir governors"));
            up.arg(format!("--account={governor}={}:governor", made["public_key"].as_str().unwrap()));
        }
        Ran::of(&mut up).ok();
        for node in NODES {
            let status = std::fs::read_to_string(format!("/proc/{}/status", cluster.pid(node))).unwrap();
            assert!(status.contains("Uid:\t7450\t7450"), "{node} runs as another user:\n{status}");
        }
        cluster
    }

    fn container(&self, node: Node) -> String {
        let project = format!("label=com.docker.compose.project={}", self.project.name);
        run("docker", &["ps", "-aq", "-f", &project, "-f", &format!("label=com.docker.compose.service={node}")])
    }

    /// One Docker command, such as `kill`, on several containers at once.
    pub(crate) fn docker(&self, verb: &str, nodes: &[Node]) {
        Ran::of(Command::new("docker").arg(verb).args(nodes.iter().map(|node| self.container(node)))).ok();
    }

    pub(crate) fn inspect(&self, node: Node, template: &str) -> String {
        run("docker", &["inspect", "--format", template, &self.container(node)])
    }

    pub(crate) fn pid(&self, node: Node) -> String {
        let pid = self.inspect(node, "{{.State.Pid}}");
        assert_ne!(pid, "0", "{node} is not running");
        pid
    }

    /// Runs `gridtally` in a container of its own, on a node's volume, with a file of this machine as `/given`.
    pub(crate) fn run_beside(&self, node: Node, given: &Path, arguments: &[&str]) {
        let (mount, container) = (format!("{}:/given:ro", given.display()), self.container(node));
        let docker = ["run", "--rm", "--network=none", "--volumes-from", &container, "-v", &mount, &self.project.name];
        run("docker", &[&docker, arguments].concat());
    }

    /// The node's directory, as this machine sees it.
    pub(crate) fn home(&self, node: Node) -> PathBuf {
        run("docker", &["volume", "inspect", "--format", "{{.Mountpoint}}", &format!("{}_{node}", self.project.name)])
            .into()
    }

    pub(crate) fn log(&self, node: Node) -> String {
        Ran::of(Command::new("docker").args(["logs", &self.container(node)])).stderr
    }

    /// Gives validator 3 a new container, whose clock is so far ahead.
    pub(crate) fn skew_clock(&self, skew_ms: i64) {
        let mut compose = self.project.command(repository("deploy/compose"));
        Ran::of(compose.env("SKEW_MS", skew_ms.to_string()).args(["up", "--detach", V3])).ok();
    }

    /// Silently drops all packets between these nodes and the rest. Wallets still reach every node.
    pub(crate) fn cut_off(&self, nodes: &[Node]) {
        let address = |node: &Node| self.inspect(node, "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}");
        let rest = others(nodes).iter().map(address).collect::<Vec<_>>().join(", ");
        let chain =
            |hook, end| format!("chain {hook} {{ type filter hook {hook} priority 0; ip {end} {{ {rest} }} drop; }}");
        let table = format!("table ip partition {{ {}; {}; }}", chain("input", "saddr"), chain("output", "daddr"));
        nodes.iter().for_each(|node| self.nft(node, &table));
    }

    pub(crate) fn reconnect(&self, nodes: &[Node]) {
        nodes.iter().for_each(|node| self.nft(node, "delete table ip partition"));
    }

    fn nft(&self, node: Node, rules: &str) {
        run("nsenter", &["--net", "--target", &self.pid(node), "nft", rules]);
    }

    pub(crate) fn endpoint(&self, node: Node) -> Endpoint {
        let place = NODES.iter().position(|other| *other == node).unwrap();
        let authorities = std::fs::read(self.community.path("community/ca.pem")).unwrap();
        Endpoint::new(&format!("https://127.0.0.1:{}{}0", self.project.port_prefix, 5 + place))
            .with_authority(authorities)
    }

    fn try_status(&self, node: Node) -> Option<pb::NodeStatus> {
        let ask = async { Client::connect(&self.endpoint(node)).await?.status().await };
        self.runtime.block_on(async { tokio::time::timeout(STATUS_TIMEOUT, ask).await }).ok()?.ok()
    }

    /// Waits until the node's status is as wanted.
    #[track_caller]
    pub(crate) fn status_when(
        &self,
        node: Node,
        what: &str,
        wanted: impl Fn(&pb::NodeStatus) -> bool,
    ) -> pb::NodeStatus {
        wait_for(&format!("{node} {what}"), || self.try_status(node).filter(&wanted))
    }

    #[track_caller]
    pub(crate) fn status(&self, node: Node) -> pb::NodeStatus {
        self.status_when(node, "answers", |_| true)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for node in NODES.into_iter().filter(|_| std::thread::panicking()) {
            let log = self.log(node);
            let lines: Vec<_> = log.lines().collect();
            eprintln!("The end of the log of {node}:\n{}\n", lines[lines.len().saturating_sub(30)..].join("\n"));
        }
        // This closes its input.
        let _ = self.janitor.wait();
    }
}
