//! The rate-limit extension: calls are counted in fixed windows, in the store or on each node.

use std::time::Duration;

use forrst_core::{
    ErrorCode, WireDuration,
    extension::{self, RateLimitData, RateLimitOptions, RatePolicy, RateScope, RateUsage},
};
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::{
    functions::{Entry, Equipment, Exempt, View},
    model::{Counters, Cycle, Draw, Drawn, Error, Settings, hash},
    pipeline::{Asked, Exchange, Extension, Failure, Name, Next, Stage, Verdict, Way},
};

const MOST_LIMITS: usize = 16;
const LONGEST_WINDOW: Duration = Duration::from_secs(366 * 86_400);
/// The most counters that a node keeps itself. Anybody can make up a `context.caller`.
const MOST_COUNTERS: usize = 100_000;

/// How many calls are admitted in a window, which begins with its first call. See
/// [`Builder::rate_limit`](crate::Builder::rate_limit).
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct RateLimit {
    scope: RateScope,
    calls: u64,
    window: Duration,
    is_per_node: bool,
    /// Whether it was given for all functions, whose calls it then counts together.
    pub(crate) is_shared: bool,
}

impl RateLimit {
    fn new(scope: RateScope, calls: u64, window: Duration) -> Self {
        Self { scope, calls, window, is_per_node: false, is_shared: false }
    }

    /// Counts everybody's calls together.
    pub fn global(calls: u64, window: Duration) -> Self {
        Self::new(RateScope::Global, calls, window)
    }

    /// Counts everybody's calls together, for each function apart.
    pub fn per_function(calls: u64, window: Duration) -> Self {
        Self::new(RateScope::Function, calls, window)
    }

    /// Counts for each `context.caller`. A client can claim any name there, so this is for services that you trust.
    pub fn per_service(calls: u64, window: Duration) -> Self {
        Self::new(RateScope::Service, calls, window)
    }

    /// Counts for each authenticated caller, or without an authenticator, for each `context.caller`.
    pub fn per_user(calls: u64, window: Duration) -> Self {
        Self::new(RateScope::User, calls, window)
    }

    /// Lets each node count in its own memory. That spares each call a write, and admits the limit on every node.
    /// A service without a store always does so.
    pub fn per_node(self) -> Self {
        Self { is_per_node: true, ..self }
    }

    /// The function that it counts for, unless it counts for all.
    fn function<'a>(&self, entry: &'a Entry) -> Option<&'a str> {
        (!self.is_shared || self.scope == RateScope::Function).then_some(&entry.name)
    }

    fn draw(&self, exchange: &Exchange<'_>) -> Draw {
        let owner = exchange.facts.scope.owner();
        let (kind, tenant, who) = match self.scope {
            RateScope::User => ("user", &*owner.tenant, &*owner.id),
            RateScope::Service => {
                ("service", &*owner.tenant, exchange.context().caller().unwrap_or_default())
            }
            RateScope::Function => ("function", "", ""),
            _ => ("global", "", ""),
        };
        let (function, window) = (
            self.function(exchange.entry).unwrap_or_default(),
            self.window.as_millis().to_string(),
        );
        let counter = hash(&["rate", kind, function, &window, tenant, who]);
        Draw {
            counter,
            cycle: Cycle::Window(self.window),
            amount: 1,
            limit: Some(self.calls.try_into().unwrap_or(i64::MAX)),
        }
    }
}

impl Equipment for RateLimit {
    fn extension(&self) -> extension::Extension {
        extension::Extension::RateLimit
    }

    fn unfit(&self, entry: &Entry) -> Option<&'static str> {
        (entry.exempt == Exempt::WindowsAndRateLimits).then_some("its calls are never counted")
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        if self.calls == 0 || self.window.as_millis() == 0 || self.window > LONGEST_WINDOW {
            return Err("a limit is at least 1 call, in a window from 1ms to a year".into());
        }
        let function = self.function(entry).is_some();
        let all = entry.equipment.get_or_insert_default::<Vec<Self>>();
        let is_twin = |it: &Self| {
            (it.scope, it.window, !it.is_shared || it.scope == RateScope::Function)
                == (self.scope, self.window, function)
        };
        if all.len() == MOST_LIMITS || all.iter().any(is_twin) {
            return Err(format!(
                "a function has at most {MOST_LIMITS} limits, and no two with the same scope and window"
            ));
        }
        all.push(self.clone());
        Ok(())
    }
}

/// All limits, for the capabilities.
pub(super) fn policies(registry: View<'_, '_>) -> Vec<RatePolicy> {
    let mut policies = Vec::new();
    for entry in registry.entries() {
        for limit in entry.equipment.get::<Vec<RateLimit>>().into_iter().flatten() {
            let mut policy = RatePolicy::new(limit.scope, limit.calls, limit.window.into());
            policy.function = (!limit.is_shared).then(|| entry.name.clone());
            if !policies.contains(&policy) {
                policies.push(policy);
            }
        }
    }
    policies
}

pub(super) struct RateLimits {
    own: Mutex<Counters>,
    began: Instant,
}

impl Default for RateLimits {
    fn default() -> Self {
        Self { own: Mutex::default(), began: Instant::now() }
    }
}

/// Where a call stands with one limit.
struct Standing<'a> {
    limit: &'a RateLimit,
    usage: RateUsage,
    has_refused: bool,
}

fn standings<'a>(limits: &[&'a RateLimit], drawn: Drawn) -> impl Iterator<Item = Standing<'a>> {
    limits.iter().zip(drawn.readings).enumerate().map(move |(place, (&limit, reading))| {
        let (mut usage, left) =
            (RateUsage::default(), Duration::from_millis((reading.ends_at - drawn.now) as u64));
        (usage.limit, usage.used, usage.remaining) =
            (limit.calls, reading.used as u64, limit.calls.saturating_sub(reading.used as u64));
        (usage.window, usage.resets_in) =
            (Some(limit.window.into()), Some(WireDuration::whole_seconds(left)));
        Standing { limit, usage, has_refused: drawn.refused == Some(place) }
    })
}

impl RateLimits {
    fn draw_here(&self, draws: &[Draw]) -> Drawn {
        let (mut own, now) = (self.own.lock(), self.began.elapsed().as_millis() as i64);
        if own.0.len() >= MOST_COUNTERS {
            // Those that have counted least go first, so that a flood of new names frees nobody who is near a limit.
            let mut counts = Vec::from_iter(
                own.0.iter().map(|(id, it)| (if it.ends_at > now { it.used } else { 0 }, *id)),
            );
            counts.sort_unstable();
            for (_, id) in &counts[..MOST_COUNTERS / 2] {
                own.0.remove(id);
            }
        }
        own.draw(draws, now)
    }

    /// Counts a call against all `limits`, or if one refuses it, against none.
    async fn count<'a>(
        &self,
        limits: &'a [RateLimit],
        exchange: &mut Exchange<'_>,
    ) -> Result<Vec<Standing<'a>>, Error> {
        let engine = exchange.host.engine.as_ref();
        let (here, stored): (Vec<_>, Vec<_>) =
            limits.iter().partition(|it| it.is_per_node || engine.is_none());
        let [own_draws, mut draws] =
            [&here, &stored].map(|some| Vec::from_iter(some.iter().map(|it| it.draw(exchange))));
        let mut own = self.draw_here(&own_draws);
        let Some(engine) = engine.filter(|_| !stored.is_empty()) else {
            return Ok(standings(&here, own).collect());
        };
        if own.refused.is_some() {
            draws.iter_mut().for_each(|it| it.amount = 0);
        }
        let counted = engine.stakes().count(draws).await;
        if own.refused.is_none() && !counted.as_ref().is_ok_and(|it| it.refused.is_none()) {
            own = self.draw_here(&Vec::from_iter(own_draws.iter().map(|it| Draw {
                amount: -1,
                limit: None,
                ..*it
            })));
        }
        Ok(standings(&here, own).chain(standings(&stored, counted?)).collect())
    }
}

impl Extension for RateLimits {
    type Options = RateLimitOptions;

    const NAME: Name = Name::Protocol(extension::Extension::RateLimit);
    const STAGE: Stage = Stage::Found;

    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.equipment::<Vec<RateLimit>>().is_some()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<RateLimitOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        // A page that an operator keeps open must not use up anybody's calls.
        let is_counted = !exchange.entry.built_in || exchange.way == Way::Request;
        let limits = exchange
            .equipment::<Vec<RateLimit>>()
            .filter(|_| is_counted)
            .map_or(&[][..], Vec::as_slice);
        let mut all = self.count(limits, exchange).await?;
        // The one that has refused comes first, or the one of two that refuses for longer, and then the tightest.
        all.sort_by_key(|it| {
            (
                !it.has_refused,
                it.usage.remaining,
                std::cmp::Reverse(it.usage.resets_in.map(WireDuration::to_std)),
            )
        });

        let (wanted, mut data) =
            (asked.as_ref().and_then(|it| it.options.scope), RateLimitData::default());
        if let Some(shown) = all.iter().find(|it| Some(it.limit.scope) == wanted).or(all.first()) {
            let RateUsage { limit, remaining, .. } = shown.usage;
            (data.usage, data.scope) = (Some(shown.usage.clone()), Some(shown.limit.scope));
            data.warning = (remaining.saturating_mul(10) < limit)
                .then(|| format!("{remaining} of {limit} calls are left in this window"));
            exchange.report.rate = data.usage.clone().map(Box::new);
        }
        if all.len() > 1 {
            data.scopes = all.iter().rev().map(|it| (it.limit.scope, it.usage.clone())).collect();
        }
        let refusal = all.first().filter(|it| it.has_refused).map(|it| refusal(it, exchange.entry));
        let is_told = asked.is_some() || refusal.is_some();
        let verdict = match refusal {
            Some(error) => Err(Failure::own(error)),
            None => next.run(exchange).await,
        };
        if is_told {
            exchange.report.replies.add(Self::NAME, &data);
        }
        verdict
    }
}

fn refusal(Standing { limit, usage, .. }: &Standing<'_>, entry: &Entry) -> Error {
    let why = format!(
        "the limit of {} calls in {} is reached",
        limit.calls,
        forrst_core::spoken(limit.window)
    );
    let error = Error::new(ErrorCode::RateLimited, why)
        .with_detail("retry_after", usage.resets_in)
        .with_detail("limit", usage.limit)
        .with_detail("used", usage.used)
        .with_detail("window", usage.window)
        .with_detail("scope", limit.scope);
    limit.function(entry).into_iter().fold(error, |error, name| error.with_detail("function", name))
}
