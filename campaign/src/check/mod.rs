//! The checker: a pure function from a history to its violations and its figures.

mod figures;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashMap};

use forrst_client::{OperationId, Status};

pub(crate) use self::figures::Figures;
use crate::{
    history::{Entry, Event, Part, Run, View},
    plan::Job,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Violation {
    Lost,
    Unfinished,
    Changed,
    WrongOutcome,
    KeyReused,
    StepRepeated,
    StaleWrite,
    Invented,
    CallbackMissing,
    NothingProved,
}

pub(crate) struct Verdict {
    /// Each kind of violation that was found, with the operations that show it.
    pub(crate) violations: BTreeMap<Violation, Vec<OperationId>>,
    pub(crate) figures: Figures,
}

pub(crate) fn check(history: &[Entry]) -> Verdict {
    let mut stories = BTreeMap::<_, Story>::new();
    for entry in history {
        if let Entry::Operation(id, event) = entry {
            stories.entry(id).or_default().0.push(event);
        }
    }
    let mut figures = Figures::of_faults(history);
    let (mut violations, mut keys) = (BTreeMap::<_, Vec<_>>::new(), HashMap::new());
    for (id, story) in stories {
        figures.count(&story);
        let rules = [
            (Violation::Lost, story.0.iter().any(|event| matches!(event, Event::NotFound))),
            (Violation::Unfinished, story.job().is_some() && story.end().is_none()),
            (Violation::Changed, story.changed()),
            (Violation::WrongOutcome, story.has_wrong_outcome()),
            (Violation::KeyReused, story.keys().any(|key| *keys.entry(key).or_insert(id) != id)),
            (Violation::StepRepeated, story.repeats_a_step()),
            (Violation::StaleWrite, story.took_a_stale_write()),
            (Violation::Invented, story.saved().any(|(part, run)| story.made(part, run).is_none())),
            (Violation::CallbackMissing, story.lacks_callback()),
        ];
        for (violation, _) in rules.into_iter().filter(|(_, broken)| *broken) {
            violations.entry(violation).or_default().push(id.clone());
        }
    }
    if figures.hits() == 0 {
        violations.insert(Violation::NothingProved, Vec::new());
    }
    Verdict { violations, figures }
}

/// The events of one operation, in the order of the history.
#[derive(Default)]
struct Story<'a>(Vec<&'a Event>);

/// The order in which the store gave runs their leases.
///
/// A stalled run can begin late, so the attempt comes first. An attempt's number repeats only after a
/// run has handed the operation back, and that run's beginning is in the history by then.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Turn {
    attempt: u32,
    began: usize,
}

impl Story<'_> {
    fn job(&self) -> Option<&Job> {
        self.0.iter().find_map(|event| match event {
            Event::Acknowledged(job) => Some(job),
            _ => None,
        })
    }

    /// An operation that was never acknowledged shows its key by running.
    fn keys(&self) -> impl Iterator<Item = u32> {
        self.0.iter().filter_map(|event| match event {
            Event::Acknowledged(Job { number, .. }) | Event::Began { job: number, .. } => {
                Some(*number)
            }
            _ => None,
        })
    }

    fn views(&self) -> impl Iterator<Item = (usize, &View)> {
        self.0.iter().enumerate().filter_map(|(at, event)| match event {
            Event::Saw(view) | Event::CalledBack(view) => Some((at, view)),
            _ => None,
        })
    }

    /// The first sight of a final state.
    fn end(&self) -> Option<(usize, &View)> {
        self.views().find(|(_, view)| view.status.is_final())
    }

    fn turns(&self) -> impl Iterator<Item = (Run, Turn)> {
        self.0.iter().enumerate().filter_map(|(began, event)| match **event {
            Event::Began { run, attempt, .. } => Some((run, Turn { attempt, began })),
            _ => None,
        })
    }

    /// The runs that got their lease after `run` did.
    fn successors(&self, run: Run) -> impl Iterator<Item = (Run, Turn)> {
        let own = self.turns().find(|(other, _)| *other == run);
        self.turns().filter(move |(_, turn)| own.is_some_and(|(_, own)| *turn > own))
    }

    fn work(&self) -> impl Iterator<Item = (usize, Part, Run)> {
        self.0.iter().enumerate().filter_map(|(at, event)| match **event {
            Event::Made { run, part } => Some((at, part, run)),
            _ => None,
        })
    }

    fn made(&self, part: Part, run: Run) -> Option<usize> {
        self.work().find(|work| (work.1, work.2) == (part, run)).map(|(at, ..)| at)
    }

    /// Every value that the store gave to anyone. Each names the run whose write was taken.
    fn saved(&self) -> impl Iterator<Item = (Part, Run)> {
        let got = self.0.iter().filter_map(|event| match **event {
            Event::Got { step, value } => Some((Part::Step(step), value)),
            _ => None,
        });
        got.chain(self.views().flat_map(|(_, view)| {
            let steps = view.steps.iter().flatten().map(|(step, run)| (Part::Step(*step), *run));
            steps.chain(view.result.map(|run| (Part::Result, run)))
        }))
    }

    /// Whether the history shows that `run` had lost its lease before the event at `at`.
    fn is_stale(&self, run: Run, at: usize) -> bool {
        self.successors(run).any(|(_, turn)| turn.began < at)
            || self.end().is_some_and(|(end, _)| end < at)
    }

    fn changed(&self) -> bool {
        // A callback can overtake an answer that is on its way, so only answers show an order.
        let answers = self.0.iter().filter_map(|event| match event {
            Event::Saw(view) => Some(view.status),
            _ => None,
        });
        let finals = || self.views().map(|(_, view)| view).filter(|view| view.status.is_final());
        !answers.is_sorted()
            || differ(finals().map(|view| (view.status, view.result)))
            || differ(finals().filter_map(|view| view.steps.as_ref()))
    }

    fn has_wrong_outcome(&self) -> bool {
        let (Some(job), Some((_, end))) = (self.job(), self.end()) else { return false };
        match end.status {
            Status::Cancelled => job.cancel_after_ms.is_none(),
            Status::Failed => !job.fails,
            _ => {
                let completed = self.views().filter(|(_, view)| view.status == Status::Completed);
                let mut steps = completed.filter_map(|(_, view)| view.steps.as_ref());
                job.fails
                    || end.result.is_none()
                    || steps.any(|it| it.len() != usize::from(job.steps))
            }
        }
    }

    /// A save that held its lease came before every later lease, so each later run must find it. An
    /// earlier run that wakes from a stall may still do the work, as long as its write is refused.
    fn repeats_a_step(&self) -> bool {
        self.saved().filter(|(part, _)| *part != Part::Result).any(|(part, run)| {
            self.successors(run).any(|(later, _)| self.made(part, later).is_some())
                || differ(self.saved().filter(|(other, _)| *other == part))
        })
    }

    /// A write follows its work. And once a result is taken, no lease is given again.
    fn took_a_stale_write(&self) -> bool {
        self.saved().any(|(part, run)| {
            self.made(part, run).is_some_and(|at| self.is_stale(run, at))
                || (part == Part::Result && self.successors(run).next().is_some())
        })
    }

    fn callbacks(&self) -> usize {
        self.0.iter().filter(|event| matches!(event, Event::CalledBack(_))).count()
    }

    fn lacks_callback(&self) -> bool {
        self.job().is_some_and(|job| job.callback) && self.end().is_some() && self.callbacks() == 0
    }
}

fn differ<T: PartialEq>(mut items: impl Iterator<Item = T>) -> bool {
    items.next().is_some_and(|first| items.any(|item| item != first))
}
