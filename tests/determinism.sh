#!/usr/bin/env bash
# determinism.sh [BUILD...]: checks the golden hashes of outcomes in builds other than `cargo test`'s own.
#
# The builds are unoptimised, release, native and aarch64; with none named, all four. Each compiles the market anew, in
# a few minutes. aarch64 needs `rustup target add aarch64-unknown-linux-gnu` and Debian's gcc-aarch64-linux-gnu,
# libc6-dev-arm64-cross and qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."

golden() {
    local result
    result=$(cargo test --locked -p gridtally-market --test clearing --target-dir target/determinism "$@" -- \
        --exact golden::golden_hashes_hold_on_one_thread_and_on_two) || true
    echo "$result"
    [[ $result == *"test result: ok. 1 passed"* ]]
}

host=$(rustc -vV | sed -n 's/^host: //p')
(($#)) || set -- unoptimised release native aarch64
for build in "$@"; do
    echo "== $build"
    case $build in
    unoptimised)
        golden --config 'profile.dev.package.gridtally-grid.opt-level=0' \
            --config 'profile.dev.package.gridtally-market.opt-level=0' --config 'profile.dev.package.clarabel.opt-level=0'
        ;;
    release) golden --release --target "$host" ;;
    native) RUSTFLAGS='-C target-cpu=native' golden --release --target "$host" ;;
    aarch64)
        CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
            CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER='qemu-aarch64 -L /usr/aarch64-linux-gnu' \
            golden --release --target aarch64-unknown-linux-gnu
        ;;
    *)
        echo "$build is not one of unoptimised, release, native, aarch64" >&2
        exit 2
        ;;
    esac
done
