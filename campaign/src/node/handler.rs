//! The one handler, which writes all that it does to the history.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
    time::Duration,
};

use forrst_client::Timestamp;
use forrst_server::{Error, ErrorCode, Operation, Winner};
use tokio::time::sleep;

use crate::{
    artifact,
    history::{Event, Log, Part, Process, Run},
    plan::{ARTIFACT, Flow, Job, NOTE, Role, WORK},
};

/// How long a workflow first waits for a message. Its client sends one about as often.
pub(crate) const MESSAGE_WAIT: Duration = Duration::from_millis(100);

pub(super) struct State {
    pub(super) log: Log,
    pub(super) process: Process,
    pub(super) runs: AtomicU32,
}

/// It never looks at its cancellation, so only the store keeps a stale run's writes out.
pub(super) async fn work(op: Operation<Arc<State>>, job: Job) -> Result<Run, Error> {
    let run = Run(op.state().process.0, op.state().runs.fetch_add(1, Ordering::Relaxed));
    let role = op.run_at().map(|time| Role::Tick(time.unix_millis())).or(job.role);
    let it = Running { op, job, run };
    it.log(Event::Began { run, job: job.number, attempt: it.op.attempt(), role });

    let flow = job.flow.unwrap_or_default();
    it.register_undos(flow).await?;
    it.steps().await?;
    it.write_artifact(flow).await?;
    it.sleep(flow).await?;
    it.receive(flow).await?;
    it.fan_out(flow).await?;
    if job.fails {
        return Err(Error::new("PLANNED", "this operation is planned to fail"));
    }
    it.make(Part::Result).await
}

struct Running {
    op: Operation<Arc<State>>,
    job: Job,
    run: Run,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.log(Event::Left(self.run));
    }
}

impl Running {
    fn log(&self, event: Event) {
        self.op.state().log.event(self.op.id(), event);
    }

    async fn make(&self, part: Part) -> Result<Run, Error> {
        sleep(Duration::from_millis(self.job.work_ms)).await;
        self.log(Event::Made { run: self.run, part });
        Ok(self.run)
    }

    async fn register_undos(&self, flow: Flow) -> Result<(), Error> {
        for undo in 0..flow.undos {
            self.op.undo(format!("undo {undo}"), WORK, &self.job.helper(Role::Undo(undo))).await?;
            self.log(Event::Registered { undo });
        }
        Ok(())
    }

    async fn steps(&self) -> Result<(), Error> {
        let is_flaky = self.op.attempt() <= self.job.flaky;
        for step in 0..self.job.steps {
            let value = self.op.step(step.to_string(), || self.make(Part::Step(step))).await?;
            self.log(Event::Got { step, value });
            self.op.progress(f64::from(step) / f64::from(self.job.steps), "Working");
            if is_flaky {
                break;
            }
        }
        match is_flaky {
            true => Err(Error::new(ErrorCode::Unavailable, "this attempt is planned to fail")),
            false => Ok(()),
        }
    }

    async fn write_artifact(&self, flow: Flow) -> Result<(), Error> {
        let Some(bytes) = flow.artifact_bytes else { return Ok(()) };
        self.log(Event::Made { run: self.run, part: Part::Artifact });
        self.op.artifact(ARTIFACT, artifact::content(self.run, bytes)).await?;
        self.log(Event::Published);
        Ok(())
    }

    async fn sleep(&self, flow: Flow) -> Result<(), Error> {
        let Some(length) = flow.sleep_ms else { return Ok(()) };
        self.log(Event::LayDown { at: Timestamp::now().unix_millis() });
        self.op.sleep("sleep", Duration::from_millis(length)).await?;
        self.log(Event::Woke { at: Timestamp::now().unix_millis() });
        Ok(())
    }

    /// A wait that times out or loses its race has to leave its message to the next.
    async fn receive(&self, flow: Flow) -> Result<(), Error> {
        let op = &self.op;
        for wait in 0..flow.messages {
            let first = op.wait_for(format!("first wait {wait}"), NOTE);
            let early = if wait % 2 == 0 {
                first.timeout(MESSAGE_WAIT).await?
            } else {
                let timer = op.sleep(format!("timer {wait}"), MESSAGE_WAIT);
                match op.race(format!("race {wait}"), first, timer).await? {
                    Winner::First(message) => Some(message),
                    Winner::Second(()) => None,
                }
            };
            let message = match early {
                Some(message) => message,
                None => op.wait_for(format!("second wait {wait}"), NOTE).await?,
            };
            self.log(Event::Received { wait, body: message.body });
        }
        Ok(())
    }

    async fn fan_out(&self, flow: Flow) -> Result<(), Error> {
        if flow.children > 0 {
            let jobs = (0..flow.children).map(|child| self.job.helper(Role::Child(child)));
            let results = self.op.map("map", WORK, jobs).concurrency(flow.window.into()).await?;
            self.log(Event::Joined(results.into_iter().map(Result::ok).collect()));
        }
        Ok(())
    }
}
