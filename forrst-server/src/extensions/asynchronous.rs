//! The async extension: a call is answered with an operation's id, and the functions `status`,
//! `cancel` and `list` take it from there.

use std::sync::Arc;

use forrst_core::{
    Record, Status,
    extension::{self, AsyncOptions, Cancellation, ListArguments, Page, Target},
};

use crate::{
    engine::{Detail, Engine, Listing},
    functions::Call,
    model::{Error, text},
    pipeline::{
        Asked, BuiltIns, Declared, Effect, Exchange, Extension, Name, Next, Patience, Stage,
        Verdict,
    },
};

const PAGE: u64 = 50;
const MAX_PAGE: u64 = 500;

pub(crate) struct Async;

impl Async {
    /// Asks for the acceptance at once, in a request that is made inside the server.
    #[cfg_attr(not(any(feature = "jsonrpc", feature = "slop")), allow(dead_code))]
    pub(crate) fn preferred() -> Declared {
        let mut options = AsyncOptions::default();
        options.preferred = true;
        Self::declare(options)
    }
}

impl Extension for Async {
    type Options = AsyncOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Async);
    const STAGE: Stage = Stage::Checked;
    const NEEDS_STORE: bool = true;

    fn functions(functions: &mut BuiltIns) {
        functions.on_engine(extension::STATUS, Effect::Polls, status);
        functions.on_engine(extension::CANCEL, Effect::Changes, cancel);
        functions.on_engine(extension::LIST, Effect::Reads, list);
    }

    /// A stream, and the repeat of a key, name their operation too.
    fn joins_unasked(exchange: &Exchange<'_>) -> bool {
        exchange.entry.runnable.is_some()
    }

    async fn around_call(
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

async fn cancel(call: Call<Arc<Engine>>, target: Target) -> Result<Cancellation, Error> {
    let time = call.state.cancel(&target.operation_id, &call.facts.scope, false).await?;
    Ok(Cancellation::new(target.operation_id, time))
}

async fn list(call: Call<Arc<Engine>>, arguments: ListArguments) -> Result<Page, Error> {
    let limit = arguments.limit.unwrap_or(PAGE).clamp(1, MAX_PAGE) as usize;
    let before = match arguments.cursor.as_deref() {
        None => i64::MAX,
        Some(cursor) => read_cursor(cursor).ok_or_else(|| {
            Error::invalid_argument("cursor", "cursor: expected the next_cursor of an earlier page")
        })?,
    };
    let mut page = Page::default();
    let function = arguments.function.as_deref();
    if function.is_some_and(|name| !text::is_name(name)) {
        return Ok(page);
    }
    // One more than asked for shows whether there is another page.
    let listing =
        Listing { statuses: arguments.status.statuses(), function, before, limit: limit + 1 };
    let mut found = call.reader().list(listing).await?;
    if found.len() > limit {
        found.truncate(limit);
        page.next_cursor = found.last().map(|(seq, _)| cursor(*seq));
    }
    page.operations = found.into_iter().map(|(_, record)| record.into()).collect();
    Ok(page)
}

/// A place in the order of arrival, which no change to any operation moves.
fn cursor(seq: i64) -> String {
    format!("c1_{seq:016x}")
}

fn read_cursor(text: &str) -> Option<i64> {
    let seq = i64::from_str_radix(text.strip_prefix("c1_")?, 16).ok()?;
    (cursor(seq) == text).then_some(seq)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 1000,
            rng_seed: RngSeed::Fixed(9),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_cursor_has_one_spelling_and_no_text_panics(
            seq in 0..=i64::MAX,
            at in 0..19_usize,
            removed in 0..3_usize,
            inserted in "[-+_0-9a-gA-F é𝄞]{0,3}",
        ) {
            let mut text = cursor(seq);
            prop_assert_eq!(read_cursor(&text), Some(seq));
            text.replace_range(at..text.len().min(at + removed), &inserted);
            if let Some(read) = read_cursor(&text) {
                prop_assert!(read >= 0 && (read == seq) == (text == cursor(seq)));
            }
        }
    }
}
