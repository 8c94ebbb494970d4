//! How the store and the workers of a node are.

use std::time::Duration;

use forrst_core::system::{
    Component,
    HealthStatus::{Degraded, Unhealthy},
};
use tokio::time::timeout;

use super::{node::Node, workers::Workers};
use crate::store::{Outage, Pulse};

pub(super) async fn of_store(node: &Node) -> Component {
    let (answers, Pulse { failure, stalled_for }) =
        (node.db.probe().await.is_ok(), node.db.pulse());
    // A node that writes this slowly is about to lose its leases.
    let stall = stalled_for.filter(|it| {
        *it > (node.settings.lease / 3).clamp(Duration::from_secs(1), Duration::from_secs(5))
    });
    match (failure, stall) {
        (failure, _)
            if !answers || failure.as_ref().is_some_and(|it| it.is(Outage::Unreachable)) =>
        {
            Component::new(Unhealthy, "the store cannot be reached")
        }
        (Some(failure), _) if failure.is(Outage::ReadOnly) => {
            Component::new(Degraded, "the store is read-only")
        }
        (Some(_), _) => Component::new(Degraded, "the store refused the last write"),
        (None, Some(stall)) => Component::new(
            Degraded,
            format!("writes are waiting, and none has committed for {} s", stall.as_secs()),
        ),
        (None, None) => Component::default(),
    }
}

pub(super) async fn of_workers(workers: &Workers) -> Component {
    let (node, count) = (&workers.node, workers.node.settings.workers);
    if workers.free.is_closed() {
        return Component::new(Unhealthy, "the node is shutting down");
    }
    if let Some(name) = node.dead_loop() {
        return Component::new(
            Unhealthy,
            format!("the node's {name} loop has died; restart the node"),
        );
    }
    if count == 0 || workers.free.available_permits() > 0 {
        return Component::default();
    }
    // A store that does not answer is for the other component to report.
    let ready = timeout(Duration::from_secs(1), node.db.oldest_ready())
        .await
        .into_iter()
        .flatten()
        .flatten();
    let own = ready.filter(|(queue, _)| workers.queues.contains_key(queue));
    match own
        .filter_map(|(queue, age)| Some((age?, queue)))
        .max()
        .filter(|(age, _)| *age > node.settings.lease)
    {
        Some((age, queue)) => {
            let why = format!(
                "all {count} workers are busy, and an operation of {queue} has waited {} s",
                age.as_secs()
            );
            Component::new(Degraded, why)
        }
        None => Component::default(),
    }
}
