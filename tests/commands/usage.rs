//! What every command promises: exit codes, JSON errors, and no panic.

use std::process::Stdio;

use gridtally_tests::{Community, Ran};

#[test]
fn errors_have_their_exit_code_in_json_too() {
    let community = Community::empty();
    for (line, code, kind) in [
        ("wallet bye", 2, "usage"),
        ("wallet buy 1kW --price NaN", 2, "usage"),
        ("wallet balance", 1, "failed"),
        ("audit nothing", 1, "failed"),
    ] {
        let error = &community.run(&format!("{line} --json")).json(code)["error"];
        assert_eq!((&error["kind"], &error["exit_code"]), (&kind.into(), &code.into()), "{line}");
    }
    assert!(community.run("init --time-zone Mars/Olympus").exits(2).contains("no time zone"));
    assert!(community.run("init --interval 7").exits(1).contains("does not divide an hour"));
    assert!(!community.path("community").exists());
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let community = Community::empty();
    let ran = Ran::of(community.command("completions bash").stdout(Stdio::from(writer)));
    assert_eq!(ran.exits(0), "");
}
