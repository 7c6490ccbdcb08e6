//! A node's directory.
//!
//! ```text
//! node.toml    its settings
//! node.key     its private key
//! genesis.pb   the ledger's founding document
//! tls/         the API's certificate
//! data/        the ledger; all of it can be fetched again from peers or an export
//! ```

use std::fs::{self, DirBuilder, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use ed25519_dalek::SigningKey;
use rcgen::{BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::config::{self, Config, TlsFiles};
use crate::key::NodeId;

const KEY_VERSION: u32 = 1;
const MAX_SETTINGS_BYTES: u64 = 1 << 20;

/// A node's directory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Home(PathBuf);

#[derive(Serialize, Deserialize)]
struct KeyFile {
    version: u32,
    public_key: NodeId,
    secret_key: String,
}

impl Home {
    /// Names the directory. Nothing is read or written.
    pub fn new(dir: impl Into<PathBuf>) -> Self {
        Self(dir.into())
    }

    /// Makes a new node's key, certificate and config. It can run once it has a genesis.
    ///
    /// The certificate is good for `hosts` and for loopback. An existing node is never overwritten.
    pub fn create(dir: impl Into<PathBuf>, config: &Config, hosts: &[String]) -> Result<Self> {
        Self::create_with(dir.into(), config, &SigningKey::generate(&mut rand::rngs::OsRng), &Authority::new()?, hosts)
    }

    pub(crate) fn create_with(
        dir: PathBuf,
        config: &Config,
        key: &SigningKey,
        authority: &Authority,
        hosts: &[String],
    ) -> Result<Self> {
        let home = Self(dir);
        home.ensure_vacant()?;
        config.validate()?;
        if let Some(tls @ TlsFiles { authority: Some(authority_path), .. }) = &config.api.tls {
            let (certificate, private_key) = authority.issue(hosts)?;
            write_file(&home.0.join(authority_path), authority.certificate.pem().as_bytes(), 0o644)?;
            write_file(&home.0.join(&tls.certificate), certificate.as_bytes(), 0o644)?;
            write_file(&home.0.join(&tls.key), private_key.as_bytes(), 0o600)?;
        }
        let file =
            KeyFile { version: KEY_VERSION, public_key: NodeId::of(key), secret_key: hex::encode(key.as_bytes()) };
        write_file(&home.key_path(), toml::to_string(&file)?.as_bytes(), 0o600)?;
        home.write_config(config)?;
        Ok(home)
    }

    pub(crate) fn ensure_vacant(&self) -> Result<()> {
        let taken = [self.config_path(), self.key_path(), self.data_path()].iter().any(|path| path.exists());
        ensure!(!taken, "{} already holds a node; choose another directory", self.0.display());
        Ok(())
    }

    /// The directory itself.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// `node.toml`.
    pub fn config_path(&self) -> PathBuf {
        self.0.join("node.toml")
    }

    /// `genesis.pb`: the exact bytes whose hash is the ledger's id.
    pub fn genesis_path(&self) -> PathBuf {
        self.0.join("genesis.pb")
    }

    /// `data/`.
    pub fn data_path(&self) -> PathBuf {
        self.0.join("data")
    }

    fn key_path(&self) -> PathBuf {
        self.0.join("node.key")
    }

    /// Reads and checks `node.toml`.
    pub fn config(&self) -> Result<Config> {
        let path = self.config_path();
        ensure!(path.exists(), "{} holds no node: `gridtally init` makes one", self.0.display());
        let config: Config = read_toml(&path, config::VERSION)?;
        config.validate().with_context(|| path.display().to_string())?;
        Ok(config)
    }

    /// Replaces `node.toml`. A running node sees the change when it is next started.
    pub fn write_config(&self, config: &Config) -> Result<()> {
        config.validate()?;
        write_file(&self.config_path(), toml::to_string(config)?.as_bytes(), 0o644)
    }

    /// The node's public key.
    pub fn id(&self) -> Result<NodeId> {
        self.key().map(|key| NodeId::of(&key))
    }

    pub(crate) fn key(&self) -> Result<SigningKey> {
        let path = self.key_path();
        let file: KeyFile = read_toml(&path, KEY_VERSION)?;
        let secret = hex::decode(&file.secret_key).ok().and_then(|bytes| <[u8; 32]>::try_from(bytes).ok());
        let key = secret.map(|bytes| SigningKey::from_bytes(&bytes)).filter(|key| NodeId::of(key) == file.public_key);
        key.with_context(|| format!("{} is damaged: its two keys do not match", path.display()))
    }

    /// Reads and checks the genesis.
    pub fn genesis(&self) -> Result<crate::Genesis> {
        let path = self.genesis_path();
        ensure!(
            path.exists(),
            "{} is missing: get the community's genesis, and run `gridtally node join` with it",
            path.display()
        );
        crate::Genesis::read(&path)
    }

    /// Joins the node to a ledger. It can never be joined to another.
    pub fn write_genesis(&self, genesis: &crate::Genesis) -> Result<()> {
        if self.genesis_path().exists() && self.genesis()?.id() != genesis.id() {
            bail!("{} already belongs to another ledger", self.0.display());
        }
        write_file(&self.genesis_path(), genesis.bytes(), 0o644)
    }

    fn halt_path(&self) -> PathBuf {
        self.data_path().join("halted.txt")
    }

    /// Why the node stopped, if it could not go on and has not run since.
    pub fn halt_reason(&self) -> Option<String> {
        fs::read_to_string(self.halt_path()).ok().filter(|reason| !reason.is_empty())
    }

    /// Best effort: the disk may be the very reason.
    pub(crate) fn note_halt(&self, reason: Option<&str>) {
        let _ = match reason {
            Some(reason) => fs::write(self.halt_path(), reason),
            None => fs::remove_file(self.halt_path()),
        };
    }
}

/// A certificate authority whose key is forgotten once the nodes have their certificates.
pub(crate) struct Authority {
    certificate: rcgen::Certificate,
    key: KeyPair,
}

impl Authority {
    pub(crate) fn new() -> Result<Self> {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, format!("gridtally {:016x}", rand::random::<u64>()));
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let key = KeyPair::generate()?;
        Ok(Self { certificate: params.self_signed(&key)?, key })
    }

    /// A certificate and its key, as PEM.
    fn issue(&self, hosts: &[String]) -> Result<(String, String)> {
        let names = [hosts, &["localhost", "127.0.0.1", "::1"].map(String::from)].concat();
        let mut params = CertificateParams::new(names).with_context(|| format!("bad host name among {hosts:?}"))?;
        params.distinguished_name.push(DnType::CommonName, "gridtally node");
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        Ok((params.signed_by(&key, &self.certificate, &self.key)?.pem(), key.serialize_pem()))
    }
}

/// Reads a versioned TOML file, in any encoding that an editor on Windows may have given it.
fn read_toml<T: DeserializeOwned>(path: &Path, known_version: u32) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let read = || {
        ensure!(fs::metadata(path)?.len() <= MAX_SETTINGS_BYTES, "it is larger than 1 MB");
        let bytes = fs::read(path)?;
        let (text, ..) = encoding_rs::UTF_8.decode(&bytes);
        // The parser's own message quotes the line, which in a key file is a secret.
        let explain = |error: toml::de::Error| {
            let line = error.span().map_or(1, |span| text[..span.start].matches('\n').count() + 1);
            anyhow::anyhow!("line {line}: {}", error.message())
        };
        let Versioned { version } = toml::from_str(&text).map_err(explain)?;
        crate::ensure_known_version(version, known_version)?;
        toml::from_str(&text).map_err(explain)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Writes a whole file or nothing, durably.
pub(crate) fn write_file(path: &Path, bytes: &[u8], mode: u32) -> Result<()> {
    write_through(path, mode, |file| Ok(file.write_all(bytes)?))
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Lets `fill` write a file that takes its place at `path` only when it is complete and on disk.
pub(crate) fn write_through<T>(path: &Path, mode: u32, fill: impl FnOnce(&mut fs::File) -> Result<T>) -> Result<T> {
    let dir = path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{:08x}.part", rand::random::<u32>()));
    let open = || {
        DirBuilder::new().recursive(true).mode(0o755).create(dir)?;
        OpenOptions::new().write(true).create_new(true).mode(mode).open(&draft)
    };
    let mut file = open().with_context(|| format!("cannot write in {}", dir.display()))?;
    let written = fill(&mut file).and_then(|value| {
        file.sync_all()?;
        fs::rename(&draft, path)?;
        fs::File::open(dir)?.sync_all()?;
        Ok(value)
    });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written
}
