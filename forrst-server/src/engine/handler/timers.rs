//! Sleeps, and beginning again.

use std::sync::Arc;

use forrst_core::{RawJson, Status, WaitReason};

use super::{
    attempt::{Attempt, Unfinished},
    journal::mistake,
    step_name::StepName,
    waits::{Awaited, Wait},
};
use crate::model::{Error, StepKind};

/// `end` gives the deadline from the present, unless one is saved.
pub(super) async fn sleep(
    attempt: &Attempt,
    step: StepName,
    end: impl FnOnce(i64) -> i64,
) -> Result<(), Error> {
    attempt.check_may_wait(&step.name)?;
    let mut entry = attempt.begin(&step, StepKind::Sleep).await?;
    if entry.row.status == Status::Completed {
        return Ok(());
    }
    let until = Some(*entry.row.until_at.get_or_insert_with(|| end(attempt.now())));
    let mut sleeping = Unfinished::stored(attempt, entry).await?;
    let opened = attempt.waits.open(Wait {
        step: step.name,
        awaited: Awaited::Time(WaitReason::Sleep),
        until,
    });
    attempt.offer(&opened).await?;
    attempt.save(sleeping.end(Status::Completed, None), &[]).await
}

/// It returns only if it fails. Otherwise the handler is dropped once its steps have ended.
pub(super) async fn restart(attempt: &Attempt, arguments: serde_json::Result<RawJson>) -> Error {
    const NAME: &str = "restart";
    let wait = async {
        attempt.check_may_wait(NAME)?;
        let mut arguments = arguments
            .map_err(|cause| mistake(NAME, "has arguments that are not JSON").with_cause(cause))?;
        let checked = attempt.setting.own.admit(
            &mut arguments,
            &attempt.row.owner,
            &attempt.held.node.settings.limits,
        );
        checked.map_err(|why| {
            mistake(NAME, format!("has arguments that do not fit: {}", why.message))
        })?;
        attempt.load(NAME).await?;
        let awaited = Awaited::Restart(Arc::new(arguments));
        attempt.offer(&attempt.waits.open(Wait { step: NAME.into(), awaited, until: None })).await
    };
    wait.await.err().unwrap_or_else(Error::cancelled)
}
