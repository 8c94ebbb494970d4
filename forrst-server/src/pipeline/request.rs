//! What a transport hands to the pipeline, and what it gets back.

use forrst_core::{
    Context, Invocation, Request, Response,
    extension::{Acceptance, RateUsage, Trace},
};

use super::{access::Identity, options::Declared};
use crate::{
    engine::Subscription,
    model::{Error, Scope, Ticket},
};

/// A request, however it came.
pub(crate) struct CallRequest {
    pub(crate) id: String,
    pub(crate) call: Invocation,
    pub(crate) context: Context,
    pub(crate) extensions: Vec<Declared>,
}

#[cfg(any(feature = "jsonrpc", feature = "mcp", feature = "slop"))]
impl CallRequest {
    pub(crate) fn new(id: String, call: Invocation) -> Self {
        Self { id, call, context: Context::default(), extensions: Vec::new() }
    }
}

impl From<Request> for CallRequest {
    fn from(Request { id, call, context, extensions, .. }: Request) -> Self {
        Self { id, call, context, extensions: extensions.into_iter().map(Into::into).collect() }
    }
}

/// What a transport knows of a request beside its body.
#[derive(Clone)]
pub(crate) struct Inbound {
    pub(crate) identity: Identity,
    pub(crate) trace: Option<Trace>,
    /// Stands in for a missing `context.caller`.
    pub(crate) caller: Option<String>,
    /// Whether it is the application's own, and so may call internal functions.
    pub(crate) is_local: bool,
    /// Whether the transport can answer with a stream.
    pub(crate) streams: bool,
    /// This call's own, if its answer may have to wait in memory for a client.
    pub(crate) ticket: Ticket,
    pub(crate) way: Way,
    /// The request's `Accept-Language`.
    pub(crate) languages: Option<http::HeaderValue>,
}

/// How a call was made.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    /// By a request, over any transport or through `Service::handle`.
    Request,
    /// By a method of `Service` in a caller's name, as a dashboard's are.
    Method,
    /// By a method of `Service`, for the application itself.
    Own,
}

impl Inbound {
    pub(super) fn fill(&self, context: &mut Context) {
        if let Some(caller) = self.caller.as_deref().filter(|_| context.caller().is_none()) {
            context.insert("caller", caller);
        }
    }

    /// What the sender may reach, where there is no request to name a caller.
    pub(crate) fn scope(&self) -> Result<Scope, Error> {
        let mut context = Context::default();
        self.fill(&mut context);
        self.identity.clone().scope(&context)
    }
}

impl From<Identity> for Inbound {
    fn from(identity: Identity) -> Self {
        Self {
            identity,
            trace: None,
            caller: None,
            is_local: false,
            streams: false,
            ticket: Ticket::default(),
            way: Way::Request,
            languages: None,
        }
    }
}

pub(crate) struct Answer {
    pub(crate) response: Response,
    pub(crate) http_status: u16,
    /// Whether Forrst over HTTP sends the result alone, with no envelope.
    pub(crate) bare: bool,
    /// The operation that the response names, whether it is new or held the key.
    pub(crate) acceptance: Option<Box<Acceptance>>,
    /// What to stream in place of the response.
    pub(crate) stream: Option<Box<Streamed>>,
    /// What the headers say of a rate limit.
    pub(crate) rate: Option<Box<RateUsage>>,
}

pub(crate) struct Streamed {
    pub(crate) acceptance: Acceptance,
    pub(crate) subscription: Subscription,
}

impl From<Response> for Answer {
    fn from(response: Response) -> Self {
        let http_status = response.http_status();
        Self { http_status, response, bare: false, acceptance: None, stream: None, rate: None }
    }
}
