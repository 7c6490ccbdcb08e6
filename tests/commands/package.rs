//! The Debian package, installed by dpkg.

use std::process::Command;

use gridtally_tests::{Community, Ran, binary, repository};

/// Runs in a mount namespace of its own, over copy-on-write layers, so that the machine stays as it was.
const INSTALL_AND_USE: &str = r#"
set -eu
mount -t tmpfs layers layers
for top in etc usr var; do
    mkdir layers/$top layers/$top.work
    mount -t overlay overlay -o lowerdir=/$top,upperdir=layers/$top,workdir=layers/$top.work /$top
done
mount -t tmpfs run /run
# Slim systems tell dpkg to leave out manuals.
dpkg --no-triggers --path-include='/usr/share/*' --install gridtally_*.deb
cd /
as_its_user() { runuser -u gridtally -- env PATH=/usr/bin:/bin "$@"; }

as_its_user gridtally demo
as_its_user gridtally node new --dir /var/lib/gridtally
MANWIDTH=120 man gridtally-wallet-buy
systemd-analyze verify gridtally.service
bash -c 'source /usr/share/bash-completion/completions/gridtally && complete -p gridtally'
test -s /usr/share/zsh/vendor-completions/_gridtally -a -s /usr/share/fish/vendor_completions.d/gridtally.fish

dpkg --no-triggers --purge gridtally
test ! -e /usr/bin/gridtally -a -s /var/lib/gridtally/node.key
"#;

#[test]
#[ignore = "needs root on Debian, with dpkg-dev, man-db and systemd"]
fn the_installed_package_runs_the_demo() {
    let place = Community::empty();
    std::fs::create_dir(place.path("layers")).unwrap();
    Ran::of(
        Command::new(repository("deploy/deb")).env("DPKG_DEB_COMPRESSOR_LEVEL", "1").arg(binary()).arg(place.path("")),
    )
    .ok();
    let said =
        Ran::of(Command::new("unshare").args(["--mount", "bash", "-xc", INSTALL_AND_USE]).current_dir(place.path("")))
            .ok();
    for expected in [
        "solved again, to the same bytes",
        "Buy energy, up to a price",
        "How long to wait for the commit",
        "-F _gridtally gridtally",
    ] {
        assert!(said.contains(expected), "{expected:?} is not in:\n{said}");
    }
}
