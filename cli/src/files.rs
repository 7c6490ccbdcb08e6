//! Files that commands write whole or not at all, and their small settings files.

use std::fs::{self, File, Permissions};
use std::io::{ErrorKind, Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use gridtally_formats::Text;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

/// For keys, and for whatever holds names, bills or bank accounts.
pub(crate) const PRIVATE: u32 = 0o600;
pub(crate) const SHARED: u32 = 0o644;
/// The start of a file tells what kind it is.
const TELLING_BYTES: u64 = 4 << 10;

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn draft(path: &Path, bytes: &[u8], mode: u32) -> std::io::Result<NamedTempFile> {
    fs::create_dir_all(folder_of(path))?;
    let mut draft = tempfile::Builder::new().permissions(Permissions::from_mode(mode)).tempfile_in(folder_of(path))?;
    draft.write_all(bytes)?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

/// Writes a file that must not exist yet.
pub(crate) fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    let write = || {
        draft(path, bytes, mode)?.persist_noclobber(path)?;
        File::open(folder_of(path))?.sync_all()
    };
    match write() {
        Err(error) if error.kind() == ErrorKind::AlreadyExists && path.exists() => {
            bail!("{} exists already, and is left as it is", path.display())
        }
        other => other.with_context(|| format!("cannot write {}", path.display())),
    }
}

/// Writes a file in place of any that is there.
pub(crate) fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    let write = || {
        // A rename would put a file in the place of a device or a pipe.
        if path.metadata().is_ok_and(|there| !there.is_file()) {
            return fs::write(path, bytes);
        }
        draft(path, bytes, mode)?.persist(path)?;
        File::open(folder_of(path))?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

/// Writes to a file that the user names. A slip there must not cost one that may have no copy.
pub(crate) fn output(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    if let Some(what) = precious(path) {
        bail!("{} holds {what}, and is left as it is", path.display());
    }
    replace(path, bytes, mode)
}

/// What the file holds, if it is there and cannot simply be made again.
fn precious(path: &Path) -> Option<&'static str> {
    let (path, mut start) = (path.canonicalize().ok().filter(|path| path.is_file())?, Vec::new());
    File::open(&path).ok()?.take(TELLING_BYTES).read_to_end(&mut start).ok()?;
    let in_a_store =
        path.ancestors().skip(1).take(3).any(|dir| dir.ends_with("data") && dir.join("blocks.log").is_file());
    if in_a_store || start.starts_with(b"gridtally-ledger") || path.ends_with("genesis.pb") {
        return Some("a ledger's data");
    }
    let text = Text::from_reader("", start.as_slice(), None);
    let text = text.as_ref().map_or_else(|_| String::from_utf8_lossy(&start), |text| text.as_str().into());
    let heading = text.lines().take(3).collect::<String>().to_lowercase();
    let marks = ["version = ", "public_key = ", "-----BEGIN "];
    if text.lines().any(|line| marks.iter().any(|mark| line.starts_with(mark))) {
        return Some("a key, a certificate or settings");
    }
    (heading.contains("account") && heading.contains("iban")).then_some("the members' details")
}

/// An id as part of a file's name. No id holds `+`, so two ids never share a name.
pub(crate) fn safe_name(id: &str) -> String {
    id.replace(|c: char| !c.is_ascii_alphanumeric() && !"._-".contains(c), "+")
}

pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path, known_version: u32) -> Result<T> {
    parse_versioned(&Text::read(path)?, known_version)
}

/// Reads TOML, unless its `version` is newer than this release. Errors never quote a line, which may hold a secret.
pub(crate) fn parse_versioned<T: DeserializeOwned>(text: &Text, known_version: u32) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        #[serde(default)]
        version: u32,
    }
    let fault = |error: toml::de::Error| {
        text.error_at(error.span().map_or(1, |span| text.line_of(span.start)), error.message())
    };
    let Versioned { version } = toml::from_str(text.as_str()).map_err(fault)?;
    ensure!(
        version <= known_version,
        text.error(format!("has version {version}: it needs a newer release of gridtally"))
    );
    Ok(toml::from_str(text.as_str()).map_err(fault)?)
}
