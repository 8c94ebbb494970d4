//! The async extension: a call is answered with an operation's id, and the functions `status`,
//! `cancel` and `list` take it from there.

use std::sync::Arc;

use forrst_core::{
    Record, Status,
    extension::{self, AsyncOptions, Cancellation, ListArguments, Page, Target},
};

use crate::{
    engine::{Detail, Engine},
    functions::{Call, Exempt},
    model::Error,
    pipeline::{
        Asked, Declared, Effect, Exchange, Extension, Functions, Host, Name, Next, Patience, Stage,
        Verdict, declare,
    },
};

pub(crate) struct Async;

impl Async {
    /// Asks for the acceptance at once, in a request that is made inside the server.
    pub(crate) fn preferred() -> Declared {
        let mut options = AsyncOptions::default();
        options.preferred = true;
        declare::<Self>(options)
    }
}

impl Extension for Async {
    type Options = AsyncOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Async);
    const STAGE: Stage = Stage::Checked;
    const NEEDS_STORE: bool = true;

    fn functions(&self, functions: &mut Functions) {
        functions.on_engine(extension::STATUS, Effect::Polls, status);
        functions.exempt(Exempt::WindowsIfAllowed);
        functions.add(extension::CANCEL, Effect::Changes, cancel);
        functions.exempt(Exempt::WindowsIfAllowed);
        functions.on_engine(extension::LIST, Effect::Reads, list);
        functions.exempt(Exempt::WindowsIfAllowed);
    }

    /// A stream, and the repeat of a key, name their operation too.
    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.is_operation()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<AsyncOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let engine = exchange.host.require_engine()?;
        if let Some(asked) = asked.filter(|_| exchange.entry.runnable.is_some()) {
            if let Some(url) = &asked.options.callback_url {
                engine.check_callback(url).map_err(|why| asked.invalid("callback_url", why))?;
            }
            let AsyncOptions { preferred, callback_url, .. } = asked.options;
            let at_once = preferred || callback_url.is_some();
            let patience = if at_once { Patience::None } else { Patience::Brief };
            exchange.terms.patience = exchange.terms.patience.min(patience);
            exchange.facts.origin.callback_url = callback_url;
        }
        let (verdict, report) = (next.run(exchange).await, &mut *exchange.report);
        let is_named = exchange.terms.patience != Patience::Whole || !report.is_stored;
        if let Some(seen) = report.operation.as_ref().filter(|_| is_named) {
            let acceptance = seen.acceptance(engine.now());
            report.replies.add(Self::NAME, &acceptance);
            report.acceptance = Some(Box::new(acceptance));
        }
        verdict
    }
}

async fn status(call: Call<Arc<Engine>>, target: Target) -> Result<Record, Error> {
    let mut record = call.reader().record(&target.operation_id, Detail::Whole).await?;
    if record.status == Status::Failed && !call.state.settings().failure_as_record {
        return Err(Error::from_object(record.to_failure()));
    }
    record.output = record.result.clone();
    Ok(record)
}

async fn cancel(call: Call<Arc<Host>>, target: Target) -> Result<Cancellation, Error> {
    call.actor().cancel(&target.operation_id, false).await
}

async fn list(call: Call<Arc<Engine>>, arguments: ListArguments) -> Result<Page, Error> {
    call.reader().list(&arguments).await
}
