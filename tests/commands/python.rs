//! The example for integrators, on code that grpcio-tools generates from the .proto files.

use std::process::Command;

use gridtally_tests::{Community, Ran, repository};

/// Prints what the example makes of the inputs of the test vectors in docs/api.md.
const SIGN: &str = r#"
from client import *
signer = Signer(b"\x11" * 32, "house-12", Ed25519PrivateKey.from_private_bytes(b"\x07" * 32))
signed = signer.sign(3, transaction_pb2.Action(cancel=transaction_pb2.Cancel(id=7)))
print("body       ", signed.body.hex())
print("signature  ", signed.signature.hex())
print("token      ", signer.token(1767225600000))
"#;

#[test]
#[ignore = "needs Python with examples/python/requirements.txt"]
fn the_python_client_signs_as_the_vectors_say_and_trades_at_a_node() {
    let community = Community::init("--members 1");
    let (example, generated) = (repository("examples/python"), community.path(""));
    let python = || {
        let mut python = Command::new("timeout");
        python.args(["180", "python3", "-B"]).current_dir(&generated);
        python.env("PYTHONPATH", std::env::join_paths([&generated, &example]).unwrap());
        python
    };
    let files = std::fs::read_dir(repository("proto/gridtally/v1")).unwrap().map(|file| file.unwrap().path());
    let mut protoc = python();
    protoc.args(["-m", "grpc_tools.protoc", "--python_out=.", "--grpc_python_out=.", "-I"]).arg(repository("proto"));
    Ran::of(protoc.args(files)).ok();

    let page = std::fs::read_to_string(repository("docs/api.md")).unwrap();
    let made = Ran::of(python().args(["-c", SIGN])).ok();
    assert_eq!(made.lines().filter(|line| page.lines().any(|vector| vector == *line)).count(), 3, "{made}");

    let _node = community.start();
    let address = community.home(1).config().unwrap().api.listen.to_string();
    let buy = |kw: &str| {
        let flags = ["--node", &address, "--key", "community/keys/home-1.key", "--price", "0.30", "--kw", kw];
        Ran::of(python().arg(example.join("client.py")).args(flags))
    };
    let said = buy("2").ok();
    assert!(said.contains(": order\n") && said.ends_with("bought 2 kW at 0.25\n"), "{said}");
    assert_eq!(community.json("wallet history")["transactions"].as_array().map(Vec::len), Some(1));
    assert!(buy("99").exits(1).starts_with("refused: "));
}
