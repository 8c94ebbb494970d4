//! `/metrics` and `/healthz` of `forrst serve`.

use std::{sync::Arc, time::Duration};

use axum::{
    Router,
    extract::State,
    response::{IntoResponse, Response},
    routing::get,
};
use forrst_core::system::HealthStatus;
use forrst_server::Service;
use http::{HeaderMap, StatusCode, header};
use metrics_exporter_prometheus::{BuildError, PrometheusBuilder, PrometheusHandle};
use tokio::task::spawn_blocking;

use super::tokens::file::TokensFile;

/// In seconds. A call can take under a millisecond, and an operation hours.
const BUCKETS: [f64; 19] = [
    0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0,
    60.0, 300.0, 1800.0, 7200.0,
];

/// The exporter keeps every sample until its upkeep or a scrape sorts them into buckets.
const UPKEEP_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct Monitoring {
    exporter: PrometheusHandle,
    tokens: Option<Arc<TokensFile>>,
}

impl Monitoring {
    /// Installs the process's recorder. A service that has started before records nothing.
    pub(crate) fn install() -> Result<Self, BuildError> {
        let exporter = PrometheusBuilder::new().set_buckets(&BUCKETS)?.install_recorder()?;
        let kept = exporter.clone();
        tokio::spawn(async move {
            loop {
                tokio::time::sleep(UPKEEP_PERIOD).await;
                let exporter = kept.clone();
                let _ = spawn_blocking(move || exporter.run_upkeep()).await;
            }
        });
        Ok(Self { exporter, tokens: None })
    }

    /// Keeps `/metrics` to the admins among `tokens`.
    pub(crate) fn restrict(&mut self, tokens: Arc<TokensFile>) {
        self.tokens = Some(tokens);
    }

    pub(crate) fn router(self, service: &Service) -> Router {
        let router = Router::new()
            .route("/metrics", get(metrics).with_state(self))
            .route("/healthz", get(health).with_state(service.clone()));
        service.with_cors(router)
    }
}

async fn metrics(State(monitoring): State<Monitoring>, headers: HeaderMap) -> Response {
    match monitoring.tokens.map(|tokens| tokens.caller(&headers)) {
        Some(Err(_)) => {
            let why = "send the header `Authorization: Bearer TOKEN` with an admin's token\n";
            (StatusCode::UNAUTHORIZED, [(header::WWW_AUTHENTICATE, "Bearer")], why).into_response()
        }
        Some(Ok(caller)) if !caller.is_admin() => {
            (StatusCode::FORBIDDEN, "only an admin may read the metrics\n").into_response()
        }
        _ => {
            let kind = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
            let text = spawn_blocking(move || monitoring.exporter.render()).await;
            text.map(|text| (kind, text)).or(Err(StatusCode::INTERNAL_SERVER_ERROR)).into_response()
        }
    }
}

async fn health(State(service): State<Service>) -> (StatusCode, &'static str) {
    match service.health().await.status {
        HealthStatus::Unhealthy => (StatusCode::SERVICE_UNAVAILABLE, "unavailable\n"),
        _ => (StatusCode::OK, "ok\n"),
    }
}
