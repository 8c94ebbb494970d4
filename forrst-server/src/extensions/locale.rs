//! The locale extension: chooses among a function's languages. The handler does the translating.

#[cfg(test)]
mod fuzz;

use forrst_core::{
    extension::{self, Locale, LocaleOptions},
    system::Served,
};

use crate::{
    functions::{Entry, Equipment, Registry},
    model::{Error, Settings},
    pipeline::{Asked, Exchange, Extension, Name, Next, Stage, Verdict},
};

const ENGLISH: &str = "en";
const TAG_BYTES: usize = 64;
const TAG_RULE: &str = "expected a language tag such as de or de-CH, of at most 64 bytes";
const MOST_FALLBACKS: usize = 20;

/// The languages that a function answers in.
#[derive(Clone, Default)]
pub(crate) struct Languages(pub(crate) Vec<String>);

impl Languages {
    /// English, or without it, the first.
    fn default_one(&self) -> &str {
        self.find(ENGLISH).or(self.0.first().map(String::as_str)).unwrap_or(ENGLISH)
    }

    fn find(&self, tag: &str) -> Option<&str> {
        self.0.iter().map(String::as_str).find(|it| it.eq_ignore_ascii_case(tag))
    }

    /// The first of `wanted` that it has, each whole and then in its shorter forms.
    fn choose(&self, wanted: &[&str]) -> Locale {
        let mut forms = wanted
            .iter()
            .flat_map(|tag| std::iter::successors(Some(*tag), |it| Some(it.rsplit_once('-')?.0)));
        let mut locale = Locale::default();
        locale.language =
            forms.find_map(|it| self.find(it)).unwrap_or(self.default_one()).to_owned();
        locale.fallback_used =
            wanted.first().is_some_and(|it| !it.eq_ignore_ascii_case(&locale.language));
        locale
    }
}

impl Equipment for Languages {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Locale
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        if let Some(tag) = self.0.iter().find(|it| !is_tag(it)) {
            return Err(format!("{tag:?}: {TAG_RULE}"));
        }
        entry.equipment.get_or_insert_default::<Self>().0.extend(self.0.iter().cloned());
        Ok(())
    }
}

/// Tells the capabilities of the languages of all functions.
pub(super) fn announce(registry: &Registry, served: &mut Served) {
    let mut all = Languages::default();
    for tag in registry
        .all()
        .entries()
        .into_iter()
        .filter_map(|it| it.equipment.get::<Languages>())
        .flat_map(|it| &it.0)
    {
        if all.find(tag).is_none() {
            all.0.push(tag.clone());
        }
    }
    let default = all.default_one().to_owned();
    served.supported_languages = if all.0.is_empty() { vec![default.clone()] } else { all.0 };
    served.default_language = Some(default);
}

pub(super) struct Locales;

impl Extension for Locales {
    type Options = LocaleOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Locale);
    const STAGE: Stage = Stage::Found;

    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.equipment::<Languages>().is_some()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<LocaleOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let (none, header) = (Languages::default(), exchange.languages.take());
        let languages = exchange.equipment().unwrap_or(&none);
        let accepted =
            header.as_ref().and_then(|it| it.to_str().ok()).map(accepted).unwrap_or_default();
        let locale = match &asked {
            Some(asked) => checked(asked, languages)?,
            None => languages.choose(&accepted),
        };
        exchange.facts.origin.locale = Some(Box::new(locale.clone()));
        let verdict = next.run(exchange).await;
        if asked.is_some() || !accepted.is_empty() {
            exchange.report.replies.add(Self::NAME, &locale);
        }
        verdict
    }
}

fn checked(asked: &Asked<LocaleOptions>, languages: &Languages) -> Result<Locale, Error> {
    let LocaleOptions { language, fallback, timezone, currency, .. } = &asked.options;
    if !is_tag(language) {
        return Err(asked.invalid("language", TAG_RULE));
    }
    if fallback.len() > MOST_FALLBACKS {
        return Err(
            asked.invalid("fallback", format!("expected at most {MOST_FALLBACKS} languages"))
        );
    }
    if let Some(place) = fallback.iter().position(|it| !is_tag(it)) {
        return Err(asked.invalid(&format!("fallback/{place}"), TAG_RULE));
    }
    let mut locale = languages
        .choose(&Vec::from_iter([language].into_iter().chain(fallback).map(String::as_str)));
    if let Some(name) = timezone {
        let zone = Some(name)
            .filter(|it| it.len() <= TAG_BYTES)
            .and_then(|it| jiff::tz::db().get(it).ok());
        let known = zone.as_ref().and_then(|it| it.iana_name());
        locale.timezone = Some(
            known
                .ok_or_else(|| {
                    asked.invalid("timezone", "expected an IANA time zone such as Europe/Zurich")
                })?
                .to_owned(),
        );
    }
    if currency
        .as_ref()
        .is_some_and(|it| it.len() != 3 || !it.bytes().all(|it| it.is_ascii_alphabetic()))
    {
        return Err(asked
            .invalid("currency", "expected the three letters of an ISO 4217 code, such as CHF"));
    }
    locale.currency = currency.as_ref().map(|it| it.to_ascii_uppercase());
    Ok(locale)
}

fn is_tag(text: &str) -> bool {
    let is_part =
        |it: &str| (1..=8).contains(&it.len()) && it.bytes().all(|it| it.is_ascii_alphanumeric());
    text.len() <= TAG_BYTES
        && text.starts_with(|it: char| it.is_ascii_alphabetic())
        && text.split('-').all(is_part)
}

/// The tags in an `Accept-Language`, best first. What cannot be read is passed over, as a browser has sent it.
fn accepted(header: &str) -> Vec<&str> {
    let weighed = header.split(',').take(MOST_FALLBACKS).filter_map(|item| {
        let (tag, weight) = item.split_once(';').unwrap_or((item, "q=1"));
        let weight: f32 =
            weight.trim().strip_prefix(['q', 'Q'])?.strip_prefix('=')?.parse().ok()?;
        (is_tag(tag.trim()) && weight > 0.0).then_some((tag.trim(), weight))
    });
    let mut tags = Vec::from_iter(weighed);
    tags.sort_by(|a, b| b.1.total_cmp(&a.1));
    tags.into_iter().map(|(tag, _)| tag).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_is_read_by_weight_and_then_in_its_order() {
        assert_eq!(
            accepted("en;q=0.5, de-CH , *;q=0.9, fr;Q=1, it;q=0, es;q=x, a b"),
            ["de-CH", "fr", "en"]
        );
    }

    #[test]
    fn the_search_tries_the_tag_its_shorter_forms_the_fallbacks_and_then_english() {
        let languages = Languages(["fr", "zh-Hans", "de", "en"].map(str::to_owned).into());
        let chosen = |wanted: &[&str]| {
            Some(languages.choose(wanted)).map(|it| (it.language, it.fallback_used)).unwrap()
        };
        assert_eq!(chosen(&["ZH-hans"]), ("zh-Hans".into(), false));
        assert_eq!(chosen(&["zh-Hans-CN", "fr"]), ("zh-Hans".into(), true));
        assert_eq!(chosen(&["it", "de-AT", "fr"]), ("de".into(), true));
        assert_eq!(chosen(&["it"]), ("en".into(), true));
        assert_eq!(Languages(vec!["fr".into()]).choose(&["it"]).language, "fr");
    }
}
