//! The keys of a command that turn an extension on, and the server's own `rate_limit`.

use forrst_core::{ErrorObject, extension::Extension};
use forrst_server::{
    AllFunctions, Builder, Deprecation, Quota, QuotaPeriod, RateLimit, Redaction, Scenario,
    ToolKind,
};

use super::{
    document::{Entry, Result},
    keys,
    table::Table,
    trial::tried,
};

#[derive(Default)]
pub(crate) struct Extensions {
    shared: Vec<RateLimit>,
    settings: Vec<(String, Setting)>,
    /// How the library's refusal of a setting begins, and how ours does.
    places: Vec<(String, String)>,
}

enum Setting {
    Deprecation(Deprecation),
    Languages(Vec<String>),
    Quota(Quota),
    RateLimit(RateLimit),
    Redaction(Redaction),
    Replay,
    Scenario(Scenario),
    Tool(ToolKind),
}

impl Extensions {
    /// `outer` are the server's keys.
    pub(super) async fn read_for_all(&mut self, entry: &Entry<'_>, outer: &[&str]) -> Result<()> {
        for table in entry.tables()? {
            self.shared.push(rate_limit(&table, outer)?);
            tried(&table, self.shared.clone(), limit_all).await?;
        }
        Ok(())
    }

    pub(super) fn read(&mut self, command: &Entry, outer: &[&str]) -> Result<()> {
        for entry in command.members()? {
            let each = |entries: Vec<Entry>, read: &dyn Fn(&Entry) -> Result<Setting>| {
                entries.iter().map(read).collect::<Result<Vec<_>>>()
            };
            let (extension, settings) = match &*entry.key.replace('-', "_") {
                "deprecated" => {
                    let read = |it: &Entry| deprecation(it, outer).map(Setting::Deprecation);
                    (Extension::Deprecation, each(entry.tables()?, &read)?)
                }
                "languages" => (Extension::Locale, vec![Setting::Languages(entry.texts()?)]),
                "quota" => {
                    let read = |it: &Entry| quota(it, command.key, outer).map(Setting::Quota);
                    (Extension::Quota, each(entry.tables()?, &read)?)
                }
                "rate_limit" => {
                    let read = |it: &Entry| rate_limit(it, outer).map(Setting::RateLimit);
                    (Extension::RateLimit, each(entry.tables()?, &read)?)
                }
                "redact" => {
                    (Extension::Redact, vec![Setting::Redaction(redaction(&entry, outer)?)])
                }
                "replay" if entry.switch()? => (Extension::Replay, vec![Setting::Replay]),
                "scenarios" => {
                    let read = |it: &Entry| scenario(it, outer).map(Setting::Scenario);
                    (Extension::Simulation, each(entry.members()?, &read)?)
                }
                "tool" => {
                    let kind = serde_json::from_value(entry.text()?.replace('-', "_").into());
                    let wrong = |_| {
                        entry
                            .wrong(r#"expected "hidden", "read_only", "additive" or "destructive""#)
                    };
                    self.settings
                        .push((command.key.to_owned(), Setting::Tool(kind.map_err(wrong)?)));
                    continue;
                }
                _ => continue,
            };
            let name = extension.urn(Default::default()).rsplit(':').next().unwrap_or_default();
            self.places
                .push((format!("the {name} settings of {:?}: ", command.key), entry.wrong("")));
            self.settings.extend(settings.into_iter().map(|it| (command.key.to_owned(), it)));
        }
        Ok(())
    }

    pub(crate) fn apply(&mut self, builder: Builder) -> Builder {
        let builder = limit_all(builder, std::mem::take(&mut self.shared));
        self.settings.drain(..).fold(builder, |builder, (name, setting)| match setting {
            Setting::Deprecation(it) => builder.deprecate(&*name, it),
            Setting::Languages(it) => builder.languages(&*name, it),
            Setting::Quota(it) => builder.quota(&*name, it),
            Setting::RateLimit(it) => builder.rate_limit(&*name, it),
            Setting::Redaction(it) => builder.redact(&*name, it),
            Setting::Tool(it) => builder.tool(&*name, it),
            Setting::Replay => builder.replay(&*name),
            Setting::Scenario(it) => builder.scenario(&*name, it),
        })
    }

    /// The library's refusal with its line, if it is about one of these.
    pub(super) fn place(&self, refusal: &str) -> Option<String> {
        let mut places = self.places.iter();
        places.find_map(|(theirs, ours)| Some(format!("{ours}{}", refusal.strip_prefix(theirs)?)))
    }
}

fn limit_all(builder: Builder, limits: Vec<RateLimit>) -> Builder {
    limits.into_iter().fold(builder, |builder, limit| builder.rate_limit(AllFunctions, limit))
}

fn rate_limit(entry: &Entry, outer: &[&str]) -> Result<RateLimit> {
    let table = Table::new(entry, keys::RATE_LIMIT, outer)?;
    let scope = match table.text("scope")?.as_deref() {
        None | Some("user") => RateLimit::per_user,
        Some("service") => RateLimit::per_service,
        Some("function") => RateLimit::per_function,
        Some("global") => RateLimit::global,
        Some(_) => {
            let why = r#"expected "user", "service", "function" or "global""#;
            return Err(entry.within("scope").wrong(why));
        }
    };
    let limit =
        scope(table.need("calls", "100")?.count()?, table.need("window", "\"1m\"")?.duration()?);
    Ok(if table.is_on("per_node")? { limit.per_node() } else { limit })
}

fn quota(entry: &Entry, command: &str, outer: &[&str]) -> Result<Quota> {
    let table = Table::new(entry, keys::QUOTA, outer)?;
    let period = table.need("period", "\"day\"")?;
    let period = match &*period.text()? {
        "minute" => QuotaPeriod::Minute,
        "hour" => QuotaPeriod::Hour,
        "day" => QuotaPeriod::Day,
        "month" => QuotaPeriod::Month,
        _ => return Err(period.wrong(r#"expected "minute", "hour", "day" or "month""#)),
    };
    let name = table.text("name")?.unwrap_or_else(|| command.to_owned());
    let quota = Quota::requests(name, table.need("requests", "1000")?.count()?, period);
    Ok(if table.is_on("per_tenant")? { quota.per_tenant() } else { quota })
}

fn redaction(entry: &Entry, outer: &[&str]) -> Result<Redaction> {
    let settings = entry.settings(keys::REDACT, outer)?;
    settings.iter().try_fold(Redaction::new(), |it, (key, entry)| {
        Ok(match *key {
            "mask" => it.mask(entry.texts()?),
            "never_show" => it.never_show(entry.texts()?),
            _ => it.policy(entry.text()?),
        })
    })
}

fn deprecation(entry: &Entry, outer: &[&str]) -> Result<Deprecation> {
    let table = Table::new(entry, keys::DEPRECATED, outer)?;
    let message = table.need("message", "\"Use reports.create\"")?.text()?;
    let mut it = match (table.text("argument")?, table.text("field")?) {
        (None, None) => Deprecation::function(message),
        (Some(path), None) => Deprecation::argument(&path, message),
        (None, Some(path)) => Deprecation::field(&path, message),
        _ => {
            return Err(
                entry.wrong("a warning is of an argument or of a field; make a list of two")
            );
        }
    };
    if let Some(date) = table.text("sunset")? {
        it = it.sunset(date);
    }
    if let Some(name) = table.text("replacement")? {
        it = match table.get("argument") {
            Some(_) => it.replaced_by_argument(name, serde_json::json!({})),
            None => it.replaced_by(&*name),
        };
    }
    Ok(table.text("documentation")?.into_iter().fold(it, Deprecation::documentation))
}

fn scenario(entry: &Entry, outer: &[&str]) -> Result<Scenario> {
    let table = Table::new(entry, keys::SCENARIO, outer)?;
    let mut it = match (table.get("output"), table.get("error")) {
        (Some(output), None) => Scenario::returning(entry.key, &output.json()?),
        (None, Some(error)) => {
            let error = Table::new(error, keys::SCENARIO_ERROR, outer)?;
            let code = error.need("code", "\"NOT_FOUND\"")?.text()?;
            let message = error.need("message", "\"no such report\"")?.text()?;
            Scenario::failing(entry.key, ErrorObject::new(&*code, message))
        }
        _ => return Err(entry.wrong("a scenario has either output or error")),
    };
    if let Some(input) = table.get("input") {
        it = it.input(&input.json()?);
    }
    it = table.text("description")?.into_iter().fold(it, Scenario::description);
    Ok(if table.is_on("default")? { it.by_default() } else { it })
}
