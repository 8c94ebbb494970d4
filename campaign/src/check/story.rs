//! What the history says of one operation, and the rules that hold for each.

use std::ops::RangeInclusive;

use forrst_client::Status;

use crate::{
    history::{Event, File, Part, Run, View},
    plan::{Job, Role},
};

/// A job's number with the operation's role in it. One operation has each.
pub(super) type Key = (u32, Option<Role>);

/// The events of one operation, each with its place in the history.
#[derive(Default)]
pub(super) struct Story<'a>(pub(super) Vec<(usize, &'a Event)>);

/// The order in which the store gave runs their leases.
///
/// A stalled run can begin late, so the attempt comes first. An attempt's number repeats only after a
/// run has handed the operation back or begun to wait, and that run's beginning is in the history by then.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Turn {
    attempt: u32,
    pub(super) began: usize,
}

impl Story<'_> {
    pub(super) fn events(&self) -> impl Iterator<Item = &Event> {
        self.0.iter().map(|(_, event)| *event)
    }

    pub(super) fn job(&self) -> Option<&Job> {
        self.events().find_map(|event| match event {
            Event::Acknowledged(job) => Some(job),
            _ => None,
        })
    }

    /// An operation that was never acknowledged shows its key by running.
    pub(super) fn key(&self) -> Option<Key> {
        self.events().find_map(|event| match *event {
            Event::Acknowledged(job) => Some((job.number, None)),
            Event::Began { job, role, .. } => Some((job, role)),
            _ => None,
        })
    }

    fn views(&self) -> impl Iterator<Item = (usize, &View)> {
        self.0.iter().copied().filter_map(|(at, event)| match event {
            Event::Saw(view) | Event::CalledBack(view) => Some((at, view)),
            _ => None,
        })
    }

    /// The first sight of a final state.
    pub(super) fn end(&self) -> Option<(usize, &View)> {
        self.views().find(|(_, view)| view.status.is_final())
    }

    pub(super) fn turns(&self) -> impl Iterator<Item = (Run, Turn)> {
        self.0.iter().copied().filter_map(|(began, event)| match *event {
            Event::Began { run, attempt, .. } => Some((run, Turn { attempt, began })),
            _ => None,
        })
    }

    /// The runs that got their lease after `run` did.
    pub(super) fn successors(&self, run: Run) -> impl Iterator<Item = (Run, Turn)> {
        let own = self.turns().find(|(other, _)| *other == run);
        self.turns().filter(move |(_, turn)| own.is_some_and(|(_, own)| *turn > own))
    }

    pub(super) fn work(&self) -> impl Iterator<Item = (usize, Part, Run)> {
        self.0.iter().copied().filter_map(|(at, event)| match *event {
            Event::Made { run, part } => Some((at, part, run)),
            _ => None,
        })
    }

    pub(super) fn made(&self, part: Part, run: Run) -> Option<usize> {
        self.work().find(|work| (work.1, work.2) == (part, run)).map(|(at, ..)| at)
    }

    /// Every value that the store gave to anyone. Each names the run whose write was taken.
    pub(super) fn saved(&self) -> impl Iterator<Item = (Part, Run)> {
        let got = self.events().filter_map(|event| match *event {
            Event::Got { step, value } => Some((Part::Step(step), value)),
            Event::Downloaded(File::MadeBy(run)) => Some((Part::Artifact, run)),
            _ => None,
        });
        got.chain(self.views().flat_map(|(_, view)| {
            let steps = view.steps.iter().flatten().map(|(step, run)| (Part::Step(*step), *run));
            steps.chain(view.result.map(|run| (Part::Result, run)))
        }))
    }

    /// Whether the history shows that `run` had lost its lease when it made that saved part. A write
    /// follows its work, and once a result is taken, no lease is given again.
    pub(super) fn is_stale(&self, part: Part, run: Run) -> bool {
        let is_late = |at| {
            self.successors(run).any(|(_, turn)| turn.began < at)
                || self.end().is_some_and(|(end, _)| end < at)
        };
        self.made(part, run).is_some_and(is_late)
            || (part == Part::Result && self.successors(run).next().is_some())
    }

    /// A time in all of which the operation was unfinished: from its first event to the last work that
    /// was saved of it. `result` is one that its parent got.
    pub(super) fn span(&self, result: Option<Run>) -> Option<RangeInclusive<usize>> {
        let saved = self.saved().chain(result.map(|run| (Part::Result, run)));
        Some(self.0.first()?.0..=saved.filter_map(|(part, run)| self.made(part, run)).max()?)
    }

    pub(super) fn changed(&self) -> bool {
        // A callback can overtake an answer that is on its way, so only answers show an order.
        let answers = self.events().filter_map(|event| match event {
            Event::Saw(view) => Some(view.status),
            _ => None,
        });
        let finals = || self.views().map(|(_, view)| view).filter(|view| view.status.is_final());
        !answers.is_sorted()
            || differ(finals().map(|view| (view.status, view.result)))
            || differ(finals().filter_map(|view| view.steps.as_ref()))
    }

    pub(super) fn has_wrong_outcome(&self) -> bool {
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
    pub(super) fn repeats_a_step(&self) -> bool {
        self.saved().filter(|(part, _)| matches!(part, Part::Step(_))).any(|(part, run)| {
            self.successors(run).any(|(later, _)| self.made(part, later).is_some())
                || differ(self.saved().filter(|(other, _)| *other == part))
        })
    }

    pub(super) fn callbacks(&self) -> usize {
        self.events().filter(|event| matches!(event, Event::CalledBack(_))).count()
    }

    pub(super) fn lacks_callback(&self) -> bool {
        self.job().is_some_and(|job| job.callback) && self.end().is_some() && self.callbacks() == 0
    }
}

fn differ<T: PartialEq>(mut items: impl Iterator<Item = T>) -> bool {
    items.next().is_some_and(|first| items.any(|item| item != first))
}
