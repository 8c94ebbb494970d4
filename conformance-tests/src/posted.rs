//! What a server has posted to the receiver, in the hands of the case that judges it.

use std::time::Duration;

use serde_json::Value;

use crate::{
    Finding,
    case::{Check, lacks},
    exchange::{Exchange, excerpt, show_headers},
    receiver::{Delivery, Inbox, Receiver},
    session::Session,
    shape::Shape,
};

/// How long to wait for a delivery that is due.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);

impl Session {
    pub(crate) fn receiver(&self) -> Check<&Receiver> {
        self.target.receiver.as_deref().map_or_else(
            || {
                lacks(
                    "callbacks",
                    "the profile has no callbacks, and --callback-listen was not given",
                )
            },
            Ok,
        )
    }
}

pub(crate) struct Posted<'a> {
    /// The request that has asked for it, and the answer to that.
    pub(crate) acceptance: Exchange<'a>,
    pub(crate) delivery: Delivery,
    /// The body, or null if it is not JSON.
    pub(crate) json: Value,
}

impl<'a> Posted<'a> {
    /// Waits for the next delivery, which `requirement` promises.
    pub(crate) async fn next(
        requirement: &'static str,
        acceptance: Exchange<'a>,
        inbox: &mut Inbox,
    ) -> Check<Self> {
        let delivery = inbox.next_within(acceptance.session, PATIENCE).await;
        let expected = format!("a callback within {PATIENCE:?}");
        let delivery = acceptance.demand(requirement, delivery, expected)?;
        let json = serde_json::from_slice(&delivery.body).unwrap_or_default();
        Ok(Self { acceptance, delivery, json })
    }

    /// As [`Exchange::require`], with the delivery shown in place of the response.
    pub(crate) fn require(
        &self,
        requirement: &'static str,
        holds: bool,
        expected: impl Into<String>,
    ) -> Check {
        let Delivery { method, uri, headers, body } = &self.delivery;
        self.acceptance.session.judge(requirement, holds, || {
            let shown =
                format!("Callback: {method} {uri}\n{}\n{}", show_headers(headers), excerpt(body));
            Finding::broken(requirement, expected.into(), self.acceptance.shown.clone(), shown)
        })
    }

    pub(crate) fn require_fit(&self, requirement: &'static str, shape: Shape<'_>) -> Check {
        self.require(requirement, shape.amiss.is_none(), shape.amiss.unwrap_or_default())
    }

    pub(crate) fn header(&self, name: &str) -> &str {
        self.delivery.headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
    }
}
