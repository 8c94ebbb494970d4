//! When a callback is tried again. These rules read no clock.

use std::time::Duration;

use forrst_core::CallbackStatus;
use reqwest::StatusCode;

use super::sender::Answer;
use crate::model::Backoff;

/// With these, the tries span about a day.
const BACKOFF: Backoff = Backoff { first: Duration::from_secs(2), cap: Duration::from_secs(3600) };
const MAX_TRIES: u32 = 37;

/// About as long as all tries take. A callback that no node can send is kept no longer.
pub(super) const SPAN: Duration = Duration::from_secs(86_400);

/// Where a callback stands after try number `attempt` got `answer`, and when the next try is.
pub(super) fn settle(
    answer: Option<Answer>,
    attempt: u32,
    jitter: f64,
) -> (CallbackStatus, Option<Duration>) {
    let asked = answer.and_then(|it| it.retry_after).unwrap_or_default().min(BACKOFF.cap);
    match answer.map(|it| it.status) {
        Some(status) if status.is_success() => (CallbackStatus::Delivered, None),
        Some(StatusCode::GONE) => (CallbackStatus::Failed, None),
        _ if attempt >= MAX_TRIES => (CallbackStatus::Failed, None),
        _ => (CallbackStatus::Pending, Some(BACKOFF.delay(attempt, jitter).max(asked))),
    }
}

/// How long a callback that got no permit is put off. It grows with the time since the operation
/// ended, so that a long backlog is not taken and put back without pause.
pub(super) fn postponement(age_millis: i64, jitter: f64) -> Duration {
    Duration::from_millis((age_millis / 4).clamp(500, 150_000) as u64).mul_f64(1.0 + jitter)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(status: u16, retry_after: Option<Duration>) -> Option<Answer> {
        Some(Answer { status: StatusCode::from_u16(status).unwrap(), retry_after })
    }

    #[test]
    fn retry_after_lengthens_the_delay_up_to_an_hour_and_never_shortens_it() {
        let delay = |seconds| settle(answer(429, Some(Duration::from_secs(seconds))), 1, 0.0).1;
        assert_eq!([0, 90, u64::MAX].map(|it| delay(it).unwrap().as_secs()), [2, 90, 3600]);
    }

    #[test]
    fn success_and_gone_end_the_delivery_and_a_redirect_does_not() {
        let after = |status| settle(answer(status, None), 1, 0.0).0;
        assert_eq!([200, 204].map(after), [CallbackStatus::Delivered; 2]);
        assert_eq!(after(410), CallbackStatus::Failed);
        assert_eq!([302, 404, 500].map(after), [CallbackStatus::Pending; 3]);
    }

    #[test]
    fn a_postponement_grows_with_the_wait_so_far_up_to_five_minutes() {
        let after = |millis| postponement(millis, 1.0).as_secs();
        assert_eq!([-5, 0, 60_000, i64::MAX].map(after), [1, 1, 30, 300]);
    }

    #[test]
    fn the_first_retry_is_within_seconds_and_the_last_after_about_a_day() {
        let delays: Vec<Duration> = (1..1000).map_while(|it| settle(None, it, 0.5).1).collect();
        assert!(delays[0] < Duration::from_secs(4));
        let hours = delays.iter().sum::<Duration>().as_secs() / 3600;
        assert!((22..=26).contains(&hours), "{hours} hours");
    }
}
