//! TLS between nodes. Each side proves its node key as a raw public key, so parties need no common authority.

use std::sync::Arc;

use anyhow::Result;
use ed25519_dalek::SigningKey;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::{CryptoProvider, ring, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::AlwaysResolvesServerRawPublicKeys;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::CertifiedKey;
use rustls::{CertificateError, CommonState, DigitallySignedStruct, DistinguishedName, Error, SignatureScheme};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::key::NodeId;

/// The fixed DER that RFC 8410 puts before an ed25519 public key, and before a private one.
const PUBLIC_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
const PRIVATE_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

#[allow(deprecated, reason = "ring is the provider that builds with a C compiler alone, and the one gRPC uses")]
pub(crate) fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// Both ends of a link. They prove who the other side is; the caller decides whether it is welcome.
pub(super) fn endpoints(key: &SigningKey) -> Result<(TlsAcceptor, TlsConnector)> {
    let provider = provider();
    let private = PrivatePkcs8KeyDer::from([PRIVATE_PREFIX, key.as_bytes()].concat());
    let public = CertificateDer::from([PUBLIC_PREFIX, &NodeId::of(key).0].concat());
    let own = Arc::new(CertifiedKey::new(vec![public], provider.key_provider.load_private_key(private.into())?));
    let verifier = Arc::new(KeyHolder(provider.clone()));

    let mut server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .with_client_cert_verifier(verifier.clone())
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(own.clone())));
    server.send_tls13_tickets = 0;
    let mut client = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])?
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(own)));
    client.resumption = Resumption::disabled();
    Ok((Arc::new(server).into(), Arc::new(client).into()))
}

/// The key that the other side proved in the handshake.
pub(super) fn peer_of(connection: &CommonState) -> Option<NodeId> {
    node_id(connection.peer_certificates()?.first()?).ok()
}

fn node_id(key: &CertificateDer<'_>) -> Result<NodeId, Error> {
    key.strip_prefix(PUBLIC_PREFIX).and_then(NodeId::from_slice).ok_or(CertificateError::BadEncoding.into())
}

/// Accepts whoever holds the private half of the ed25519 key that it shows.
#[derive(Debug)]
struct KeyHolder(Arc<CryptoProvider>);

/// The methods that rustls asks of a verifier at either end.
macro_rules! signature_checks {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(Error::General("peers use TLS 1.3".into()))
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = SubjectPublicKeyInfoDer::from(key.as_ref());
            verify_tls13_signature_with_raw_key(message, &key, signature, &self.0.signature_verification_algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for KeyHolder {
    fn verify_server_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        node_id(key).map(|_| ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for KeyHolder {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        node_id(key).map(|_| ClientCertVerified::assertion())
    }

    signature_checks!();
}
