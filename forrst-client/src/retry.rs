//! Whether and when to try a request again.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject, extension::RetryStrategy, spoken};
use tokio::time::Instant;

use crate::{
    Error,
    schedule::{FLOOR, backoff, obey},
    transport::Fault,
};

const MOST_DOUBLINGS: u32 = 8;

/// The user's bounds on trying again.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Bounds {
    pub(crate) retries: u32,
    pub(crate) window: Duration,
}

/// What a second copy of a request would do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// A submit, a message or a retry without a key: it would take effect again.
    Unkeyed,
    /// A keyed request, a read or a cancel: no harm.
    Repeatable,
    /// No harm, and somebody waits for work that outlasts an outage, so tries are not counted.
    Poll,
}

/// What a fault says about the request that met it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// An earlier copy under the same key is still running.
    InProgress,
    /// The fault may pass, and the function did not run.
    NotRun,
    /// The fault may pass, and the function may have run.
    MayHaveRun,
    /// Another try would end the same way.
    Permanent,
}

/// Whether the server itself has sent `error`, and not a function that it ran.
fn is_refusal(error: &ErrorObject) -> bool {
    error.detail("function_ran") != Some(true)
}

fn verdict(fault: &Fault) -> Verdict {
    let of_code = |error: &ErrorObject| match &error.code {
        ErrorCode::IdempotencyProcessing if is_refusal(error) => Verdict::InProgress,
        ErrorCode::RateLimited if is_refusal(error) => Verdict::NotRun,
        code if code.is_retryable() || fault.allowed == Some(true) => Verdict::MayHaveRun,
        _ => Verdict::Permanent,
    };
    match &fault.error {
        _ if fault.allowed == Some(false) => Verdict::Permanent,
        _ if fault.is_maintenance => Verdict::NotRun,
        Error::Unreachable { .. } | Error::Auth { .. } => Verdict::NotRun,
        Error::Transport { status: Some(429), .. } => Verdict::NotRun,
        Error::Transport { source: Some(_), .. }
        | Error::Transport { status: Some(408 | 500 | 502..=504 | 520..=599), .. } => {
            Verdict::MayHaveRun
        }
        Error::Server { errors, .. } => {
            errors.iter().map(of_code).max().unwrap_or(Verdict::Permanent)
        }
        _ => Verdict::Permanent,
    }
}

/// Whether another try would end the same way.
pub(crate) fn is_lasting(fault: &Fault) -> bool {
    verdict(fault) == Verdict::Permanent
}

/// The pause before the next try, or `None` to give up. `retries` were made before this fault, and
/// `elapsed` counts from the first.
fn pause(
    bounds: Bounds,
    kind: Kind,
    fault: &Fault,
    (retries, elapsed): (u32, Duration),
    jitter: f64,
) -> Option<Duration> {
    let own = backoff(retries, jitter);
    let verdict = verdict(fault);
    let pause = match (fault.retry_after.map(obey), fault.strategy) {
        (Some(hint), _) if verdict == Verdict::InProgress => hint,
        (Some(hint), Some(RetryStrategy::Fixed | RetryStrategy::Immediate)) => hint,
        // A poll is not counted, and would go on at this pace for a whole outage.
        (None, Some(RetryStrategy::Immediate)) if kind != Kind::Poll || retries == 0 => FLOOR,
        (hint, _) => hint.unwrap_or_default().max(own),
    };
    let in_window = elapsed.saturating_add(pause) <= bounds.window;
    let advised = fault.max_attempts.map_or(u32::MAX, |tries| tries.saturating_sub(1));
    let again = match (verdict, kind) {
        (Verdict::Permanent, _) | (Verdict::MayHaveRun, Kind::Unkeyed) => false,
        (_, Kind::Poll) => elapsed < bounds.window,
        (Verdict::InProgress, _) => in_window && bounds.retries > 0,
        _ => in_window && retries < bounds.retries.min(advised),
    };
    again.then_some(pause)
}

/// Applies the rule to the tries of one request.
#[derive(Debug)]
pub(crate) struct Retrier {
    bounds: Bounds,
    retries: u32,
    /// The faults in a row whose advice was to double the delay.
    doublings: u32,
    first_fault: Option<Instant>,
    end: Option<Instant>,
    /// The error of the latest try that the server may have run.
    doubt: Option<Error>,
}

impl Retrier {
    /// No retry begins at or after `end`.
    pub(crate) fn new(bounds: Bounds, end: Option<Instant>) -> Self {
        Self { bounds, retries: 0, doublings: 0, first_fault: None, end, doubt: None }
    }

    /// The pause before the next try, or the error to give up with.
    pub(crate) fn next(&mut self, kind: Kind, mut fault: Fault) -> Result<Duration, Error> {
        fault.retry_after = fault.retry_after.max(self.doubled(&fault));
        let now = Instant::now();
        // A window is no outage: the server is there, and has said that it will answer again.
        let is_planned = kind == Kind::Poll && fault.is_maintenance;
        let so_far = match is_planned {
            true => (self.retries, Duration::ZERO),
            false => (self.retries, now - *self.first_fault.get_or_insert(now)),
        };
        self.first_fault.take_if(|_| is_planned);
        let pause = pause(self.bounds, kind, &fault, so_far, rand::random::<f64>());
        let Some(pause) = pause.filter(|pause| self.end.is_none_or(|end| now + *pause < end))
        else {
            // These promise that nothing ran, which an earlier try may belie.
            let is_refused = fault.error.code() == Some(&ErrorCode::RateLimited)
                && verdict(&fault) != Verdict::MayHaveRun;
            let hides_doubt = (fault.error.is_unreachable() || is_refused || fault.is_maintenance)
                && kind != Kind::Poll;
            return Err(self.doubt.take_if(|_| hides_doubt).unwrap_or(fault.error));
        };
        tracing::debug!(error = fault.error.to_string(), pause = spoken(pause), "trying again");
        self.retries = self.retries.saturating_add(1);
        if verdict(&fault) != Verdict::NotRun {
            self.doubt = Some(fault.error);
        }
        Ok(pause)
    }

    /// The delay that an exponential strategy has reached. It stops growing at the advised tries.
    fn doubled(&mut self, fault: &Fault) -> Option<Duration> {
        let earlier = std::mem::take(&mut self.doublings);
        fault.strategy.filter(|it| *it == RetryStrategy::Exponential)?;
        self.doublings = earlier.saturating_add(1);
        let most = fault.max_attempts.map_or(MOST_DOUBLINGS, |tries| tries.saturating_sub(2));
        Some(fault.first_delay?.saturating_mul(1 << earlier.min(most).min(MOST_DOUBLINGS)))
    }

    /// The error of an earlier try, if the server may have run it.
    pub(crate) fn take_doubt(&mut self) -> Option<Error> {
        self.doubt.take()
    }
}

#[cfg(test)]
mod tests {
    use super::{Kind::*, *};

    const BOUNDS: Bounds = Bounds { retries: 3, window: Duration::from_secs(60) };

    fn coded(codes: &[&str]) -> Fault {
        Error::server(codes.iter().map(|code| ErrorObject::new(*code, "")).collect()).into()
    }

    fn page(status: u16) -> Fault {
        Error::Transport { status: Some(status), message: String::new(), source: None }.into()
    }

    fn unreachable() -> Fault {
        Error::Unreachable { url: String::new(), source: "refused".into() }.into()
    }

    fn after(kind: Kind, fault: &Fault, retries: u32, seconds: u64) -> Option<Duration> {
        pause(BOUNDS, kind, fault, (retries, Duration::from_secs(seconds)), 0.0)
    }

    fn retried(fault: &Fault) -> [bool; 3] {
        [Unkeyed, Repeatable, Poll].map(|kind| after(kind, fault, 0, 0).is_some())
    }

    #[test]
    fn what_did_not_run_is_always_retried() {
        for fault in [unreachable(), coded(&["RATE_LIMITED"]), page(429)] {
            assert_eq!(retried(&fault), [true; 3], "{fault:?}");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_poll_outlasts_any_maintenance_window() {
        let closed = || Fault { is_maintenance: true, ..coded(&["SERVER_MAINTENANCE"]) };
        assert_eq!(retried(&closed()), [true; 3]);
        assert_eq!(retried(&coded(&["SERVER_MAINTENANCE"])), [false, true, true]);
        let mut retrier = Retrier::new(BOUNDS, None);
        for _ in 0..5 {
            retrier.next(Poll, closed()).unwrap();
            tokio::time::advance(BOUNDS.window).await;
        }
        retrier.next(Poll, unreachable()).unwrap();
        tokio::time::advance(BOUNDS.window).await;
        assert!(retrier.next(Poll, unreachable()).is_err());
    }

    #[test]
    fn what_may_have_run_is_retried_only_if_repeatable() {
        let advised = Fault { allowed: Some(true), ..coded(&["OUT_OF_STOCK"]) };
        let mixed = coded(&["RATE_LIMITED", "INTERNAL_ERROR"]);
        for fault in [coded(&["UNAVAILABLE"]), mixed, advised, page(502), page(503)] {
            assert_eq!(retried(&fault), [false, true, true], "{fault:?}");
        }
    }

    #[test]
    fn a_lasting_or_forbidden_fault_is_never_retried() {
        let forbidden = Fault { allowed: Some(false), ..coded(&["RATE_LIMITED"]) };
        for fault in [coded(&["UNAVAILABLE", "FORBIDDEN"]), forbidden, page(404), page(200)] {
            assert_eq!(retried(&fault), [false; 3], "{fault:?}");
        }
    }

    #[test]
    fn a_last_refusal_does_not_hide_that_an_earlier_try_may_have_run() {
        for last in [unreachable(), coded(&["RATE_LIMITED"])] {
            let mut retrier = Retrier::new(Bounds { retries: 1, ..BOUNDS }, None);
            retrier.next(Repeatable, coded(&["UNAVAILABLE"])).unwrap();
            let error = retrier.next(Repeatable, last).unwrap_err();
            assert_eq!(error.code(), Some(&ErrorCode::Unavailable));
        }
    }

    #[test]
    fn calls_count_their_tries_and_polls_only_the_time() {
        let fault = unreachable();
        assert!(after(Repeatable, &fault, 2, 0).is_some());
        assert!(after(Repeatable, &fault, 3, 0).is_none());
        assert!(after(Poll, &fault, 1000, 59).is_some());
        assert!(after(Poll, &fault, 1, 60).is_none());
        let twice = Fault { max_attempts: Some(2), ..coded(&["UNAVAILABLE"]) };
        assert!(after(Repeatable, &twice, 0, 0).is_some());
        assert!(after(Repeatable, &twice, 1, 0).is_none());
    }

    #[test]
    fn the_servers_strategy_spaces_the_tries() {
        use RetryStrategy::{Exponential, Fixed, Immediate};
        for (strategy, after, expected) in [
            (Exponential, Some(2000), [2000, 4000, 8000, 16_000]),
            (Fixed, Some(100), [100; 4]),
            (Immediate, None, [50; 4]),
        ] {
            let (mut retrier, after) = (
                Retrier::new(Bounds { retries: 4, ..BOUNDS }, None),
                after.map(Duration::from_millis),
            );
            let advice = || Fault {
                retry_after: after,
                first_delay: after,
                strategy: Some(strategy),
                ..coded(&["UNAVAILABLE"])
            };
            assert_eq!(
                [(); 4].map(|()| retrier.next(Repeatable, advice()).unwrap().as_millis()),
                expected
            );
        }
    }

    #[test]
    fn a_hint_past_the_window_ends_a_call_and_delays_a_poll() {
        let hint = Some(Duration::from_secs(120));
        let fault = Fault { retry_after: hint, ..coded(&["RATE_LIMITED"]) };
        assert_eq!(after(Repeatable, &fault, 0, 0), None);
        assert_eq!(after(Poll, &fault, 0, 0), hint);
    }

    #[test]
    fn a_key_in_use_is_retried_under_its_hint_for_the_whole_window() {
        let hint = Some(Duration::from_secs(1));
        let fault = Fault { retry_after: hint, ..coded(&["IDEMPOTENCY_PROCESSING"]) };
        assert_eq!(after(Repeatable, &fault, 50, 50), hint);
        assert_eq!(after(Repeatable, &fault, 60, 60), None);
    }

    #[test]
    fn a_call_that_may_have_run_is_not_reported_as_unreachable() {
        let mut retrier = Retrier::new(Bounds { retries: 1, ..BOUNDS }, None);
        retrier.next(Repeatable, page(502)).unwrap();
        let error = retrier.next(Repeatable, unreachable()).unwrap_err();
        assert_eq!((error.is_unreachable(), error.http_status()), (false, Some(502)));
    }
}
