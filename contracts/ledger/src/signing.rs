//! Signing transactions, and the checks on one that need no state.

use std::cell::RefCell;
use std::collections::BTreeMap;

use ed25519_dalek::{Signature, SignatureError, Signer, SigningKey, VerifyingKey};
use gridtally_proto::v1::{self, action};
use prost::Message;
use sha2::{Digest, Sha256};

use crate::error::{ensure, refusal};
use crate::{FORMAT_VERSION, Hash, Refusal, limits};

const DOMAIN: &[u8] = b"gridtally/v1/transaction\0";

fn message(ledger_id: &Hash, body: &[u8]) -> Vec<u8> {
    [DOMAIN, ledger_id, body].concat()
}

/// The id of the transaction with this body.
pub fn transaction_id(ledger_id: &Hash, body: &[u8]) -> Hash {
    Sha256::digest(message(ledger_id, body)).into()
}

/// Signs an action. With an `expires_ms` of 0 it never expires.
pub fn sign(
    ledger_id: &Hash,
    key: &SigningKey,
    account: &str,
    nonce: u64,
    expires_ms: i64,
    action: action::Kind,
) -> v1::SignedTransaction {
    let transaction = v1::Transaction {
        version: FORMAT_VERSION,
        ledger_id: ledger_id.to_vec(),
        account: account.into(),
        public_key: key.verifying_key().to_bytes().into(),
        nonce,
        expires_ms,
        action: Some(v1::Action { kind: Some(action) }),
    };
    let body = transaction.encode_to_vec();
    v1::SignedTransaction { signature: key.sign(&message(ledger_id, &body)).to_vec(), body }
}

/// A well-formed transaction for this ledger, signed by the key that it names.
#[derive(Clone, Debug)]
pub struct Checked {
    id: Hash,
    signed: v1::SignedTransaction,
    pub(crate) account: String,
    pub(crate) public_key: Vec<u8>,
    pub(crate) nonce: u64,
    pub(crate) expires_ms: i64,
    pub(crate) action: action::Kind,
}

impl Checked {
    /// Its id.
    pub fn id(&self) -> Hash {
        self.id
    }

    /// Its exact bytes.
    pub fn signed(&self) -> &v1::SignedTransaction {
        &self.signed
    }

    /// Who acts.
    pub fn account(&self) -> &str {
        &self.account
    }

    /// The key that signed it.
    pub fn public_key(&self) -> &[u8] {
        &self.public_key
    }

    /// Its place among its account's transactions.
    pub fn nonce(&self) -> u64 {
        self.nonce
    }

    /// What it does.
    pub fn action(&self) -> &action::Kind {
        &self.action
    }
}

/// Checks a transaction's size, form, ledger and signature.
pub fn check(ledger_id: &Hash, signed: v1::SignedTransaction) -> Result<Checked, Refusal> {
    let size = signed.body.len();
    let fits = |most: usize| {
        ensure!(size <= most, TooLarge, "the transaction has {size} bytes and the limit is {most}; send it in parts");
        Ok::<(), Refusal>(())
    };
    fits(limits::NETWORK_TRANSACTION_BYTES)?;
    let body = v1::Transaction::decode(signed.body.as_slice()).map_err(|error| refusal!(Malformed, "{error}"))?;
    let version = body.version;
    ensure!(
        version == FORMAT_VERSION,
        UnsupportedVersion,
        "its format is {version}; this ledger reads {FORMAT_VERSION}"
    );
    // Decoding drops unknown fields. A later release might give one a meaning, and then replay the block differently.
    ensure!(body.encoded_len() == size, Malformed, "the body holds unknown, repeated or padded fields");
    let action = body.action.and_then(|action| action.kind).ok_or_else(|| refusal!(Malformed, "it has no action"))?;
    if !matches!(action, action::Kind::SetNetwork(_)) {
        fits(limits::TRANSACTION_BYTES)?;
    }
    ensure!(body.ledger_id == ledger_id, WrongLedger, "it was made for another ledger; check the node's address");
    let message = message(ledger_id, &signed.body);
    parse_key(&body.public_key)
        .and_then(|key| key.verify_strict(&message, &Signature::from_slice(&signed.signature)?))
        .map_err(|_| refusal!(BadSignature, "the signature is not that of its public key over these bytes"))?;
    let v1::Transaction { account, public_key, nonce, expires_ms, .. } = body;
    Ok(Checked { id: Sha256::digest(message).into(), signed, account, public_key, nonce, expires_ms, action })
}

/// Unpacking a key costs a tenth of a signature check, and the same accounts sign again and again.
fn parse_key(bytes: &[u8]) -> Result<VerifyingKey, SignatureError> {
    const REMEMBERED: usize = 4_096;
    thread_local!(static KEYS: RefCell<BTreeMap<Vec<u8>, VerifyingKey>> = RefCell::default());
    KEYS.with_borrow_mut(|keys| {
        if let Some(key) = keys.get(bytes) {
            return Ok(*key);
        }
        if keys.len() == REMEMBERED {
            keys.clear();
        }
        Ok(*keys.entry(bytes.into()).or_insert(VerifyingKey::try_from(bytes)?))
    })
}

/// Refuses bytes that no signature could ever verify under.
pub(crate) fn check_key(bytes: &[u8]) -> Result<(), Refusal> {
    let sound = VerifyingKey::try_from(bytes).is_ok_and(|key| !key.is_weak());
    ensure!(sound, InvalidValue, "the public key is no ed25519 key");
    Ok(())
}
