//! Signs a callback, and posts it once.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use forrst_core::{
    Protocol,
    callback::{self, Secret},
    extension::SignatureVersion,
    read_retry_after,
};
use reqwest::{StatusCode, header::CONTENT_TYPE, redirect};
use url::Url;

use super::{
    destination::{Destinations, PublicOnly},
    key::SigningKey,
    letter::Letter,
};
use crate::model::{Settings, text};

/// Under the 5 s after which Node.js and Apache close an idle connection.
const POOL_IDLE: Duration = Duration::from_secs(4);

/// What a receiver has said to one try.
#[derive(Debug, Clone, Copy)]
pub(super) struct Answer {
    pub(super) status: StatusCode,
    pub(super) retry_after: Option<Duration>,
}

impl Answer {
    /// The statuses after which Standard Webhooks asks a sender to throttle.
    pub(super) fn is_overload(&self) -> bool {
        matches!(self.status.as_u16(), 429 | 502 | 504)
    }
}

pub(crate) struct Sender {
    secret: Secret,
    key: Option<SigningKey>,
    pub(super) destinations: Destinations,
    client: reqwest::Client,
}

impl Sender {
    pub(crate) fn new(
        secret: &str,
        key: Option<&str>,
        allowed: &[String],
        settings: &Settings,
    ) -> Result<Self, String> {
        if !secret.starts_with("whsec_") {
            tracing::warn!(
                "the callback secret does not begin with whsec_, and a Standard Webhooks library \
                 would decode it as base64 and match no signature; give such a receiver whsec_ and \
                 the output of `printf %s \"$SECRET\" | base64 | tr -d '\\n'`"
            );
        }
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
                tracing::warn!(
                    error = text::with_causes(&error),
                    "no callback can go by https; install root certificates"
                );
                builder().tls_certs_only([]).build()
            }),
        };
        let client = client
            .map_err(|error| format!("cannot send callbacks: {}", text::with_causes(&error)))?;
        let destinations = Destinations::new(allowed)?;
        Ok(Self { secret, key: key.map(SigningKey::new).transpose()?, destinations, client })
    }

    pub(super) fn public_key(&self) -> Option<String> {
        self.key.as_ref().map(SigningKey::public)
    }

    pub(super) async fn post(
        &self,
        url: Url,
        Letter { id, body, headers, signature }: Letter,
        now: i64,
    ) -> Result<Answer, String> {
        let request = self.client.post(url).header(CONTENT_TYPE, "application/json");
        let request = match (signature, &self.key) {
            (SignatureVersion::V1, _) => {
                request.header(callback::SIGNATURE_HEADER, self.secret.sign(&body)).header(
                    callback::WEBHOOK_SIGNATURE_HEADER,
                    self.secret.sign_webhook(&id, now, &body),
                )
            }
            (_, Some(key)) => {
                request.header(callback::WEBHOOK_SIGNATURE_HEADER, key.sign(&id, now, &body))
            }
            (_, None) => return Err("this node has no webhook key to sign it with".into()),
        };
        let request = request
            .header(callback::WEBHOOK_TIMESTAMP_HEADER, now)
            .header(callback::WEBHOOK_ID_HEADER, id);
        let request = headers.into_iter().fold(request, |it, (name, value)| it.header(name, value));
        // The URL may hold a token, so it stays out of the log.
        let sent =
            request.body(body).send().await.map_err(|it| text::with_causes(&it.without_url()));
        let reply = sent?;
        let header = |name: &str| reply.headers().get(name)?.to_str().ok();
        let retry_after = read_retry_after(header, SystemTime::now());
        Ok(Answer { status: reply.status(), retry_after })
    }
}
