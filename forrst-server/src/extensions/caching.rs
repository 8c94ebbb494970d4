//! The caching extension: a result gets a tag, and is not sent to a client that has it already.

use std::time::Duration;

use forrst_core::{
    RawJson,
    extension::{self, CacheStatus, CachingData, CachingOptions},
};
use sha2::{Digest, Sha256};

use crate::{
    functions::{Entry, Equipment},
    model::Settings,
    pipeline::{Asked, Exchange, Extension, Name, Next, Stage, Verdict},
};

const TAG_BYTES: usize = 1024;

/// How the results of an inline function may be cached. See [`Builder::caching`](crate::Builder::caching).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Caching {
    max_age: Option<Duration>,
}

impl Caching {
    /// Results that a client should ask about each time.
    pub fn new() -> Self {
        Self::default()
    }

    /// Lets a client use a result for this long without asking again.
    pub fn max_age(self, max_age: Duration) -> Self {
        Self { max_age: Some(max_age) }
    }
}

impl Equipment for Caching {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Caching
    }

    fn unfit(&self, entry: &Entry) -> Option<&'static str> {
        (entry.built_in || entry.runnable.is_some())
            .then_some("only an inline function of the application can be cached")
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        entry.equipment.insert(self.clone());
        Ok(())
    }
}

pub(super) struct Cache;

impl Extension for Cache {
    type Options = CachingOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Caching);
    const STAGE: Stage = Stage::Found;

    async fn around_call(
        &self,
        asked: Option<Asked<CachingOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked else { return next.run(exchange).await };
        let Some(caching) = exchange.equipment::<Caching>() else {
            return Err(asked
                .not_applicable(
                    Self::NAME,
                    &exchange.entry.name,
                    "the function's results cannot be cached",
                )
                .into());
        };
        let CachingOptions { if_none_match, if_modified_since, .. } = &asked.options;
        if if_none_match.as_ref().is_some_and(|it| it.len() > TAG_BYTES) {
            return Err(asked
                .invalid("if_none_match", format!("expected at most {TAG_BYTES} bytes"))
                .into());
        }
        let notes = exchange.notes();
        let returned = next.run(exchange).await?;
        if exchange.terms.is_dry_run || exchange.terms.is_queued {
            return Ok(returned);
        }
        let (noted, mut data) = (notes.lock(), CachingData::default());
        let tag = match noted.etag.as_deref().map(bare) {
            Some(tag) if is_tag(tag) => tag.to_owned(),
            other => hex::encode(&Sha256::digest(other.unwrap_or(returned.json.as_str()))[..16]),
        };
        let is_current = match if_none_match {
            Some(theirs) => bare(theirs) == tag,
            None => noted
                .last_modified
                .zip(*if_modified_since)
                .is_some_and(|(changed, since)| changed <= since),
        };
        (data.etag, data.max_age, data.last_modified) =
            (format!("\"{tag}\""), caching.max_age.map(Into::into), noted.last_modified);
        data.cache_status = if is_current { CacheStatus::Hit } else { CacheStatus::Miss };
        exchange.report.replies.add(Self::NAME, &data);
        Ok(if is_current { RawJson::null().into() } else { returned })
    }
}

/// A tag without the mark of a weak one, and without its quotes.
fn bare(tag: &str) -> &str {
    let tag = tag.trim();
    tag.strip_prefix("W/").unwrap_or(tag).trim_matches('"')
}

/// Whether HTTP allows `text` between a tag's quotes. Any other is hashed.
fn is_tag(text: &str) -> bool {
    text.len() <= 255
        && !text.starts_with("W/")
        && text.bytes().all(|it| it.is_ascii_graphic() && it != b'"')
}
