//! The schedule that runs beside the jobs, and the last look at everything once the faults are over.

use std::time::Duration;

use forrst_client::{
    Client, OperationId, RawJson, Record, ScheduleDefinition, Status, Timestamp,
    forrst_core::operations::{Missed, Overlap},
};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::{sleep, timeout};

use super::Load;
use crate::{
    PATIENCE, Result,
    history::Entry,
    node::LEASE,
    plan::{Job, TICK_MS, WORK},
};

const SCHEDULE: &str = "ticks";

impl Load {
    /// From now on every tick is due to run once, however late.
    pub(crate) async fn start_schedule(&self) -> Result<()> {
        let mut schedule = ScheduleDefinition::new(SCHEDULE, WORK.name());
        schedule.arguments = Some(RawJson::new(&Job::default())?);
        schedule.every = Some(Duration::from_millis(TICK_MS as u64).into());
        (schedule.missed, schedule.overlap) = (Missed::All, Overlap::Allow);
        let schedule = &schedule;
        self.ask(|it: Client| async move { it.set_schedule(schedule).await }).await?;
        self.log.write(&Entry::Ticking(Timestamp::now().unix_millis()));
        Ok(())
    }

    /// Waits for the callbacks, children, undos and ticks, and reads each job's record and artifact again.
    pub(crate) async fn audit(&self, operations: &[(Job, OperationId)]) -> Result<()> {
        let stopped = timeout(PATIENCE, self.stop_schedule()).await;
        stopped.map_err(|_| format!("the schedule's ticks did not end in {PATIENCE:?}"))??;
        let reads = stream::iter(operations).map(Ok);
        let reads = reads.try_for_each_concurrent(self.clients.div_ceil(8), async |(job, id)| {
            let read = async {
                if job.callback {
                    self.receiver.taken(id).await;
                }
                while !is_settled(&self.look(id).await?) {
                    sleep(LEASE / 10).await;
                }
                self.download(*job, id).await
            };
            let late = |_| format!("{id} gave no callback or did not settle in {PATIENCE:?}");
            timeout(PATIENCE, read).await.map_err(late)?
        });
        reads.await.map(|()| self.log.write(&Entry::Quiet))
    }

    async fn stop_schedule(&self) -> Result<()> {
        self.log.write(&Entry::Ticking(Timestamp::now().unix_millis()));
        while self.ask(|it| it.schedules()).await?.schedules.iter().any(|it| it.due_since.is_some())
        {
            sleep(LEASE / 10).await;
        }
        self.ask(|it: Client| async move { it.pause_schedule(SCHEDULE).await }).await?;
        for status in [Status::Pending, Status::Processing] {
            let first = |it: Client| async move { it.list().status(status).try_next().await };
            while self.ask(first).await?.is_some() {
                sleep(LEASE / 10).await;
            }
        }
        Ok(())
    }
}

fn is_settled(record: &Record) -> bool {
    record.children.iter().all(|(status, count)| status.is_final() || *count == 0)
        && record.undo.as_ref().is_none_or(|undo| undo.status.is_final())
}
