//! The shape of every command's `--json`. `json.txt` is both the tour that runs them and the record of their shapes.

use std::collections::{BTreeSet, HashMap};

use gridtally_node::client::{Client, Endpoint};
use gridtally_tests::{Community, Process, repository};
use serde_json::{Value, json};

/// Commands whose result is a file in a format of its own, with or without `--json`.
const WITHOUT_JSON: [&str; 1] = ["completions"];
const INDENT: &str = "    ";

/// A line of `json.txt`, with the shape below it if it is a command.
struct Step {
    line: String,
    shape: BTreeSet<String>,
}

fn steps() -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    for line in super::baseline("json.txt").lines() {
        match line.strip_prefix(INDENT) {
            Some(field) => _ = steps.last_mut().unwrap().shape.insert(field.into()),
            None => steps.push(Step { line: line.into(), shape: BTreeSet::new() }),
        }
    }
    steps
}

/// Adds `path: type` for each value that holds no other.
fn trace(path: &str, value: &Value, shape: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(fields) if !fields.is_empty() => {
            return fields.iter().for_each(|(name, field)| trace(&format!("{path}.{name}"), field, shape));
        }
        Value::Array(items) if !items.is_empty() => {
            return items.iter().for_each(|item| trace(&format!("{path}[]"), item, shape));
        }
        Value::Object(_) => "object",
        Value::Array(_) => "array",
        Value::String(_) => "string",
        Value::Number(_) => "number",
        Value::Bool(_) => "boolean",
        Value::Null => "null",
    };
    shape.insert(format!("{path}: {kind}"));
}

/// A null may have become a value, and an empty list or object may have been filled.
fn is_kept(promise: &str, shape: &BTreeSet<String>) -> bool {
    let (path, kind) = promise.rsplit_once(": ").unwrap();
    let continuations: &[&str] = match kind {
        "null" => &[":", ".", "["],
        "array" => &["["],
        "object" => &["."],
        _ => &[],
    };
    let goes_on = |found: &String| {
        found.strip_prefix(path).is_some_and(|rest| continuations.iter().any(|it| rest.starts_with(it)))
    };
    shape.contains(promise) || shape.iter().any(goes_on)
}

struct Tour {
    community: Community,
    running: Vec<Process>,
    /// The latest value of each field that any command has printed.
    fields: HashMap<String, String>,
}

impl Tour {
    fn new() -> Self {
        let fields = [("repository".into(), repository("").display().to_string())].into();
        Self { community: Community::empty(), running: Vec::new(), fields }
    }

    /// Runs a line if it is a command, and returns the shape of what that printed.
    async fn take(&mut self, line: &str) -> BTreeSet<String> {
        let Some((sign @ ("$" | "!" | "&"), command)) = line.split_once(' ') else { return BTreeSet::new() };
        let fill = |command: String, (name, value): (&String, &String)| command.replace(&format!("{{{name}}}"), value);
        let command = self.fields.iter().fold(format!("--json {command}"), fill);
        let mut shape = BTreeSet::new();
        let printed = match sign {
            "$" => self.community.run(&command).ok(),
            "!" => {
                let failed = self.community.run(&command);
                shape.insert(format!("exit code: {}", failed.code.filter(|code| *code != 0).expect("it should fail")));
                failed.stdout
            }
            _ => {
                self.running.push(Process::spawn(&mut self.community.command(&command)));
                self.running.last().unwrap().next_line()
            }
        };
        assert!(!printed.trim().is_empty(), "{line} printed nothing");
        for value in serde_json::Deserializer::from_str(&printed).into_iter() {
            let value: Value = value.unwrap_or_else(|error| panic!("{line} printed no JSON ({error}):\n{printed}"));
            assert_eq!(value.get("error").is_some(), sign == "!", "{line} printed {value}");
            trace("", &value, &mut shape);
            for (name, field) in value.as_object().into_iter().flatten().filter(|(_, field)| !field.is_null()) {
                self.fields.insert(name.clone(), field.as_str().map_or_else(|| field.to_string(), Into::into));
            }
        }
        self.settle().await;
        shape
    }

    /// Lets auctions and settlements end, so that the next command sees the same ledger in every run.
    async fn settle(&self) {
        if !self.running.is_empty() {
            let client = Client::connect(&Endpoint::of(&self.community.home(1)).unwrap()).await.unwrap();
            client.wait_until_idle().await.unwrap();
        }
    }
}

#[tokio::test]
async fn the_json_of_every_command_keeps_its_shape() {
    let (mut tour, mut text, mut broken) = (Tour::new(), String::new(), Vec::new());
    for Step { line, shape: promised } in steps() {
        let shape = tour.take(&line).await;
        if promised.is_empty() && !shape.is_empty() {
            broken.push(format!("{line}\n{INDENT}has no shape on record"));
        }
        broken.extend(
            promised.iter().filter(|it| !is_kept(it, &shape)).map(|it| format!("{line}\n{INDENT}no longer has {it}")),
        );
        text.extend([format!("{line}\n")].into_iter().chain(shape.iter().map(|field| format!("{INDENT}{field}\n"))));
    }
    assert!(super::update("json.txt", &text) || broken.is_empty(), "{}", broken.join("\n"));
}

/// The commands at and below a path that have no subcommands, as `--help` lists them.
fn commands(community: &Community, path: &str) -> Vec<String> {
    let help = community.run(&format!("{path} --help")).ok();
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name));
    let below: Vec<_> = names.flat_map(|name| commands(community, format!("{path} {name}").trim())).collect();
    if below.is_empty() { vec![path.into()] } else { below }
}

#[test]
fn every_command_is_in_the_tour() {
    let (steps, mut commands) = (steps(), commands(&Community::empty(), ""));
    assert!(commands.iter().any(|command| command == "wallet key new"), "the help is misread: {commands:?}");
    let runs = |step: &Step, command: &str| {
        step.line.strip_prefix(['$', '&']).is_some_and(|line| format!("{line} ").starts_with(&format!(" {command} ")))
    };
    commands
        .retain(|command| !WITHOUT_JSON.contains(&command.as_str()) && !steps.iter().any(|step| runs(step, command)));
    assert!(commands.is_empty(), "add these to tests/compatibility/json.txt, and record their shapes: {commands:?}");
}

#[test]
fn a_changed_field_breaks_a_shape_and_a_new_one_does_not() {
    let shape = |value: Value| {
        let mut shape = BTreeSet::new();
        trace("", &value, &mut shape);
        shape
    };
    let promised = shape(json!({"rows": [{"id": 1}], "note": null, "tags": []}));
    let broken_by = |value| {
        let now = shape(value);
        promised.iter().filter(|promise| !is_kept(promise, &now)).cloned().collect::<Vec<_>>()
    };
    assert!(broken_by(json!({"rows": [{"id": 2, "new": true}], "note": "text", "tags": ["a"]})).is_empty());
    assert_eq!(broken_by(json!({"rows": [{"id": "1"}], "note": null, "tags": []})), [".rows[].id: number"]);
    assert_eq!(broken_by(json!({"rows": [{"id": 1}], "notes": null, "tags": {}})), [".note: null", ".tags: array"]);
}
