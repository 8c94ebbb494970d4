//! Delivers the callbacks of the outbox, apart from the workers.

mod destination;
mod receivers;

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use forrst_core::{
    CallbackStatus, Protocol,
    callback::{self, Callback, CallbackBody, Secret},
    read_retry_after,
};
use reqwest::{StatusCode, header::CONTENT_TYPE, redirect};
use tokio::{sync::Semaphore, time::sleep};
use url::Url;

use self::{
    destination::{Destinations, PublicOnly},
    receivers::Receivers,
};
use super::{Engine, lifecycle::Backoff};
use crate::{
    Error,
    model::settings::Settings,
    store::{Delivery, Outcome, PostponeCallback, SettleCallback, TakeCallbacks},
};

/// The most deliveries at once on one node.
const DELIVERIES: usize = 128;

/// With these, the tries span about a day.
const BACKOFF: Backoff = Backoff { first: Duration::from_secs(2), cap: Duration::from_secs(3600) };
const MAX_TRIES: u32 = 37;

/// Under the 5 s after which Node.js and Apache close an idle connection.
const POOL_IDLE: Duration = Duration::from_secs(4);

/// What a receiver has said to one try.
#[derive(Debug, Clone, Copy)]
struct Answer {
    status: StatusCode,
    retry_after: Option<Duration>,
}

impl Answer {
    /// The statuses after which Standard Webhooks asks a sender to throttle.
    fn is_overload(&self) -> bool {
        matches!(self.status.as_u16(), 429 | 502 | 504)
    }
}

pub(crate) struct Callbacks {
    secret: Secret,
    destinations: Destinations,
    receivers: Receivers,
    client: reqwest::Client,
}

impl Callbacks {
    pub(crate) fn new(
        secret: &str,
        allowed: &[String],
        settings: &Settings,
    ) -> Result<Self, String> {
        let secret = Secret::new(secret).map_err(|error| error.to_string())?;
        if secret.is_short() {
            tracing::warn!(
                "the callback secret has under 24 bytes, so whoever sees a callback may guess it; \
                 make one with `echo whsec_$(openssl rand -base64 32)`"
            );
        }
        // A proxy would resolve the name itself, and so get around the rule on addresses.
        let builder = || {
            reqwest::Client::builder()
                .no_proxy()
                .tls_backend_rustls()
                .redirect(redirect::Policy::none())
                .timeout(settings.callback_timeout)
                .pool_max_idle_per_host(8)
                .pool_idle_timeout(POOL_IDLE)
                .user_agent(format!("forrst/{}", Protocol::CURRENT.version))
        };
        let client = match allowed {
            [] => builder().dns_resolver(Arc::new(PublicOnly)).build(),
            // A slim container has no root certificates, and listed hosts may be plain http.
            _ => builder().build().or_else(|error| {
                tracing::warn!(?error, "no callback can go by https; install root certificates");
                builder().tls_certs_only([]).build()
            }),
        };
        let client = client.map_err(|error| format!("cannot send callbacks: {error:?}"))?;
        let destinations = Destinations::new(allowed)?;
        Ok(Self { secret, destinations, receivers: Receivers::default(), client })
    }

    /// Why callbacks may not go to `url`, if they may not.
    pub(crate) fn check(&self, url: &str) -> Result<(), String> {
        self.destinations.check(url).map(drop)
    }

    /// Makes a try, unless the receiver has no turn to give.
    async fn send(&self, delivery: Delivery, engine: &Engine) -> Option<Result<Answer, String>> {
        let url = delivery.origin.callback_url.as_deref().unwrap_or_default();
        let url = match self.destinations.check(url) {
            Ok(url) => url,
            Err(why) => return Some(Err(why)),
        };
        let turn = self.receivers.turn(&url).await?;
        let answer = self.post(url, delivery, engine.db.now().unix_millis() / 1000).await;
        turn.end(answer.as_ref().is_ok_and(Answer::is_overload));
        Some(answer)
    }

    async fn post(&self, url: Url, delivery: Delivery, now: i64) -> Result<Answer, String> {
        let mut callback = Callback::new(delivery.key.id(), delivery.outcome.status());
        callback.original_request_id = Some(delivery.origin.request_id);
        callback.completed_at = Some(delivery.finished_at);
        match delivery.outcome {
            Outcome::Completed(result) => callback.result = Some(result),
            Outcome::Failed(errors) => callback.errors = errors,
            Outcome::Cancelled => callback.errors = vec![Error::cancelled().publish()],
        }
        let body =
            serde_json::to_vec(&CallbackBody::from(callback)).map_err(|it| it.to_string())?;
        let id = format!("msg_{}", delivery.key);
        let request = (self.client.post(url))
            .header(CONTENT_TYPE, "application/json")
            .header(callback::SIGNATURE_HEADER, self.secret.sign(&body))
            .header(callback::WEBHOOK_SIGNATURE_HEADER, self.secret.sign_webhook(&id, now, &body))
            .header(callback::WEBHOOK_TIMESTAMP_HEADER, now)
            .header(callback::WEBHOOK_ID_HEADER, id);
        // The URL may hold a token, so it stays out of the log.
        let sent = request.body(body).send().await.map_err(|it| format!("{:?}", it.without_url()));
        let reply = sent?;
        let header = |name: &str| reply.headers().get(name)?.to_str().ok();
        let retry_after = read_retry_after(header, SystemTime::now());
        Ok(Answer { status: reply.status(), retry_after })
    }
}

/// Where a callback stands after try number `attempt` got `answer`, and when the next try is.
fn settle(answer: Option<Answer>, attempt: u32, jitter: f64) -> (CallbackStatus, Option<Duration>) {
    let asked = answer.and_then(|it| it.retry_after).unwrap_or_default().min(BACKOFF.cap);
    match answer.map(|it| it.status) {
        Some(status) if status.is_success() => (CallbackStatus::Delivered, None),
        Some(StatusCode::GONE) => (CallbackStatus::Failed, None),
        _ if attempt >= MAX_TRIES => (CallbackStatus::Failed, None),
        _ => (CallbackStatus::Pending, Some(BACKOFF.delay(attempt, jitter).max(asked))),
    }
}

/// How long a callback that got no turn is put off. It grows with the time since the operation
/// ended, so that a long backlog is not taken and put back without pause.
fn postponement(age_millis: i64, jitter: f64) -> Duration {
    Duration::from_millis((age_millis / 4).clamp(500, 150_000) as u64).mul_f64(1.0 + jitter)
}

/// Takes due callbacks for as long as the engine runs. A node without a secret leaves them to others.
pub(super) async fn deliver(engine: Arc<Engine>) {
    let slots = Arc::new(Semaphore::new(DELIVERIES));
    while engine.callbacks.is_some()
        && slots.acquire().await.is_ok()
        && !engine.deliveries.is_closed()
    {
        let count = slots.available_permits();
        let lease =
            receivers::PATIENCE + engine.settings.callback_timeout + engine.settings.lease / 3;
        let due = engine.db.write(TakeCallbacks { count, lease }).await.unwrap_or_default();
        let more = due.len() == count;
        for delivery in due {
            let (task, slot) =
                (attempt(engine.clone(), delivery), slots.clone().try_acquire_owned());
            engine.keep(engine.deliveries.track_future(async move {
                task.await;
                drop(slot);
            }));
        }
        if !more {
            engine.db.signals().callbacks.notified().await;
        }
    }
}

async fn attempt(engine: Arc<Engine>, delivery: Delivery) {
    let Some(callbacks) = &engine.callbacks else { return };
    let Delivery { key, attempt, finished_at, .. } = delivery;
    let Some(answer) = callbacks.send(delivery, &engine).await else {
        let age = engine.db.now().unix_millis() - finished_at.unix_millis();
        let delay = postponement(age, fastrand::f64());
        // If this cannot be stored, the callback falls due again when its lease ends.
        let _ = engine.db.write(PostponeCallback { key, attempt, delay }).await;
        return;
    };
    let (status, delay) = settle(answer.as_ref().ok().copied(), attempt, fastrand::f64());
    engine.monitor.callback(status);
    if status != CallbackStatus::Delivered {
        tracing::warn!(operation_id = %key, attempt, ?answer, ?delay, "the callback was not taken");
    }
    // If this cannot be stored, the callback falls due again and the receiver sees it twice.
    for failures in 1..=8 {
        match engine.db.write(SettleCallback { key, attempt, status, delay }).await {
            Ok(_) => break,
            Err(_) => sleep(Backoff::STORE.delay(failures, fastrand::f64())).await,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(status: u16, retry_after: Option<Duration>) -> Option<Answer> {
        Some(Answer { status: StatusCode::from_u16(status).unwrap(), retry_after })
    }

    #[test]
    fn retry_after_lengthens_the_delay_up_to_an_hour_and_never_shortens_it() {
        let delay = |seconds| settle(answer(429, Some(Duration::from_secs(seconds))), 1, 0.0).1;
        assert_eq!([0, 90, u64::MAX].map(|it| delay(it).unwrap().as_secs()), [2, 90, 3600]);
    }

    #[test]
    fn success_and_gone_end_the_delivery_and_a_redirect_does_not() {
        let after = |status| settle(answer(status, None), 1, 0.0).0;
        assert_eq!([200, 204].map(after), [CallbackStatus::Delivered; 2]);
        assert_eq!(after(410), CallbackStatus::Failed);
        assert_eq!([302, 404, 500].map(after), [CallbackStatus::Pending; 3]);
    }

    #[test]
    fn a_postponement_grows_with_the_wait_so_far_up_to_five_minutes() {
        let after = |millis| postponement(millis, 1.0).as_secs();
        assert_eq!([-5, 0, 60_000, i64::MAX].map(after), [1, 1, 30, 300]);
    }

    #[test]
    fn the_first_retry_is_within_seconds_and_the_last_after_about_a_day() {
        let delays: Vec<Duration> = (1..1000).map_while(|it| settle(None, it, 0.5).1).collect();
        assert!(delays[0] < Duration::from_secs(4));
        let hours = delays.iter().sum::<Duration>().as_secs() / 3600;
        assert!((22..=26).contains(&hours), "{hours} hours");
    }
}
