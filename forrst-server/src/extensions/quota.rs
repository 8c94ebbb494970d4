//! The quota extension: how much each caller may use in a period, counted in the store.

use std::{fmt, sync::Arc};

use forrst_core::{
    ErrorObject, RawJson, Timestamp,
    extension::{self, QuotaData, QuotaKind, QuotaOptions, QuotaPeriod, QuotaUsage},
};
use futures_util::future::BoxFuture;

use crate::{
    functions::{Entry, Equipment},
    model::{Caller, Cycle, Draw, Error, Meter, Owner, Reading, Refusal, Settings, guarded, text},
    pipeline::{Asked, Exchange, Extension, Failure, Name, Next, Verdict},
};

const MOST_QUOTAS: usize = 16;

type Hook =
    Arc<dyn Fn(Option<Caller>) -> BoxFuture<'static, Result<QuotaLimit, Error>> + Send + Sync>;

/// How much a caller may use in a period. See [`Builder::quota`](crate::Builder::quota).
///
/// Functions whose quotas have the same name and period share them.
#[derive(Clone)]
#[must_use]
pub struct Quota {
    kind: QuotaKind,
    name: String,
    unit: String,
    limit: u64,
    meter: Meter,
    hook: Option<Hook>,
}

/// One caller's limit, from the hook given to [`Quota::limit_by`]. A number becomes one with `into`.
#[derive(Debug, Clone, Copy)]
#[must_use]
pub struct QuotaLimit {
    limit: u64,
    resets_at: Option<Timestamp>,
}

impl From<u64> for QuotaLimit {
    fn from(limit: u64) -> Self {
        Self { limit, resets_at: None }
    }
}

impl QuotaLimit {
    /// Says when the caller's billing cycle ends. Without this, a quota of that period never begins again.
    pub fn resets_at(self, time: Timestamp) -> Self {
        Self { resets_at: Some(time), ..self }
    }
}

impl Quota {
    /// At most `limit` calls in a period. The server counts each call that it admits.
    pub fn requests(name: impl Into<String>, limit: u64, period: QuotaPeriod) -> Self {
        Self::new(QuotaKind::Requests, name, limit, period).unit("requests")
    }

    /// A quota of amounts that the handler reports with `report_usage`. Calls are refused once `limit` is
    /// reached, so those that were admitted before can take a caller past it.
    pub fn new(kind: QuotaKind, name: impl Into<String>, limit: u64, period: QuotaPeriod) -> Self {
        let unit = if matches!(kind, QuotaKind::Storage | QuotaKind::Bandwidth) {
            "bytes"
        } else {
            "units"
        };
        Self {
            kind,
            name: name.into(),
            unit: unit.into(),
            limit,
            meter: Meter { period, per_tenant: false },
            hook: None,
        }
    }

    /// What its numbers are in, such as `tokens`.
    pub fn unit(self, unit: impl Into<String>) -> Self {
        Self { unit: unit.into(), ..self }
    }

    /// Lets all callers of a tenant share it.
    pub fn per_tenant(mut self) -> Self {
        self.meter.per_tenant = true;
        self
    }

    /// Asks `hook` for the limit in each call, so that it can follow the caller's plan. An error refuses the call.
    pub fn limit_by<Fut>(self, hook: impl Fn(Option<Caller>) -> Fut + Send + Sync + 'static) -> Self
    where
        Fut: Future<Output = Result<QuotaLimit, Error>> + Send + 'static,
    {
        Self { hook: Some(Arc::new(move |caller| Box::pin(hook(caller)))), ..self }
    }
}

impl fmt::Debug for Quota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Quota")
            .field("name", &self.name)
            .field("limit", &self.limit)
            .finish_non_exhaustive()
    }
}

impl Equipment for Quota {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Quota
    }

    fn needs_store(&self) -> bool {
        true
    }

    fn attach(&self, entry: &mut Entry, settings: &mut Settings) -> Result<(), String> {
        let all = entry.equipment.get_or_insert_default::<Vec<Self>>();
        if !text::is_name(&self.name) || all.iter().any(|it| it.name == self.name) {
            return Err(format!(
                "the quota {:?} needs a name of its own, of {}",
                self.name,
                text::NAME_RULE
            ));
        }
        if all.len() == MOST_QUOTAS {
            return Err(format!("a function has at most {MOST_QUOTAS} quotas"));
        }
        all.push(self.clone());
        if self.kind != QuotaKind::Requests {
            settings
                .meters
                .entry(entry.name.clone())
                .or_default()
                .0
                .insert(self.name.clone(), self.meter);
        }
        Ok(())
    }
}

/// A function's quotas, with one caller's limits.
pub(super) struct Allotment<'a> {
    quotas: &'a [Quota],
    /// What admitting a call takes of each.
    pub(super) draws: Vec<Draw>,
}

impl<'a> Allotment<'a> {
    pub(super) async fn of(
        entry: &'a Entry,
        owner: &Owner,
        caller: Option<Caller>,
    ) -> Result<Self, Error> {
        let (quotas, mut draws) =
            (entry.equipment.get::<Vec<Quota>>().map_or(&[][..], Vec::as_slice), Vec::new());
        for Quota { kind, name, limit, meter, hook, .. } in quotas {
            let QuotaLimit { limit, resets_at } = match hook {
                Some(hook) => guarded(async { hook(caller.clone()).await }).await?,
                None => QuotaLimit::from(*limit),
            };
            let (cycle, limit) = (
                Cycle::Period(meter.period, resets_at),
                Some(limit.try_into().unwrap_or(i64::MAX)),
            );
            draws.push(Draw {
                cycle,
                limit,
                ..meter.draw(name, owner, (*kind == QuotaKind::Requests).into())
            });
        }
        Ok(Self { quotas, draws })
    }

    fn usage(&self, place: usize, reading: Reading) -> QuotaUsage {
        let (quota, limit, mut it) = (
            &self.quotas[place],
            self.draws[place].limit.unwrap_or(i64::MAX),
            QuotaUsage::default(),
        );
        (it.kind, it.name, it.unit, it.period) =
            (quota.kind, quota.name.clone(), quota.unit.clone(), quota.meter.period);
        (it.limit, it.used, it.remaining) =
            (limit as f64, reading.used as f64, (limit - reading.used).max(0) as f64);
        it.resets_at = reading.resets_at();
        it
    }

    pub(super) fn exceeded(&self, place: usize, reading: Reading) -> Error {
        let usage = self.usage(place, reading);
        let until = usage.resets_at.map(|it| format!(" until {it}")).unwrap_or_default();
        let mut error = ErrorObject::new(
            "QUOTA_EXCEEDED",
            format!("the quota {:?} is spent{until}", usage.name),
        );
        error.details = RawJson::new(&usage).ok();
        Error::from_object(error)
    }
}

pub(super) struct Quotas;

impl Extension for Quotas {
    type Options = QuotaOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Quota);
    const NEEDS_STORE: bool = true;

    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.equipment::<Vec<Quota>>().is_some()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<QuotaOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let (engine, scope) = (exchange.host.require_engine()?, &exchange.facts.scope);
        let allotment = Allotment::of(exchange.entry, scope.owner(), scope.caller()).await?;
        if !allotment.draws.is_empty() {
            exchange.terms.stakes.get_or_insert_default().quotas = allotment.draws.clone();
            exchange.notes();
        }
        let verdict = next.run(exchange).await;
        // The work is done, so a failure to read the numbers must not hide its outcome.
        if let Some(asked) = asked
            && let Ok(counters) = engine.stakes().counters(&allotment.draws).await
        {
            let (now, include, mut data) =
                (engine.now().unix_millis(), asked.options.include, QuotaData::default());
            let all = allotment
                .draws
                .iter()
                .enumerate()
                .map(|(place, it)| allotment.usage(place, counters.reading(it, now)));
            data.quotas = all
                .filter(|it| include.as_ref().is_none_or(|kinds| kinds.contains(&it.kind)))
                .collect();
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict.map_err(|failure| match failure.refusal() {
            Some(Refusal::Quota(place, reading)) => {
                Failure::own(allotment.exceeded(place, reading))
            }
            _ => failure,
        })
    }
}
