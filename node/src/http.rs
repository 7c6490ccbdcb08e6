//! The HTTP port: `/metrics` for Prometheus and `/health` for supervisors. Neither says anything of any member.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use gridtally_proto::v1 as pb;
use tokio::net::TcpListener;

use crate::shared::Shared;

/// Serves until the node stops.
pub(crate) fn spawn(shared: &Arc<Shared>, listener: TcpListener) {
    let router = Router::new().route("/metrics", get(metrics)).route("/health", get(health)).with_state(shared.clone());
    let stopping = shared.brake.stopping.clone().cancelled_owned();
    shared.spawn(async move { drop(axum::serve(listener, router).with_graceful_shutdown(stopping).await) });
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
