//! Who is calling, and what they may reach.

use std::sync::Arc;

use forrst_core::{Context, ErrorCode, ErrorObject, Invocation};
use futures_util::future::BoxFuture;
use http::request::Parts;

use super::action::{Action, Ruling};
use crate::model::{Caller, Error, Owner, Scope, guarded, text};

type Hook<In, Out> = Arc<dyn Fn(In) -> BoxFuture<'static, Result<Out, Error>> + Send + Sync>;

#[derive(Default)]
pub(crate) struct Access {
    pub(crate) authenticate: Option<Hook<Parts, Caller>>,
    pub(crate) authorize: Option<Hook<(Caller, Invocation), ()>>,
    pub(crate) authorize_action: Option<Hook<(Caller, Action), Ruling>>,
}

/// Marks a request that has passed the built-in listener's guard.
#[derive(Clone, Copy)]
pub(crate) struct FromThisMachine;

/// What is known of a request's sender.
#[derive(Debug, Clone)]
pub(crate) enum Identity {
    /// Anyone, where there is no authenticator.
    Unchecked,
    /// The application's own code, or a program on this machine if there is no authenticator.
    Trusted,
    Caller(Caller),
    /// The authenticator's refusal, which is the answer unless the function is open to all.
    Refused(ErrorObject),
}

impl Identity {
    pub(crate) fn scope(self, context: &Context) -> Result<Scope, Error> {
        match self {
            Self::Unchecked | Self::Trusted => match context.caller().unwrap_or_default() {
                id if id.is_empty() || text::is_name(id) => {
                    let owner = Owner { tenant: String::new(), id: id.to_owned() };
                    Ok(if matches!(self, Self::Trusted) {
                        Scope::Trusted(owner)
                    } else {
                        Scope::Open(owner)
                    })
                }
                _ => {
                    let message = format!("caller: expected {}", text::NAME_RULE);
                    let error = ErrorObject::new(ErrorCode::InvalidRequest, message);
                    Err(Error::from_object(error.with_pointer("/context/caller")))
                }
            },
            Self::Caller(it) if text::is_name(it.id()) && it.tenant().is_none_or(text::is_name) => {
                Ok(it.into_scope())
            }
            Self::Caller(_) => {
                let message = format!("a caller's id and tenant must each be {}", text::NAME_RULE);
                Err(Error::new(ErrorCode::Unauthorized, message))
            }
            Self::Refused(error) => Err(Error::from_object(error)),
        }
    }
}

impl Access {
    pub(crate) fn authenticates(&self) -> bool {
        self.authenticate.is_some()
    }

    pub(crate) async fn identify(&self, head: Parts) -> Identity {
        let Some(hook) = &self.authenticate else {
            return head
                .extensions
                .get::<FromThisMachine>()
                .map_or(Identity::Unchecked, |_| Identity::Trusted);
        };
        match guarded(async { hook(head).await }).await {
            Ok(caller) => Identity::Caller(caller),
            Err(error) => Identity::Refused(error.publish()),
        }
    }

    /// Asks the authorization hook whether `scope` may make the call that `call` builds.
    pub(crate) async fn authorize(
        &self,
        scope: &Scope,
        call: impl FnOnce() -> Invocation,
    ) -> Result<(), Error> {
        let Some(hook) = self.authorize.as_ref().filter(|_| scope.is_checked()) else {
            return Ok(());
        };
        let caller =
            scope.caller().ok_or_else(|| Error::new(ErrorCode::Unauthorized, "no caller"))?;
        let call = call();
        guarded(async { hook((caller, call)).await }).await
    }
}
