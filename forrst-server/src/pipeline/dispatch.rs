//! The one way into a service, which every transport takes.

use std::sync::Arc;

use forrst_core::{ErrorCode, ErrorObject, JsonObject, Response, extension::Spelling};
use serde_json::json;
use tokio::time::Instant;
use tracing::{Instrument, field::Empty};

use super::{
    access::Identity,
    exchange::{Exchange, Report, Terms},
    extension::{Extensions, Lookup, Next, Served, Step},
    host::Host,
    options::{Declared, Erased, Name},
    replies::Replies,
    request::{Answer, CallRequest, Inbound},
    steps,
    verdict::{Cause, Failure, Verdict},
    warnings,
};
use crate::{
    functions::{Facts, Form, Unknown},
    model::{Error, Origin, Owner, Scope, text},
};

const MAX_DECLARATIONS: usize = 64;

pub(crate) struct Pipeline {
    pub(crate) host: Arc<Host>,
    extensions: Extensions,
    chain: Vec<Arc<dyn Step>>,
}

impl Pipeline {
    pub(crate) fn new(host: Arc<Host>, extensions: Extensions) -> Self {
        Self { host, chain: steps::chain(&extensions), extensions }
    }

    pub(crate) async fn dispatch(&self, request: CallRequest, inbound: Inbound) -> Answer {
        let (arrived, settings) = (Instant::now(), &self.host.settings);
        let count = self.host.monitor.call(&request.call.function, arrived);
        let limit = settings.limits.request_id_bytes;
        if request.id.len() > limit {
            let message = format!("id: longer than the limit of {limit} bytes");
            let error = ErrorObject::new(ErrorCode::InvalidRequest, message).with_pointer("/id");
            count(std::slice::from_ref(&error));
            return Response::failure(None, vec![error.with_detail("limit", limit)]).into();
        }
        let span = tracing::info_span!(
            "call",
            function = text::cut(&request.call.function, 255),
            request_id = request.id,
            trace_id = Empty,
            span_id = Empty,
        );
        let (id, mut report) = (request.id.clone(), Report::default());
        let verdict = self.run(&id, request, inbound, arrived, &mut report).instrument(span).await;

        let Report { mut replies, acceptance, stream, warnings, is_accepted, rate, .. } = report;
        let status = verdict.as_ref().err().and_then(Failure::http_status);
        let (mut response, form) = match verdict {
            Ok(returned) => (Response::success(Some(id), returned.json), returned.form),
            Err(failure) => {
                let extensions = self.extensions.list.iter();
                extensions.for_each(|it| it.on_failure(&failure, &mut replies));
                (Response::failure(Some(id), failure.errors), Form::Enveloped)
            }
        };
        count(&response.errors);
        response.extensions = replies.list;
        let node = settings.node.as_deref().map(|node| ("node".to_owned(), json!(node)));
        let warnings = (!warnings.is_empty()).then(|| ("warnings".to_owned(), json!(warnings)));
        let accepted = is_accepted.then(|| ("accepted".to_owned(), json!(true)));
        response.meta =
            Some(JsonObject::from_iter(node.into_iter().chain(warnings).chain(accepted)))
                .filter(|it| !it.is_empty());
        let http_status = match form {
            Form::Unavailable => 503,
            _ if is_accepted => 202,
            _ => status.unwrap_or_else(|| response.http_status()),
        };
        Answer { response, http_status, bare: form == Form::Bare, acceptance, stream, rate }
    }

    /// Finds the caller, the function and the options, and runs the chain.
    async fn run(
        &self,
        request_id: &str,
        request: CallRequest,
        inbound: Inbound,
        arrived: Instant,
        report: &mut Report,
    ) -> Verdict {
        let (host, CallRequest { id, call, mut context, extensions }) = (&*self.host, request);
        inbound.fill(&mut context);
        let Inbound { identity, trace, streams, ticket, is_local, way, languages, .. } = inbound;
        let is_stranger = matches!(identity, Identity::Refused(_)) && host.registry.is_open(&call);
        let scope = match identity {
            _ if is_stranger => Scope::Own(Owner::default()),
            // A handler may pass on its request's context, in which anybody can claim any name.
            Identity::Trusted if host.access.authenticates() => Scope::everything(),
            identity => identity.scope(&context)?,
        };
        let entry = host.find(&call, &scope, is_local).map_err(|unknown| {
            let mut lookup = Lookup { host, replies: &mut report.replies };
            self.extensions
                .list
                .iter()
                .find_map(|it| it.instead_of_unknown(&mut lookup))
                .unwrap_or_else(|| unknown.into())
        })?;
        // Without the extensions that need a store, a stranger's call leaves nothing behind.
        let served = self.extensions.list.iter().filter(|it| !(is_stranger && it.needs_store()));
        let options = read_options(extensions, served, &mut report.replies)?;

        match entry.unknown {
            Unknown::Warned if !is_stranger => {
                report.warnings = warnings::of_unknown(&call.arguments, &entry.checker.names())
            }
            Unknown::Refused => {
                warnings::refuse_unknown(&call.arguments, "", &entry.checker.names())
                    .map_err(Error::from_object)?
            }
            _ => {}
        }

        let admin = scope.is_admin();
        let origin = Origin { request_id: id, context, trace, admin, ..Origin::default() };
        let mut exchange = Exchange {
            host,
            entry,
            arrived,
            request_id,
            call,
            facts: Facts::new(scope, origin, ticket),
            way,
            languages,
            can_stream: streams,
            terms: Terms::default(),
            report,
            options,
            prepared: None,
        };
        Next(&self.chain).run(&mut exchange).await.map_err(|mut failure| {
            failure.cause = failure.cause.or(entry.built_in.then_some(Cause::Own));
            failure
        })
    }
}

/// Matches a request's declarations with the `served` extensions, and reads the options of each.
fn read_options<'a>(
    declarations: Vec<Declared>,
    served: impl Iterator<Item = &'a Arc<dyn Served>> + Clone,
    replies: &mut Replies,
) -> Result<Vec<(Name, Erased)>, Error> {
    let invalid = |pointer: String, message: String| {
        let error = ErrorObject::new(ErrorCode::InvalidRequest, message);
        Err(Error::from_object(error.with_pointer(pointer)))
    };
    if declarations.len() > MAX_DECLARATIONS {
        let message = format!("a request declares at most {MAX_DECLARATIONS} extensions");
        return invalid("/extensions".into(), message);
    }
    let (mut known, mut seen, mut unsupported) = (Vec::new(), Vec::new(), Vec::new());
    for (index, Declared { urn, options }) in declarations.into_iter().enumerate() {
        let spelling = Spelling::split(&urn).map(|(spelling, _)| spelling);
        match (served.clone().find(|it| it.name().is(&urn)), spelling) {
            (Some(it), _) if seen.contains(&it.name()) => {
                return invalid(format!("/extensions/{index}"), format!("{urn} is declared twice"));
            }
            (Some(it), _) => {
                replies.spellings.extend(spelling.map(|spelling| (it.name(), spelling)));
                known.push((it, options, index));
                seen.push(it.name());
            }
            // To ignore the protocol's `dry-run` would be to run the real thing.
            (None, Some(spelling)) => {
                unsupported.push((index, spelling, text::cut(&urn, 255).to_owned()));
            }
            // Another vendor's extension is ignored.
            (None, None) => {}
        }
    }
    if let Some((index, spelling, urn)) = unsupported.first() {
        let protocol = served.filter(|it| matches!(it.name(), Name::Protocol(_)));
        let message = format!("this server does not have the extension {urn:?}");
        let error = ErrorObject::new(ErrorCode::ExtensionNotSupported, message)
            .with_pointer(format!("/extensions/{index}"))
            .with_detail("unsupported", Vec::from_iter(unsupported.iter().map(|it| &it.2)))
            .with_detail("supported", Vec::from_iter(protocol.map(|it| it.name().urn(*spelling))));
        return Err(Error::from_object(error));
    }
    known.into_iter().map(|(it, options, at)| Ok((it.name(), it.read(options, at)?))).collect()
}
