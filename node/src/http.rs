//! The HTTP port: the dashboard, `/metrics` for Prometheus and `/health` for supervisors.
//!
//! The last two say nothing of any member, so they are served even where the dashboard may not be.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Router};
use futures::StreamExt;
use gridtally_proto::v1 as pb;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;
use tonic::transport::server::Connected;
use tower::Layer;
use tracing::warn;

use crate::api::Api;
use crate::config::{HttpConfig, TlsFiles};
use crate::grpc::guard;
use crate::shared::Shared;
use crate::{Home, dashboard};

/// For a handshake, for a request's head, and for the next request on an idle connection.
const PATIENCE: Duration = Duration::from_secs(10);
const MAX_HEAD_BYTES: usize = 16 << 10;
const NO_DASHBOARD: &str = "the dashboard is off, since it would speak plain text beyond this machine: \
    add [http.tls] to node.toml, or set allow_plaintext = true under [http]";

/// Serves until the node stops.
pub(crate) fn spawn(shared: &Arc<Shared>, api: Api, home: &Home, listener: TcpListener) -> Result<()> {
    let config = shared.config.http.as_ref().context("the HTTP port has no settings")?;
    let tls = config.tls.as_ref().map(|files| acceptor(home, files)).transpose()?;
    let (router, spawner) = (router(config, api), shared.clone());
    shared.spawn(async move {
        let mut incoming = std::pin::pin!(guard::accept(listener, spawner.config.limits.connections));
        while let Some(Ok(connection)) = incoming.next().await {
            let Some(from) = connection.connect_info().remote_addr() else { continue };
            let (tls, router) = (tls.clone(), router.clone());
            spawner.spawn(async move {
                let Some(tls) = tls else { return serve(connection, from, router).await };
                if let Ok(Ok(connection)) = tokio::time::timeout(PATIENCE, tls.accept(connection)).await {
                    serve(connection, from, router).await;
                }
            });
        }
    });
    Ok(())
}

pub(crate) fn router(config: &HttpConfig, api: Api) -> Router {
    let router = Router::new().route("/metrics", get(metrics)).route("/health", get(health));
    let router = router.with_state(api.shared.clone());
    if config.serves_dashboard() {
        return router.merge(dashboard::router(api));
    }
    warn!("{NO_DASHBOARD}");
    router.fallback(|| async { (StatusCode::FORBIDDEN, NO_DASHBOARD) })
}

fn acceptor(home: &Home, files: &TlsFiles) -> Result<TlsAcceptor> {
    let [certificate, key] = [&files.certificate, &files.key].map(|path| home.path().join(path));
    let read = |path: &std::path::Path| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
    let (chain, secret) = (read(&certificate)?, read(&key)?);
    let config = || {
        let chain = CertificateDer::pem_slice_iter(&chain).collect::<Result<_, _>>()?;
        let builder = rustls::ServerConfig::builder_with_provider(crate::peers::tls::provider());
        let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
        anyhow::Ok(builder.with_single_cert(chain, PrivateKeyDer::from_pem_slice(&secret)?)?)
    };
    let unusable = || format!("{} and {} are not a certificate and its key", certificate.display(), key.display());
    Ok(Arc::new(config().with_context(unusable)?).into())
}

async fn serve(connection: impl AsyncRead + AsyncWrite + Unpin, from: SocketAddr, router: Router) {
    let mut server = hyper::server::conn::http1::Builder::new();
    server.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEAD_BYTES);
    let service = TowerToHyperService::new(Extension(from).layer(router));
    // A browser that goes away is no news.
    let _ = server.serve_connection(TokioIo::new(connection), service).await;
}

async fn metrics(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let text = shared.metrics.render(&shared.status(), shared.store.stored_bytes());
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], text)
}

async fn health(State(shared): State<Arc<Shared>>) -> impl IntoResponse {
    let status = shared.status();
    match status.state() {
        pb::NodeState::Ready => (StatusCode::OK, "ready\n".into()),
        _ => (StatusCode::SERVICE_UNAVAILABLE, format!("{}\n", status.detail)),
    }
}
