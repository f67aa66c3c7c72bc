//! The server's HTTP routes: the search page, the list of databases, health and metrics. Searches go to `http_search`.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{HeaderValue, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use serde_json::{Value, json};
use swoop_core::internal::database::Database;
use swoop_core::internal::error::{Error, ErrorKind, Result};

use super::http_search::{events, search};
use super::status::ErrorReply;
use super::{ServerState, openapi};

const PAGE_SECURITY_POLICY: &str =
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; frame-ancestors 'none'";
/// The search page's files: path, content type and text.
const PAGE_FILES: [(&str, &str, &str); 3] = [
    ("/", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("/page.css", "text/css; charset=utf-8", include_str!("page/page.css")),
    ("/page.js", "text/javascript; charset=utf-8", include_str!("page/page.js")),
];

pub fn routes(service: Arc<ServerState>) -> Router {
    let page = PAGE_FILES.into_iter().fold(Router::new(), |page, (path, content_type, text)| {
        page.route(path, get(([(header::CONTENT_TYPE, content_type)], text)))
    });
    let add_security_headers = async |mut response: Response| {
        response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, HeaderValue::from_static(PAGE_SECURITY_POLICY));
        response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    };
    page.route("/v1/search", post(search))
        .route("/v1/search/events", post(events))
        .route("/v1/databases", get(databases))
        .route(
            "/v1/openapi.json",
            get(([(header::CONTENT_TYPE, "application/json")], json_line(&openapi::description()))),
        )
        .route("/metrics", get(metrics))
        .route("/healthz", get(health))
        .layer(axum::middleware::map_response(add_security_headers))
        .with_state(service)
}

/// The fallback for an unknown route. gRPC clients read its 404 as UNIMPLEMENTED.
pub async fn not_found() -> ErrorReply {
    ErrorReply(Error::new(ErrorKind::NotFound, "there is no such route"))
}

async fn health(State(service): State<Arc<ServerState>>) -> Result<&'static str, ErrorReply> {
    Ok(service.check_health().map(|()| "ok\n")?)
}

async fn metrics(State(service): State<Arc<ServerState>>) -> impl IntoResponse {
    let content_type = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    (
        [(header::CONTENT_TYPE, content_type)],
        service.metrics.render(
            service.admission.load(),
            service.catalog.translations.bytes(),
            service.budget.used(),
            &service.backend,
        ),
    )
}

async fn databases(State(service): State<Arc<ServerState>>) -> impl IntoResponse {
    let describe = |(name, database): (String, Arc<Database>)| {
        let summary = database.summary();
        let alphabet = summary.alphabet.to_string();
        let hash = summary.hash_hex();
        json!({
            "name": name,
            "alphabet": alphabet,
            "records": summary.records,
            "residues": summary.residues,
            "content_hash": hash,
        })
    };
    (
        [(header::CONTENT_TYPE, "application/json")],
        json_line(&json!({"databases": Value::from_iter(service.catalog.all().into_iter().map(describe))})),
    )
}

fn json_line(value: &Value) -> String {
    format!("{value}\n")
}
