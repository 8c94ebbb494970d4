//! Neighbours that could stall others, and faults that have to heal.

mod bulk;
mod recovery;
mod stopping;
mod store;

use std::time::Duration;

use forrst_server::{HealthStatus, Service};

use crate::support::eventually;

const HOUR: Duration = Duration::from_secs(3600);

/// What `component` says once it has that status.
async fn reports(service: &Service, component: &str, status: HealthStatus) -> String {
    let said = eventually(async || {
        service.health().await.components.remove(component).filter(|it| it.status == status)
    });
    said.await.message.unwrap_or_default()
}
