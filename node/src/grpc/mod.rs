//! The gRPC server. It only carries calls to [`crate::api`], which decides who may do what.

pub(crate) mod guard;
mod services;
mod transfers;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use gridtally_proto::v1 as pb;
use pb::admin_service_server::{self, AdminServiceServer};
use pb::dso_service_server::{self, DsoServiceServer};
use pb::query_service_server::{self, QueryServiceServer};
use pb::wallet_service_server::{self, WalletServiceServer};
use tokio::net::TcpListener;
use tonic::service::Routes;
use tonic::transport::{Identity, Server, ServerTlsConfig};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use self::services::Services;
use crate::Home;
use crate::api::Api;
use crate::limits::{MAX_QUERY_BYTES, MAX_SUBMIT_BYTES};
use crate::shared::Shared;

const CALLS_PER_CONNECTION: u32 = 128;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
const KEEP_ALIVE: Duration = Duration::from_secs(30);
/// How long calls in flight get to finish when the node stops.
const FAREWELL: Duration = Duration::from_millis(500);

/// Serves until the node stops.
pub(crate) fn spawn(shared: &Arc<Shared>, api: Api, home: &Home, listener: TcpListener) -> Result<()> {
    let mut server =
        Server::builder().max_concurrent_streams(CALLS_PER_CONNECTION).http2_keepalive_interval(Some(KEEP_ALIVE));
    if let Some(tls) = &shared.config.api.tls {
        let [certificate, key] = [&tls.certificate, &tls.key].map(|path| home.path().join(path));
        let read =
            |path: &std::path::Path| std::fs::read(path).with_context(|| format!("cannot read {}", path.display()));
        let tls = ServerTlsConfig::new().identity(Identity::from_pem(read(&certificate)?, read(&key)?));
        let unusable = || format!("{} and {} are not a certificate and its key", certificate.display(), key.display());
        server = server.tls_config(tls.timeout(HANDSHAKE_TIMEOUT)).with_context(unusable)?;
    }

    let (reporter, health) = tonic_health::server::health_reporter();
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(gridtally_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let services = Services(api);
    let routes = Routes::new(health.max_decoding_message_size(MAX_QUERY_BYTES))
        .add_service(reflection().build_v1()?.max_decoding_message_size(MAX_QUERY_BYTES))
        .add_service(reflection().build_v1alpha()?.max_decoding_message_size(MAX_QUERY_BYTES))
        .add_service(WalletServiceServer::new(services.clone()).max_decoding_message_size(MAX_SUBMIT_BYTES))
        .add_service(QueryServiceServer::new(services.clone()).max_decoding_message_size(MAX_QUERY_BYTES))
        .add_service(DsoServiceServer::new(services.clone()).max_decoding_message_size(MAX_QUERY_BYTES))
        .add_service(AdminServiceServer::new(services).max_decoding_message_size(MAX_QUERY_BYTES));
    let routes = Routes::from(transfers::bound(routes.into_axum_router()));

    shared.spawn(report_health(shared.clone(), reporter));
    let (brake, incoming) = (shared.brake.clone(), guard::accept(listener, shared.config.limits.connections));
    let serving =
        server.add_routes(routes).serve_with_incoming_shutdown(incoming, brake.stopping.clone().cancelled_owned());
    shared.tasks.spawn(async move {
        tokio::select! {
            served = serving => served.unwrap_or_else(|error| drop(brake.halt(format!("the gRPC server failed: {error}")))),
            () = async { brake.stopping.cancelled().await; tokio::time::sleep(FAREWELL).await } => {}
        }
    });
    Ok(())
}

async fn report_health(shared: Arc<Shared>, reporter: HealthReporter) {
    let names = [
        "",
        wallet_service_server::SERVICE_NAME,
        query_service_server::SERVICE_NAME,
        dso_service_server::SERVICE_NAME,
        admin_service_server::SERVICE_NAME,
    ];
    let mut progress = shared.progress.subscribe();
    loop {
        let ready = progress.borrow_and_update().state == pb::NodeState::Ready;
        for name in names {
            reporter
                .set_service_status(name, if ready { ServingStatus::Serving } else { ServingStatus::NotServing })
                .await;
        }
        if progress.wait_for(|now| (now.state == pb::NodeState::Ready) != ready).await.is_err() {
            return;
        }
    }
}
