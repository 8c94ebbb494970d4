//! The rules that decide what follows an attempt. They read no clock and do no I/O.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject};

use super::holds::Stop;
use crate::model::{Backoff, End, Outcome};

/// Where an attempt stands among those that its operation may make.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Attempts {
    pub(crate) attempt: u32,
    pub(crate) max_attempts: u32,
    pub(crate) at_most_once: bool,
    pub(crate) backoff: Backoff,
    pub(crate) jitter: f64,
}

impl Attempts {
    pub(crate) fn after_error(self, error: ErrorObject, retryable: bool) -> End {
        if !retryable || self.at_most_once || self.attempt >= self.max_attempts {
            return End::Final(Outcome::Failed(vec![error]));
        }
        let delay = error.retry_after().unwrap_or(self.backoff.delay(self.attempt, self.jitter));
        End::Retry(error, delay)
    }

    /// What a handler returns once it has been told to stop is not used: it may be half the work.
    pub(crate) fn after_stop(self, stop: Stop) -> End {
        match stop {
            Stop::Cancelled | Stop::LeaseLost => End::LetGo,
            Stop::Timeout(limit) => {
                let message = format!(
                    "the attempt took longer than its timeout of {}",
                    forrst_core::spoken(limit)
                );
                self.after_error(ErrorObject::new(ErrorCode::DeadlineExceeded, message), true)
            }
            Stop::Shutdown if self.at_most_once => {
                let message = "the operation's worker was shut down, and it runs at most once";
                self.after_error(ErrorObject::new(ErrorCode::WorkerLost, message), false)
            }
            Stop::Shutdown | Stop::Suspended => End::HandBack,
        }
    }
}

/// How long a client should wait before it polls an operation of that age, with that time to go.
pub(crate) fn poll_delay(age: Duration, left: Option<Duration>) -> Duration {
    (age / 20)
        .max(left.unwrap_or_default() / 4)
        .clamp(Duration::from_secs(1), Duration::from_secs(30))
}

/// The whole time that work will take if `progress` of it took `elapsed`.
pub(crate) fn expected_time(elapsed: Duration, progress: f64) -> Option<Duration> {
    let known = progress > 0.0 && progress < 1.0;
    Duration::try_from_secs_f64(elapsed.as_secs_f64() / progress).ok().filter(|_| known)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);
    const BACKOFF: Backoff = Backoff { first: SECOND, cap: Duration::from_secs(300) };

    fn attempts(attempt: u32) -> Attempts {
        Attempts { attempt, max_attempts: 3, at_most_once: false, backoff: BACKOFF, jitter: 0.0 }
    }

    #[test]
    fn only_a_retryable_error_with_attempts_left_is_retried() {
        let error = || ErrorObject::new(ErrorCode::Unavailable, "down");
        assert!(
            matches!(attempts(2).after_error(error(), true), End::Retry(_, it) if it == 2 * SECOND)
        );
        assert!(matches!(attempts(3).after_error(error(), true), End::Final(Outcome::Failed(_))));
        assert!(matches!(attempts(1).after_error(error(), false), End::Final(Outcome::Failed(_))));
    }

    #[test]
    fn a_shutdown_hands_back_even_the_last_attempt_unless_it_runs_at_most_once() {
        assert!(matches!(attempts(3).after_stop(Stop::Shutdown), End::HandBack));
        let once = Attempts { at_most_once: true, ..attempts(1) }.after_stop(Stop::Shutdown);
        assert!(
            matches!(once, End::Final(Outcome::Failed(it)) if it[0].code == ErrorCode::WorkerLost)
        );
    }

    #[test]
    fn the_poll_delay_grows_with_age_and_time_left_within_bounds() {
        assert_eq!(poll_delay(Duration::ZERO, None), SECOND);
        assert_eq!(poll_delay(100 * SECOND, None), 5 * SECOND);
        assert_eq!(poll_delay(SECOND, Some(40 * SECOND)), 10 * SECOND);
        assert_eq!(poll_delay(Duration::MAX, Some(Duration::MAX)), 30 * SECOND);
    }

    #[test]
    fn completion_is_estimated_only_from_progress_that_says_something() {
        assert_eq!(expected_time(10 * SECOND, 0.25), Some(40 * SECOND));
        assert_eq!([0.0, 1.0, 1e-320].map(|it| expected_time(SECOND, it)), [None; 3]);
    }
}
