//! How much a history put to the test.

use std::{
    collections::{BTreeMap, HashSet},
    fmt,
};

use forrst_client::Status;

use super::Story;
use crate::{
    history::{Entry, Event, Run},
    plan::Fault,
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
}

#[derive(Default)]
struct Strikes {
    all: usize,
    /// Those that came while a handler ran on what they struck.
    hits: usize,
}

impl Figures {
    pub(super) fn of_faults(history: &[Entry]) -> Self {
        let (mut figures, mut running) = (Self::default(), HashSet::<Run>::new());
        let mut killed = HashSet::new();
        for entry in history {
            match entry {
                Entry::Operation(_, Event::Began { run, .. }) => drop(running.insert(*run)),
                Entry::Operation(_, Event::Left(run)) => drop(running.remove(run)),
                Entry::Operation(..) => {}
                Entry::Fault(fault, target) => {
                    let mut processes = running.iter().map(|run| run.process());
                    let hit = processes
                        .any(|it| !killed.contains(&it) && target.is_none_or(|to| to == it));
                    let strikes = figures.faults.entry(*fault).or_default();
                    strikes.all += 1;
                    strikes.hits += usize::from(hit);
                    killed
                        .extend(target.filter(|_| matches!(fault, Fault::Kill | Fault::Terminate)));
                }
            }
        }
        figures.killed_runs = running.len();
        figures
    }

    pub(super) fn count(&mut self, story: &Story) {
        let answers = story.0.iter().filter(|it| matches!(it, Event::Acknowledged(_))).count();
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
    }

    pub(super) fn hits(&self) -> usize {
        self.faults.values().map(|strikes| strikes.hits).sum()
    }
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "operations: {}", self.operations)?;
        for (status, count) in &self.ends {
            writeln!(f, "  {status}: {count}")?;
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
