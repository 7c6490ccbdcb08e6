//! One line for each RPC.

use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use gridtally_proto::v1 as pb;
use pb::admin_service_server::AdminService;
use pb::dso_service_server::DsoService;
use pb::query_service_server::QueryService;
use pb::wallet_service_server::WalletService;
use tonic::metadata::MetadataValue;
use tonic::{Request, Response, Status};

use crate::answer::REFUSAL_HEADER;
use crate::api::{Api, ApiError, Caller, Reader};

type Reply<T> = Result<Response<T>, Status>;

#[derive(Clone)]
pub(super) struct Services(pub(super) Api);

impl From<ApiError> for Status {
    fn from(error: ApiError) -> Self {
        let code = match &error {
            ApiError::Unauthenticated(_) => tonic::Code::Unauthenticated,
            ApiError::Denied(_) => tonic::Code::PermissionDenied,
            ApiError::NotFound(_) => tonic::Code::NotFound,
            ApiError::Invalid(_) | ApiError::Refused(_) => tonic::Code::InvalidArgument,
            ApiError::Limited(_) => tonic::Code::ResourceExhausted,
            ApiError::Unavailable(_) => tonic::Code::Unavailable,
        };
        let mut status = Self::new(code, error.to_string());
        if let ApiError::Refused(refusal) = error {
            status.metadata_mut().insert(REFUSAL_HEADER, MetadataValue::from_static(refusal.code.as_str_name()));
        }
        status
    }
}

fn caller<T>(request: &Request<T>) -> Caller {
    let header = request.metadata().get("authorization").and_then(|value| value.to_str().ok());
    let token = header.map(|header| header.strip_prefix("Bearer ").unwrap_or(header).to_owned());
    Caller { address: request.remote_addr().map(|address| address.ip()), token }
}

impl Services {
    async fn read<Q: Send + 'static, R: Send + 'static>(
        &self,
        request: Request<Q>,
        query: fn(&Api, &Reader, Q) -> Result<R, ApiError>,
    ) -> Reply<R> {
        let (caller, request) = (caller(&request), request.into_inner());
        Ok(Response::new(self.0.read(caller, move |api, reader| query(api, reader, request)).await?))
    }
}

#[tonic::async_trait]
impl WalletService for Services {
    async fn submit(&self, request: Request<pb::SubmitRequest>) -> Reply<pb::SubmitResponse> {
        Ok(Response::new(self.0.submit(caller(&request), request.into_inner()).await?))
    }

    async fn get_answer(&self, request: Request<pb::GetAnswerRequest>) -> Reply<pb::Answer> {
        self.read(request, Api::answer).await
    }

    async fn get_account(&self, request: Request<pb::GetAccountRequest>) -> Reply<pb::AccountState> {
        self.read(request, Api::account).await
    }

    async fn get_receipt(&self, request: Request<pb::ListRecordsRequest>) -> Reply<pb::GetReceiptResponse> {
        self.read(request, Api::receipt).await
    }
}

#[tonic::async_trait]
impl QueryService for Services {
    type StreamEventsStream = BoxStream<'static, Result<pb::Event, Status>>;

    async fn get_status(&self, request: Request<pb::GetStatusRequest>) -> Reply<pb::NodeStatus> {
        Ok(Response::new(self.0.status(&caller(&request))?))
    }

    async fn get_genesis(&self, request: Request<pb::GetGenesisRequest>) -> Reply<pb::GetGenesisResponse> {
        self.read(request, Api::genesis).await
    }

    async fn get_community(&self, request: Request<pb::GetCommunityRequest>) -> Reply<pb::Community> {
        self.read(request, Api::community).await
    }

    async fn get_prices(&self, request: Request<pb::GetPricesRequest>) -> Reply<pb::GetPricesResponse> {
        self.read(request, Api::prices).await
    }

    async fn list_records(&self, request: Request<pb::ListRecordsRequest>) -> Reply<pb::ListRecordsResponse> {
        self.read(request, Api::records).await
    }

    async fn stream_events(&self, request: Request<pb::StreamEventsRequest>) -> Reply<Self::StreamEventsStream> {
        let events = self.0.events(caller(&request), request.into_inner()).await?;
        Ok(Response::new(events.map_err(Status::from).boxed()))
    }

    async fn list_blocks(&self, request: Request<pb::ListBlocksRequest>) -> Reply<pb::ListBlocksResponse> {
        self.read(request, Api::blocks).await
    }

    async fn get_block(&self, request: Request<pb::GetBlockRequest>) -> Reply<pb::CertifiedBlock> {
        self.read(request, Api::block).await
    }

    async fn get_auction(&self, request: Request<pb::GetAuctionRequest>) -> Reply<pb::GetAuctionResponse> {
        self.read(request, Api::auction).await
    }
}

#[tonic::async_trait]
impl DsoService for Services {
    async fn get_grid(&self, request: Request<pb::GetGridRequest>) -> Reply<pb::Grid> {
        self.read(request, Api::grid).await
    }

    async fn list_connections(
        &self,
        request: Request<pb::ListConnectionsRequest>,
    ) -> Reply<pb::ListConnectionsResponse> {
        self.read(request, Api::connections).await
    }

    async fn list_flex(&self, request: Request<pb::ListFlexRequest>) -> Reply<pb::ListFlexResponse> {
        self.read(request, Api::flex).await
    }
}

#[tonic::async_trait]
impl AdminService for Services {
    async fn list_accounts(&self, request: Request<pb::ListAccountsRequest>) -> Reply<pb::ListAccountsResponse> {
        self.read(request, Api::accounts).await
    }

    async fn preview_period(&self, request: Request<pb::PreviewPeriodRequest>) -> Reply<pb::Preview> {
        self.read(request, Api::preview).await
    }

    async fn list_motions(&self, request: Request<pb::ListMotionsRequest>) -> Reply<pb::ListMotionsResponse> {
        self.read(request, Api::motions).await
    }
}
