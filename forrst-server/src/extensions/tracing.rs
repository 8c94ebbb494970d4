//! The tracing extension.

use forrst_core::{Context, extension::Trace};

use super::Asked;
use crate::{Error, text};

/// The server's span, under the one that the request names in its options, its context or its
/// headers. Declaring the extension without a trace starts one.
pub(crate) fn span(
    asked: Option<&Asked<Trace>>,
    context: &Context,
    from_headers: Option<Trace>,
) -> Result<Option<Trace>, Error> {
    let member = |name| context.get(name)?.as_str().filter(|id| text::is_name(id));
    let from_context = member("trace_id").map(|id| {
        let mut trace = Trace::default();
        (trace.trace_id, trace.span_id) = (id.to_owned(), member("span_id").map(str::to_owned));
        trace
    });
    let ambient = from_context.or(from_headers);
    let Some(asked) = asked else { return Ok(ambient.map(|parent| parent.child(new_span_id()))) };

    let mut parent = asked.options.clone();
    let ambient = ambient.filter(|it| parent.trace_id.is_empty() || it.trace_id == parent.trace_id);
    if let Some(ambient) = ambient {
        parent.trace_id = ambient.trace_id;
        parent.span_id = parent.span_id.or(ambient.span_id);
    }
    if parent.trace_id.is_empty() {
        parent.trace_id = format!("{:032x}", fastrand::u128(1..));
    }
    let ids = [("trace_id", Some(&parent.trace_id)), ("span_id", parent.span_id.as_ref())];
    if let Some((option, _)) = ids.iter().find(|(_, id)| id.is_some_and(|id| !text::is_name(id))) {
        return Err(asked.invalid(option, format!("expected {}", text::NAME_RULE)));
    }
    Ok(Some(parent.child(new_span_id())))
}

fn new_span_id() -> String {
    format!("{:016x}", fastrand::u64(1..))
}
