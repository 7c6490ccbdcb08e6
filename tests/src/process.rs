//! Running the binary.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

/// Only a hang takes this long, however busy the machine.
const PATIENCE: Duration = Duration::from_secs(120);

/// The `gridtally` that Cargo built beside this test.
pub fn binary() -> PathBuf {
    let test = std::env::current_exe().expect("a test knows its own path");
    let binary = test.ancestors().nth(2).expect("tests lie in target/PROFILE/deps").join("gridtally");
    assert!(binary.exists(), "{} is not built: list this test in cli/Cargo.toml", binary.display());
    binary
}

/// `gridtally` with the words of `line`, to run in `dir`. Single quotes keep words together.
pub fn command(dir: &Path, line: &str) -> Command {
    let mut command = Command::new(binary());
    for (part, is_quoted) in line.split('\'').zip([false, true].into_iter().cycle()) {
        command.args(if is_quoted { vec![part] } else { part.split_whitespace().collect() });
    }
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("GRIDTALLY_")) {
        command.env_remove(name);
    }
    command.current_dir(dir).stdin(Stdio::null());
    command
}

/// A command that has ended.
#[derive(Debug)]
#[must_use = "say how it should have ended"]
pub struct Ran {
    line: String,
    /// Its exit code; none if a signal ended it.
    pub code: Option<i32>,
    /// What it printed as its result.
    pub stdout: String,
    /// What else it printed.
    pub stderr: String,
}

impl Ran {
    /// Runs a command to its end.
    pub fn of(command: &mut Command) -> Self {
        let output = command.output().expect("the command starts");
        let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Self {
            line: format!("{:?}", command.get_args().collect::<Vec<_>>()),
            code: output.status.code(),
            stdout,
            stderr,
        }
    }

    /// Asserts the exit code, and returns all that it printed.
    #[track_caller]
    pub fn exits(&self, code: i32) -> String {
        assert_eq!(self.code, Some(code), "{}\n{}{}", self.line, self.stdout, self.stderr);
        format!("{}{}", self.stdout, self.stderr)
    }

    /// Asserts success, and returns the result.
    #[track_caller]
    pub fn ok(self) -> String {
        self.exits(0);
        self.stdout
    }

    /// Asserts the exit code, and returns the result as JSON.
    #[track_caller]
    pub fn json(self, code: i32) -> Value {
        self.exits(code);
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{}: {error} in {}", self.line, self.stdout))
    }

    /// Asserts a refusal with this code, such as `gate_closed`.
    #[track_caller]
    pub fn refused(self, code: &str) {
        let said = self.exits(3);
        assert!(said.contains(&format!("({code})")), "{}\n{said}", self.line);
    }
}

/// A command that runs on. Dropping it is `kill -9`.
pub struct Process {
    child: Child,
    lines: Receiver<String>,
    log: NamedTempFile,
}

impl Process {
    /// Starts a command.
    pub fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().expect("a temporary file");
        command.stdout(Stdio::piped()).stderr(log.reopen().expect("the temporary file"));
        let (mut child, (sender, lines)) = (command.spawn().expect("the command starts"), channel());
        let stdout = BufReader::new(child.stdout.take().expect("its output is piped"));
        std::thread::spawn(move || stdout.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { child, lines, log }
    }

    /// Waits for the next line of its standard output.
    #[track_caller]
    pub fn next_line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).unwrap_or_else(|why| panic!("no line came ({why}):\n{}", self.log()))
    }

    /// Its standard error so far.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap_or_default()
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).expect("the process is ours");
    }

    /// Waits for its end.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        let started = Instant::now();
        loop {
            if let Some(status) = self.child.try_wait().expect("the process is ours") {
                return status;
            }
            assert!(started.elapsed() < PATIENCE, "it does not end:\n{}", self.log());
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// Sends SIGTERM, and asserts that it ends with success.
    #[track_caller]
    pub fn terminate(mut self) {
        self.signal(Signal::TERM);
        let status = self.wait();
        assert!(status.success(), "{status}:\n{}", self.log());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("The log of process {}:\n{}", self.child.id(), self.log());
        }
    }
}
