//! Read tokens: an account's signed, expiring claim to read one ledger.

use std::time::Duration;

use ed25519_dalek::{Signer, SigningKey};
use gridtally_proto::v1 as pb;
use prost::Message;

use crate::chain::Hash;
use crate::{clock, key};

fn preimage(ledger_id: &Hash, token: &pb::ReadToken) -> Vec<u8> {
    let parts: [&[u8]; 4] =
        [b"gridtally/v1/read\0", ledger_id, &token.expires_ms.to_be_bytes(), token.account.as_bytes()];
    parts.concat()
}

pub(crate) fn issue(ledger_id: &Hash, account: &str, key: &SigningKey, lifetime: Duration) -> String {
    issue_until(ledger_id, account, key, clock::now_ms().saturating_add(clock::millis(lifetime)))
}

pub(crate) fn issue_until(ledger_id: &Hash, account: &str, key: &SigningKey, expires_ms: i64) -> String {
    let mut token = pb::ReadToken { account: account.into(), expires_ms, signature: Vec::new() };
    token.signature = key.sign(&preimage(ledger_id, &token)).to_vec();
    hex::encode(token.encode_to_vec())
}

pub(crate) fn parse(text: &str) -> Option<pb::ReadToken> {
    pb::ReadToken::decode(hex::decode(text).ok()?.as_slice()).ok()
}

pub(crate) fn is_signed_by(ledger_id: &Hash, token: &pb::ReadToken, public_key: &[u8]) -> bool {
    public_key.try_into().is_ok_and(|public_key| key::verify(public_key, &preimage(ledger_id, token), &token.signature))
}
