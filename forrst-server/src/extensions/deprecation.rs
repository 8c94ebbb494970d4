//! The deprecation extension: a call runs as usual, and is told what it uses that is to go away.

use forrst_core::{
    RawJson,
    extension::{
        self, Deprecated, DeprecationData, DeprecationKind as Kind, DeprecationOptions,
        DeprecationWarning, Replacement,
    },
};
use serde_json::Value;

use crate::{
    functions::{Entry, Equipment, Selector},
    model::Settings,
    pipeline::{Asked, Exchange, Extension, Name, Next, Stage, Verdict},
};

const MOST_ACKNOWLEDGED: usize = 100;

/// A warning that something is to go away. See [`Builder::deprecate`](crate::Builder::deprecate).
#[derive(Debug, Clone)]
#[must_use]
pub struct Deprecation {
    /// The dotted path of an argument or a field.
    path: String,
    /// It lacks its URN and its target, which name the function.
    warning: DeprecationWarning,
}

impl Deprecation {
    fn of(kind: Kind, path: &str, message: impl Into<String>) -> Self {
        let mut warning = DeprecationWarning::default();
        (warning.kind, warning.message) = (kind, message.into());
        Self { path: path.to_owned(), warning }
    }

    /// The function is to go away, in all its versions.
    pub fn function(message: impl Into<String>) -> Self {
        Self::of(Kind::Function, "", message)
    }

    /// This version of the function is to go away.
    pub fn version(message: impl Into<String>) -> Self {
        Self::of(Kind::Version, "", message)
    }

    /// The argument at the dotted `path` is to go away. Only a call that gives it is warned.
    pub fn argument(path: &str, message: impl Into<String>) -> Self {
        Self::of(Kind::Argument, path, message)
    }

    /// The member of the result at the dotted `path` is to go away.
    pub fn field(path: &str, message: impl Into<String>) -> Self {
        Self::of(Kind::Field, path, message)
    }

    /// The day on which it goes, such as `2027-06-01`. Calls go on working, and being warned, after it.
    pub fn sunset(mut self, date: impl Into<String>) -> Self {
        self.warning.sunset_date = Some(date.into());
        self
    }

    /// The function to call in its place, as a [`Function`](crate::Function) or by name.
    pub fn replaced_by(mut self, function: impl Into<Selector>) -> Self {
        let (Selector { name, version }, mut it) = (function.into(), Replacement::default());
        (it.function, it.version) = (name, version.map(str::to_owned));
        self.warning.replacement = Some(it);
        self
    }

    /// The argument to give in its place. `mapping` goes from the old values to the new arguments.
    pub fn replaced_by_argument(
        mut self,
        path: impl Into<String>,
        mapping: impl Into<RawJson>,
    ) -> Self {
        let mut it = Replacement::default();
        (it.argument, it.mapping) = (Some(path.into()), Some(mapping.into()));
        self.warning.replacement = Some(it);
        self
    }

    /// The URL of a guide.
    pub fn documentation(mut self, url: impl Into<String>) -> Self {
        self.warning.documentation = Some(url.into());
        self
    }

    pub(crate) fn is_of_all_versions(&self) -> bool {
        self.warning.kind == Kind::Function
    }

    fn concerns(&self, exchange: &Exchange<'_>) -> bool {
        if self.warning.kind != Kind::Argument {
            return true;
        }
        let (arguments, mut names) =
            (exchange.call.arguments.parse().unwrap_or(Value::Null), self.path.split('.'));
        let first = names.next().unwrap_or_default();
        let place = exchange.entry.checker.positions().iter().position(|it| it == first);
        let given = arguments.get(first).or_else(|| arguments.get(place?));
        given.and_then(|given| names.try_fold(given, Value::get)).is_some()
    }
}

impl Equipment for Deprecation {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Deprecation
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        let (mut it, Entry { name, version, .. }, path) = (self.clone(), &*entry, &self.path);
        let warning = &mut it.warning;
        if let Some(date) = warning
            .sunset_date
            .as_ref()
            .filter(|it| it.len() != 10 || it.parse::<jiff::civil::Date>().is_err())
        {
            return Err(format!("the sunset {date:?} is not a day like 2027-06-01"));
        }
        if matches!(warning.kind, Kind::Argument | Kind::Field) && path.is_empty() {
            return Err("the name of a deprecated argument or field is empty".into());
        }
        let own;
        (warning.target, own) = match warning.kind {
            Kind::Version => (format!("{name}@{version}"), format!(":v{version}")),
            Kind::Argument => (format!("{name}:arguments.{path}"), format!(":arguments.{path}")),
            Kind::Field => (format!("result.{path}"), format!(":result.{path}")),
            _ => (name.clone(), String::new()),
        };
        warning.urn = format!("deprecation:{name}{own}");
        if path.is_empty() {
            let mut mark = Deprecated::default();
            (mark.reason, mark.sunset) = (warning.message.clone(), warning.sunset_date.clone());
            entry.described.deprecated = Some(mark);
        }
        entry.equipment.get_or_insert_default::<Vec<Self>>().push(it);
        Ok(())
    }
}

pub(super) struct Deprecations;

impl Extension for Deprecations {
    type Options = DeprecationOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Deprecation);
    const STAGE: Stage = Stage::Found;

    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.equipment::<Vec<Deprecation>>().is_some()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<DeprecationOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let known = asked.as_ref().map_or(&[][..], |it| &it.options.acknowledge);
        if let Some(asked) = asked.as_ref().filter(|_| known.len() > MOST_ACKNOWLEDGED) {
            return Err(asked
                .invalid("acknowledge", format!("expected at most {MOST_ACKNOWLEDGED} URNs"))
                .into());
        }
        let (all, mut data) = (
            exchange.equipment::<Vec<Deprecation>>().into_iter().flatten(),
            DeprecationData::default(),
        );
        let due = all.filter(|it| !known.contains(&it.warning.urn) && it.concerns(exchange));
        data.warnings = due.map(|it| it.warning.clone()).collect();
        let verdict = next.run(exchange).await;
        if asked.is_some() || !data.warnings.is_empty() {
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}
