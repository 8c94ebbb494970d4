//! The dry-run extension: a call is checked as usual, and its function's preview runs in its place.

use std::sync::Arc;

use forrst_core::{
    ErrorCode, ErrorObject, RawJson, Source,
    extension::{self, DryRunOptions, Preview},
};

use crate::{
    functions::{Entry, Equipment},
    model::{Error, Masker, Settings},
    pipeline::{Asked, Exchange, Extension, Failure, Name, Next, Stage, Verdict, stand_in},
};

/// An inline function with the same arguments, which returns a [`Preview`].
#[derive(Clone)]
pub(crate) struct Previewer(pub(crate) Result<Arc<Entry>, String>);

impl Equipment for Previewer {
    fn extension(&self) -> extension::Extension {
        extension::Extension::DryRun
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        self.0.as_ref().map_err(String::clone)?;
        entry.equipment.insert(self.clone()).map_or(Ok(()), |_| Err("it has two previews".into()))
    }
}

pub(super) struct DryRun;

impl DryRun {
    /// Whether the request asks for one. This is for the extensions whose turn comes earlier.
    pub(super) fn is_asked(exchange: &Exchange<'_>) -> bool {
        exchange.declared::<DryRunOptions>().is_some_and(|it| it.enabled)
    }
}

impl Extension for DryRun {
    type Options = DryRunOptions;

    const NAME: Name = Name::Protocol(extension::Extension::DryRun);
    const STAGE: Stage = Stage::Found;

    async fn around_call(
        &self,
        asked: Option<Asked<DryRunOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked.filter(|it| it.options.enabled) else {
            return next.run(exchange).await;
        };
        let Some(Previewer(Ok(previewer))) = exchange.equipment() else {
            return Err(asked
                .not_applicable(
                    Self::NAME,
                    &exchange.entry.name,
                    "the function has no preview, and nothing was run",
                )
                .into());
        };
        exchange.terms.is_dry_run = true;
        let mut preview = match next.run(exchange).await {
            Err(failure) => invalid(failure, |it| argument_of(it).is_some())?,
            Ok(_) => match stand_in(exchange, previewer).await {
                Ok(returned) => returned.json.parse().map_err(Error::from)?,
                Err(failure) if failure.retryable == Some(true) || failure.cause.is_some() => {
                    return Err(failure);
                }
                Err(failure) => invalid(failure, is_finding)?,
            },
        };
        preview.diff.take_if(|_| !asked.options.include_diff);
        preview.side_effects.retain(|_| asked.options.include_side_effects);
        mask(&mut preview, exchange);
        exchange.report.replies.add(Self::NAME, &preview);
        Ok(RawJson::null().into())
    }
}

/// Whether a preview's error tells what the real call would meet, and is no fault of the dry run itself.
fn is_finding(error: &ErrorObject) -> bool {
    let is_of_an_option =
        matches!(&error.source, Some(Source::Pointer(it)) if it.starts_with("/extensions/"));
    !is_of_an_option
        && !error.code.is_retryable()
        && !matches!(error.code, ErrorCode::Unauthorized | ErrorCode::Forbidden)
}

/// The dotted path of the argument that an error points at.
fn argument_of(error: &ErrorObject) -> Option<String> {
    let Some(Source::Pointer(pointer)) = &error.source else { return None };
    let names = pointer.strip_prefix("/call/arguments")?.split('/').skip(1);
    Some(Vec::from_iter(names.map(|it| it.replace("~1", "/").replace("~0", "~"))).join("."))
}

/// The preview of a call that would fail, if all its errors `count` as that.
fn invalid(failure: Failure, counts: fn(&ErrorObject) -> bool) -> Result<Preview, Failure> {
    if failure.errors.is_empty() || !failure.errors.iter().all(counts) {
        return Err(failure);
    }
    let add = |preview: Preview, it: &ErrorObject| {
        preview.invalid(&argument_of(it).unwrap_or_default(), it.code.as_str(), &it.message)
    };
    Ok(failure.errors.iter().fold(Preview::default(), add))
}

fn mask(preview: &mut Preview, exchange: &Exchange<'_>) {
    let Some(view) = exchange.facts.view.as_deref() else { return };
    let Some(masker) =
        Masker::new([exchange.host.settings.marks.get(&exchange.entry.name), None], Some(view))
    else {
        return;
    };
    masker.maybe("diff", &mut preview.diff);
    for (place, effect) in preview.side_effects.iter_mut().enumerate() {
        let mut facts = RawJson::new(&effect.facts).unwrap_or_default();
        masker.json(&format!("side_effects.{place}"), &mut facts);
        effect.facts = facts.parse().unwrap_or_default();
    }
}
