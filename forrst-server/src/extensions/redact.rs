//! The redact extension: sensitive fields are stored whole, and masked wherever they leave the server.
//!
//! A call's own outcome is masked here. Records, events and callbacks are masked where the engine makes them.

use std::{collections::BTreeSet, fmt, sync::Arc};

use forrst_core::{
    ErrorCode, OperationId,
    extension::{self, IdempotencyOptions, RedactData, RedactMode, RedactOptions},
};
use serde::Deserialize;

use crate::{
    functions::{Entry, Equipment},
    model::{Caller, Error, Mask, Masker, OpId, Scope, Settings, View},
    pipeline::{Asked, Exchange, Extension, Host, Name, Next, Stage, Verdict, Way},
};

const MOST_FIELDS: usize = 100;
const FIELD_BYTES: usize = 200;
const PURPOSE_BYTES: usize = 1000;

/// The sensitive fields of a function, and who may see them. See [`Builder::redact`](crate::Builder::redact).
///
/// A field is a member's name, which matches at any depth and in any letter case, or the end of a dotted path.
#[derive(Clone, Default)]
#[must_use]
pub struct Redaction {
    mask: Mask,
    policy: Option<String>,
    visible_to: Option<Arc<MaySee>>,
}

type MaySee = dyn Fn(&Caller) -> bool + Send + Sync;

fn lowered(fields: impl IntoIterator<Item = impl AsRef<str>>) -> BTreeSet<String> {
    fields.into_iter().map(|it| it.as_ref().to_lowercase()).collect()
}

impl Redaction {
    /// Marks no field yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Masks these fields, unless a caller who may see them asks with the mode `none`.
    pub fn mask(mut self, fields: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.mask.fields.extend(lowered(fields));
        self
    }

    /// Masks these fields for everybody. The mode `none` is then refused with `REDACTION_REQUIRED`.
    pub fn never_show(mut self, fields: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.mask.never.extend(lowered(fields));
        self
    }

    /// Says who may ask with the mode `none`. By default admins and operators may.
    pub fn visible_to(self, may: impl Fn(&Caller) -> bool + Send + Sync + 'static) -> Self {
        Self { visible_to: Some(Arc::new(may)), ..self }
    }

    /// Names these rules in the extension's data, such as `pci_dss`.
    pub fn policy(self, name: impl Into<String>) -> Self {
        Self { policy: Some(name.into()), ..self }
    }
}

impl fmt::Debug for Redaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Redaction").field("mask", &self.mask).finish_non_exhaustive()
    }
}

impl Equipment for Redaction {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Redact
    }

    fn attach(&self, entry: &mut Entry, settings: &mut Settings) -> Result<(), String> {
        if self
            .mask
            .fields
            .iter()
            .chain(&self.mask.never)
            .any(|it| !(1..=FIELD_BYTES).contains(&it.len()))
        {
            return Err(format!("the name of a field has 1 to {FIELD_BYTES} bytes"));
        }
        let marks = settings.marks.entry(entry.name.clone()).or_default();
        marks.add(&self.mask);
        marks.guards.insert(entry.name.clone());
        entry.equipment.get_or_insert_default::<Vec<Self>>().push(self.clone());
        Ok(())
    }
}

pub(super) struct Redact;

impl Extension for Redact {
    type Options = RedactOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Redact);
    const STAGE: Stage = Stage::Found;

    /// The repeat of an operation's key is told the outcome as the first request had it masked.
    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        let may_repeat =
            || exchange.is_operation() && exchange.declared::<IdempotencyOptions>().is_some();
        exchange.way != Way::Own
            && (exchange.equipment::<Vec<Redaction>>().is_some() || may_repeat())
    }

    async fn around_call(
        &self,
        asked: Option<Asked<RedactOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let (host, entry) = (exchange.host, exchange.entry);
        let (mut mode, mask) = asked.as_ref().map(checked).transpose()?.unwrap_or_default();
        let mut is_denied = false;
        if mode == RedactMode::None {
            exchange.terms.denied = may_unmask(exchange).await.err();
            is_denied = exchange.terms.denied.is_some();
            let (caller, purpose) = (
                &exchange.facts.scope.owner().id,
                asked.as_ref().and_then(|it| it.options.purpose.as_ref()),
            );
            tracing::info!(caller, ?purpose, is_denied, "a call asks for unmasked data");
            mode = if is_denied { RedactMode::Full } else { mode };
        } else if let Some(purpose) = asked.as_ref().and_then(|it| it.options.purpose.as_ref()) {
            tracing::info!(
                caller = exchange.facts.scope.owner().id,
                ?purpose,
                "a call states its purpose"
            );
        }
        exchange.facts.origin.add_mask(Some(&mask).filter(|it| it.usual));
        let mut view = View::new(mode, mask);
        if mode == RedactMode::None {
            // The answer may hold other functions' fields: those of a list, or those that a child has inherited.
            let marked = host.settings.marks.keys();
            view.cleared =
                marked.filter(|it| may_see(host, &exchange.facts.scope, it)).cloned().collect();
        }
        let view = Arc::new(view);
        exchange.facts.view = Some(view.clone());

        let mut verdict = next.run(exchange).await;
        let stored = exchange.report.operation.as_ref().and_then(|it| it.mask());
        let masks = [host.settings.marks.get(&entry.name), stored];
        // The server's own inline functions have masked what they have read, and the rest is the protocol's.
        let is_due = (asked.is_some() || masks.iter().any(Option::is_some))
            && (!entry.built_in || entry.runnable.is_some());
        match (Masker::new(masks, Some(&view)).filter(|_| is_due), &mut verdict) {
            (Some(masker), Ok(returned)) => masker.json("", &mut returned.json),
            (Some(masker), Err(failure)) if failure.cause.is_none() => {
                masker.errors("errors", &mut failure.errors)
            }
            _ => {}
        }
        let mut data = RedactData::default();
        let own = exchange
            .equipment::<Vec<Redaction>>()
            .into_iter()
            .flatten()
            .find_map(|it| it.policy.as_deref());
        let was_refused = is_denied && exchange.terms.denied.is_none();
        data.policy =
            if was_refused { "access_denied" } else { own.unwrap_or("default") }.to_owned();
        (data.mode, data.redacted_fields) = (mode, view.found());
        if asked.is_some() || !data.redacted_fields.is_empty() {
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

fn checked(asked: &Asked<RedactOptions>) -> Result<(RedactMode, Mask), Error> {
    let RedactOptions { mode, fields, purpose, .. } = &asked.options;
    if fields.len() > MOST_FIELDS || fields.iter().any(|it| !(1..=FIELD_BYTES).contains(&it.len()))
    {
        return Err(asked.invalid(
            "fields",
            format!("expected at most {MOST_FIELDS} names of 1 to {FIELD_BYTES} bytes"),
        ));
    }
    if purpose.as_ref().is_some_and(|it| it.len() > PURPOSE_BYTES) {
        return Err(asked.invalid("purpose", format!("expected at most {PURPOSE_BYTES} bytes")));
    }
    let mode = mode.unwrap_or_default();
    let (usual, partial) = (mode != RedactMode::None, mode == RedactMode::Partial);
    Ok((mode, Mask { fields: lowered(fields), usual, partial, ..Mask::default() }))
}

/// Judges the mode `none` by the rules of the function that is called, or of the operation that it reads.
async fn may_unmask(exchange: &mut Exchange<'_>) -> Result<(), Error> {
    let (host, scope) = (exchange.host, &exchange.facts.scope);
    let function = match (read_operation(exchange), &host.engine) {
        (Some(id), Some(engine)) => {
            engine.reader(scope, &exchange.facts.ticket).whole_item(&id).await?.0.function
        }
        _ => Some(exchange.entry.name.clone()),
    };
    let function = function.unwrap_or_default();
    if !may_see(host, scope, &function) {
        let error = Error::new(ErrorCode::Forbidden, "this caller may not see unmasked data");
        return Err(error.with_detail("required_scope", "pii:read:unredacted"));
    }
    match host.settings.marks.get(&function).map(|it| &it.never).filter(|it| !it.is_empty()) {
        Some(never) => {
            let error = Error::new(
                "REDACTION_REQUIRED",
                "the function has fields that are never shown; use another mode",
            );
            Err(error.with_detail("fields", never))
        }
        None => Ok(()),
    }
}

fn may_see(host: &Host, scope: &Scope, function: &str) -> bool {
    let rules =
        host.versions(function).filter_map(|it| it.equipment.get::<Vec<Redaction>>()).flatten();
    let mut hooks = rules.filter_map(|it| it.visible_to.as_ref()).peekable();
    match hooks.peek() {
        // A name that no authenticator has checked opens nothing.
        Some(_) if scope.is_checked() => scope.caller().is_some_and(|it| hooks.all(|may| may(&it))),
        _ => scope.may_administer(),
    }
}

/// The operation that a call of one of the server's own functions names.
fn read_operation(exchange: &Exchange<'_>) -> Option<OperationId> {
    #[derive(Deserialize)]
    struct Named {
        operation_id: Option<OperationId>,
        replay_id: Option<String>,
    }
    let mut arguments = Some(&exchange.call.arguments).filter(|_| exchange.entry.built_in)?.clone();
    // This gives positional arguments their names.
    exchange.entry.prepare(&mut arguments, exchange.facts.scope.owner()).ok()?;
    let Named { operation_id, replay_id } = arguments.parse().ok()?;
    match exchange.entry.checker.names() {
        names if names.contains(&"operation_id") => operation_id,
        names if names.contains(&"replay_id") => Some(OpId::of_replay(&replay_id?)?.to_wire()),
        _ => None,
    }
}
