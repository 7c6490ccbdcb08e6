//! An account's key on disk: versioned TOML, for its owner's eyes only, and encrypted if it has a passphrase.

use std::io::IsTerminal;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use ed25519_dalek::SigningKey;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::files;
use crate::output::Output;

const VERSION: u32 = 1;
/// Holds the passphrase where nobody is there to type it.
pub(crate) const PASSPHRASE_VARIABLE: &str = "GRIDTALLY_PASSPHRASE";
pub(crate) const NEW_PASSPHRASE_VARIABLE: &str = "GRIDTALLY_NEW_PASSPHRASE";
/// The second choice of RFC 9106, section 4, on one lane: within reach of a Raspberry Pi.
const MEMORY_KIB: u32 = 64 << 10;
const PASSES: u32 = 3;
/// A damaged file must not make the wallet fill memory or spin.
const MAX_MEMORY_KIB: u32 = 1 << 20;
const MAX_PASSES: u32 = 32;

pub(crate) type Passphrase = Zeroizing<String>;

#[derive(Serialize, Deserialize)]
pub(crate) struct KeyFile {
    version: u32,
    pub account: String,
    pub public_key: String,
    secret_key: Option<String>,
    encrypted: Option<Encrypted>,
}

/// The secret key under XChaCha20-Poly1305, with a key that Argon2id derives from the passphrase.
#[derive(Serialize, Deserialize)]
struct Encrypted {
    memory_kib: u32,
    passes: u32,
    salt: String,
    nonce: String,
    ciphertext: String,
}

pub(crate) fn generate() -> SigningKey {
    SigningKey::generate(&mut rand::rngs::OsRng)
}

/// Where a directory keeps an account's key. An id may hold `/`, which no other character of an id can be taken for.
pub(crate) fn path_in(dir: &Path, account: &str) -> PathBuf {
    dir.join("keys").join(format!("{}.key", files::safe_name(account)))
}

impl KeyFile {
    pub(crate) fn new(account: &str, key: &SigningKey, passphrase: Option<&Passphrase>) -> Result<Self> {
        let public_key = hex::encode(key.verifying_key());
        let encrypted = passphrase.map(|passphrase| Encrypted::seal(key, passphrase)).transpose()?;
        let secret_key = encrypted.is_none().then(|| hex::encode(key.as_bytes()));
        Ok(Self { version: VERSION, account: account.into(), public_key, secret_key, encrypted })
    }

    pub(crate) fn read(path: &Path, out: Output) -> Result<Self> {
        let file: Self = files::read_toml(path, VERSION)?;
        if !file.is_encrypted() && path.metadata()?.permissions().mode() & 0o077 != 0 {
            out.warn(format_args!("other users can read this key: run `chmod 600 {}`", path.display()));
        }
        Ok(file)
    }

    /// Writes a new file. A key that is there already is never lost.
    pub(crate) fn create(&self, path: &Path) -> Result<()> {
        files::create(path, Zeroizing::new(toml::to_string(self)?).as_bytes(), files::PRIVATE)
    }

    pub(crate) fn replace(&self, path: &Path) -> Result<()> {
        files::replace(path, Zeroizing::new(toml::to_string(self)?).as_bytes(), files::PRIVATE)
    }

    pub(crate) fn is_encrypted(&self) -> bool {
        self.encrypted.is_some()
    }

    /// Asks for the passphrase, if there is one.
    pub(crate) fn passphrase(&self) -> Result<Option<Passphrase>> {
        self.is_encrypted().then(|| ask(PASSPHRASE_VARIABLE, &format!("Passphrase of {}: ", self.account))).transpose()
    }

    pub(crate) fn unlock(&self, passphrase: Option<&Passphrase>) -> Result<SigningKey> {
        let secret = match (&self.encrypted, &self.secret_key, passphrase) {
            (Some(encrypted), None, Some(passphrase)) => encrypted.open(passphrase)?,
            (None, Some(secret), _) => Zeroizing::new(hex::decode(secret).unwrap_or_default()),
            _ => bail!("the key file is damaged: it needs either secret_key or [encrypted]"),
        };
        let key = SigningKey::try_from(secret.as_slice()).ok();
        let key = key.filter(|key| hex::encode(key.verifying_key()).eq_ignore_ascii_case(&self.public_key));
        key.context("the key file is damaged: its secret and public keys do not match")
    }
}

impl Encrypted {
    fn seal(key: &SigningKey, passphrase: &str) -> Result<Self> {
        let (salt, nonce) = (rand::random::<[u8; 16]>(), rand::random::<[u8; 24]>());
        let sealed = cipher(passphrase, &salt, MEMORY_KIB, PASSES)?.encrypt(&nonce.into(), payload(key.as_bytes()));
        let ciphertext = hex::encode(sealed.map_err(|_| anyhow!("cannot encrypt the key"))?);
        Ok(Self {
            memory_kib: MEMORY_KIB,
            passes: PASSES,
            salt: hex::encode(salt),
            nonce: hex::encode(nonce),
            ciphertext,
        })
    }

    fn open(&self, passphrase: &str) -> Result<Zeroizing<Vec<u8>>> {
        let [salt, nonce, ciphertext] =
            [&self.salt, &self.nonce, &self.ciphertext].map(|text| hex::decode(text).unwrap_or_default());
        let sound = nonce.len() == 24 && self.memory_kib <= MAX_MEMORY_KIB && self.passes <= MAX_PASSES;
        ensure!(sound, "the key file is damaged: a value under [encrypted] is out of range");
        let cipher = cipher(passphrase, &salt, self.memory_kib, self.passes)?;
        let secret = cipher.decrypt(XNonce::from_slice(&nonce), payload(&ciphertext));
        secret.map(Zeroizing::new).map_err(|_| anyhow!("the passphrase is wrong"))
    }
}

fn payload(msg: &[u8]) -> Payload<'_, 'static> {
    Payload { msg, aad: b"gridtally/v1/key" }
}

fn cipher(passphrase: &str, salt: &[u8], memory_kib: u32, passes: u32) -> Result<XChaCha20Poly1305> {
    let mut key = Zeroizing::new([0; 32]);
    Params::new(memory_kib, passes, 1, None)
        .map(|params| Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
        .and_then(|argon| argon.hash_password_into(passphrase.as_bytes(), salt, key.as_mut()))
        .map_err(|cause| anyhow!("the key file is damaged: {cause}"))?;
    Ok(XChaCha20Poly1305::new(key.as_ref().into()))
}

fn ask(variable: &str, prompt: &str) -> Result<Passphrase> {
    if let Ok(passphrase) = std::env::var(variable) {
        return Ok(Zeroizing::new(passphrase));
    }
    ensure!(std::io::stdin().is_terminal(), "a passphrase is needed: run this in a terminal, or set {variable}");
    rpassword::prompt_password(prompt).map(Zeroizing::new).context("cannot read the passphrase")
}

/// Asks twice for a new passphrase, unless `variable` holds it.
pub(crate) fn new_passphrase(variable: &str) -> Result<Passphrase> {
    let passphrase = ask(variable, "New passphrase: ")?;
    ensure!(!passphrase.is_empty(), "the passphrase is empty");
    ensure!(passphrase == ask(variable, "Once more: ")?, "the two passphrases differ");
    Ok(passphrase)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_passphrase_opens_an_encrypted_key() {
        let (key, dir) = (generate(), tempfile::tempdir().unwrap());
        let (path, passphrase) = (path_in(dir.path(), "flat/2"), Passphrase::new("söl ar".into()));
        KeyFile::new("flat/2", &key, Some(&passphrase)).unwrap().create(&path).unwrap();
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        assert!(!std::fs::read_to_string(&path).unwrap().contains(&hex::encode(key.as_bytes())));

        let file = KeyFile::read(&path, Output::new(false)).unwrap();
        assert_eq!(file.unlock(Some(&passphrase)).unwrap(), key);
        assert_eq!(
            file.unlock(Some(&Passphrase::new("solar".into()))).unwrap_err().to_string(),
            "the passphrase is wrong"
        );
        assert!(file.create(&path).unwrap_err().to_string().contains("exists already"));
    }

    #[test]
    fn a_newer_file_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "version = 2\nshape = \"unknown\"\n").unwrap();
        let error = KeyFile::read(file.path(), Output::new(false)).err().unwrap();
        assert!(error.to_string().contains("newer release"), "{error}");
    }
}
