//! The dashboard: static files from `site/`, and the JSON that they fetch from `/data/`.
//!
//! The files hold nothing of the ledger, so anyone may have them. The data needs a read token, which the page takes
//! from its link's fragment and sends as a header. With no cookie, no other site can make a browser act as a member.

mod data;
mod json;

use std::net::SocketAddr;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Extension, Query, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Router, middleware};

use self::data::Asked;
#[cfg(test)]
pub(crate) use self::data::ROUTES;
use crate::api::{Api, ApiError, Caller};

/// Only the node's own files run or load, and no string can become markup.
const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, CONTENT_POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

macro_rules! site {
    ($($path:literal),* $(,)?) => { &[$(($path, include_str!(concat!("site/", $path)))),*] };
}

pub(crate) const SITE: &[(&str, &str)] = site![
    "index.html",
    "icon.svg",
    "theme.css",
    "layout.css",
    "figures.css",
    "app.js",
    "chart.js",
    "dom.js",
    "format.js",
    "layout.js",
    "map.js",
    "router.js",
    "session.js",
    "widgets.js",
    "words.js",
    "pages/bills.js",
    "pages/block.js",
    "pages/feeder.js",
    "pages/ledger.js",
    "pages/member.js",
    "pages/members.js",
    "pages/operator.js",
    "pages/price.js",
    "pages/search.js",
    "pages/today.js",
];

/// Expects each request to carry its sender's [`SocketAddr`] as an extension.
pub(crate) fn router(api: Api) -> Router {
    let mut router = Router::new();
    for &(path, contents) in SITE {
        let media_type = match path.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        };
        let path = format!("/{}", path.trim_end_matches("index.html"));
        router = router.route(&path, get(move || async move { ([(header::CONTENT_TYPE, media_type)], contents) }));
    }
    for (name, route) in data::ROUTES {
        let handler = move |State(api): State<Api>,
                            Extension(from): Extension<SocketAddr>,
                            headers: HeaderMap,
                            asked| async move {
            answer(api, caller(from, &headers), name, route, asked).await.unwrap_or_else(refusal)
        };
        router = router.route(&format!("/data/{name}"), get(handler));
    }
    router.layer(middleware::map_response(secure)).with_state(api)
}

fn caller(from: SocketAddr, headers: &HeaderMap) -> Caller {
    let token = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    Caller { address: Some(from.ip()), token: token.map(Into::into) }
}

async fn answer(
    api: Api,
    caller: Caller,
    name: &str,
    route: data::Route,
    asked: Result<Query<Asked>, QueryRejection>,
) -> Result<Response, ApiError> {
    let Query(asked) = asked.map_err(|rejection| ApiError::Invalid(format!("{:.200}", rejection.body_text())))?;
    if let (data::NEWS, Some(height)) = (name, asked.height) {
        api.wait_for_block(caller.clone(), height).await?;
    }
    let body = api.read(caller, move |api, reader| Ok(route(api, reader, asked)?.to_string())).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

fn refusal(error: ApiError) -> Response {
    let status = match error {
        ApiError::Unauthenticated(_) => StatusCode::UNAUTHORIZED,
        ApiError::Denied(_) => StatusCode::FORBIDDEN,
        ApiError::NotFound(_) => StatusCode::NOT_FOUND,
        ApiError::Invalid(_) | ApiError::Refused(_) => StatusCode::BAD_REQUEST,
        ApiError::Limited(_) => StatusCode::TOO_MANY_REQUESTS,
        ApiError::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
    };
    (status, error.to_string()).into_response()
}

async fn secure(mut response: Response) -> Response {
    response.headers_mut().extend(HEADERS.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
