//! How much a history put to the test.

use std::{
    collections::{BTreeMap, HashSet},
    fmt,
};

use forrst_client::Status;

use super::Story;
use crate::{
    history::{Entry, Event, File, Run},
    plan::{Fault, Role},
};

#[derive(Default)]
pub(crate) struct Figures {
    faults: BTreeMap<Fault, Strikes>,
    ends: BTreeMap<Status, usize>,
    operations: usize,
    duplicates: usize,
    runs: usize,
    killed_runs: usize,
    overtaken_work: usize,
    callbacks: usize,
    repeated_callbacks: usize,
    /// How often each part of a workflow was seen through.
    seen: BTreeMap<&'static str, usize>,
}

#[derive(Default)]
struct Strikes {
    all: usize,
    /// Those that came while a handler ran on what they struck.
    hits: usize,
}

impl Figures {
    pub(super) fn of(history: &[Entry]) -> Self {
        let (mut figures, mut running) = (Self::default(), HashSet::<Run>::new());
        for entry in history {
            match entry {
                Entry::Operation(_, Event::Began { run, .. }) => drop(running.insert(*run)),
                Entry::Operation(_, Event::Left(run)) => drop(running.remove(run)),
                Entry::Operation(..) | Entry::Ticking(_) | Entry::Quiet => {}
                Entry::LockedOut => figures.see("refusals of a lock", 1_u8),
                Entry::Gone(process) => {
                    figures.killed_runs +=
                        running.extract_if(|it| it.process() == *process).count();
                }
                Entry::Fault(fault, target) => {
                    let hit = running.iter().any(|it| target.is_none_or(|to| to == it.process()));
                    let strikes = figures.faults.entry(*fault).or_default();
                    strikes.all += 1;
                    strikes.hits += usize::from(hit);
                }
            }
        }
        figures
    }

    fn see(&mut self, what: &'static str, times: impl Into<usize>) {
        *self.seen.entry(what).or_default() += times.into();
    }

    pub(super) fn count(&mut self, story: &Story) {
        let answers = story.events().filter(|it| matches!(it, Event::Acknowledged(_))).count();
        self.operations += answers.min(1);
        self.duplicates += answers.saturating_sub(1);
        self.runs += story.turns().count();
        let overtaken = |at, run| story.successors(run).any(|(_, turn)| turn.began < at);
        self.overtaken_work += story.work().filter(|(at, _, run)| overtaken(*at, *run)).count();
        self.callbacks += story.callbacks().min(1);
        self.repeated_callbacks += story.callbacks().saturating_sub(1);
        if let Some((_, end)) = story.end() {
            *self.ends.entry(end.status).or_default() += 1;
        }
        let role = story.key().and_then(|(_, role)| role);
        self.see("children", matches!(role, Some(Role::Child(_))));
        self.see("undos", matches!(role, Some(Role::Undo(_))));
        self.see("ticks", matches!(role, Some(Role::Tick(_))));
        self.see("workflows", story.job().is_some_and(|job| job.flow.is_some()));
        self.see("holders of a lock", story.job().is_some_and(|job| job.lock.is_some()));
        self.see("sleeps", story.events().any(|it| matches!(it, Event::Woke { .. })));
        self.see(
            "messages received",
            story.received().map(|(wait, _)| wait + 1).max().unwrap_or(0),
        );
        let is_file = |it: &Event| matches!(it, Event::Downloaded(File::MadeBy(_)));
        self.see("artifacts downloaded", story.events().any(is_file));
    }

    pub(super) fn hits(&self) -> usize {
        self.faults.values().map(|strikes| strikes.hits).sum()
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "operations submitted: {}", self.operations)?;
        for (status, count) in &self.ends {
            writeln!(f, "  {status}: {count}")?;
        }
        for (what, count) in &self.seen {
            writeln!(f, "{what}: {count}")?;
        }
        writeln!(f, "keys acknowledged twice: {}", self.duplicates)?;
        writeln!(f, "runs of the handler: {}", self.runs)?;
        writeln!(f, "  ended by their process's death: {}", self.killed_runs)?;
        writeln!(f, "steps and results made after a later run began: {}", self.overtaken_work)?;
        writeln!(f, "callbacks: {}, and {} repeats", self.callbacks, self.repeated_callbacks)?;
        for (fault, Strikes { all, hits }) in &self.faults {
            writeln!(f, "fault {fault:?}: {all}, of which {hits} hit a running operation")?;
        }
        Ok(())
    }
}
