//! The cancellation extension: a request names itself by a token, and a second one cancels it on any node.

use std::sync::Arc;

use forrst_core::{
    ErrorCode,
    extension::{self, CancellationOptions, CancelledRequest},
};

use crate::{
    engine::TokenCancelled,
    functions::Call,
    model::{Error, HoldId, Refusal},
    pipeline::{
        ActionKind, Asked, Effect, Exchange, Extension, Failure, Functions, Host, Name, Next,
        Verdict,
    },
};

const TOKEN_RULE: &str = "expected 1 to 255 bytes";

fn is_token(text: &str) -> bool {
    (1..=255).contains(&text.len())
}

pub(super) struct Cancellation;

impl Extension for Cancellation {
    type Options = CancellationOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Cancellation);
    const NEEDS_STORE: bool = true;

    fn functions(&self, functions: &mut Functions) {
        functions.add(extension::CANCEL_REQUEST, Effect::Changes, cancel);
    }

    async fn around_call(
        &self,
        asked: Option<Asked<CancellationOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked else { return next.run(exchange).await };
        let token = &asked.options.token;
        if !is_token(token) {
            return Err(asked.invalid("token", TOKEN_RULE).into());
        }
        exchange.terms.stakes.get_or_insert_default().token =
            Some(HoldId::of_token(token, exchange.facts.scope.owner()));
        next.run(exchange).await.map_err(|failure| {
            let error = match failure.refusal() {
                Some(Refusal::Cancelled) => {
                    Error::new(ErrorCode::Cancelled, "the request was cancelled by its token")
                }
                Some(Refusal::TokenInUse) => {
                    Error::new(ErrorCode::Conflict, "another request has this cancellation token")
                }
                _ => return failure,
            };
            Failure::own(error.with_detail("token", token))
        })
    }
}

async fn cancel(
    call: Call<Arc<Host>>,
    asked: CancellationOptions,
) -> Result<CancelledRequest, Error> {
    let (host, scope, token) = (&call.state, &call.facts.scope, asked.token);
    if !is_token(&token) {
        return Err(Error::invalid_argument("token", format!("token: {TOKEN_RULE}")));
    }
    let (stakes, id) = (host.require_engine()?.stakes(), HoldId::of_token(&token, scope.owner()));
    if let Some(operation) = stakes.operation_under(id).await? {
        host.permit(scope, &operation, ActionKind::Cancel).await?;
    }
    let error = match stakes.cancel(id).await? {
        TokenCancelled::Done(..) => {
            let mut answer = CancelledRequest::default();
            (answer.cancelled, answer.token) = (true, token);
            return Ok(answer);
        }
        TokenCancelled::Unknown => Error::new(
            "CANCELLATION_TOKEN_UNKNOWN",
            "no request of this caller has had this token lately",
        ),
        TokenCancelled::TooLate => Error::new(
            "CANCELLATION_TOO_LATE",
            "the request has ended, or its work can no longer be stopped",
        ),
    };
    Err(error.with_detail("token", token))
}
