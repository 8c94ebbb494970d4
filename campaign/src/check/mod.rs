//! The checker: a pure function from a history to its violations and its figures.

mod figures;
mod story;
#[cfg(test)]
mod tests;
mod workflows;

use std::collections::BTreeMap;

use forrst_client::OperationId;

pub(crate) use self::figures::Figures;
use self::{story::Story, workflows::Cast};
use crate::{
    history::{Entry, Event},
    plan::Role,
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
    WokeEarly,
    WrongMessage,
    WrongFanOut,
    WrongUndo,
    WrongTick,
    LockShared,
    WrongArtifact,
    NothingProved,
}

pub(crate) struct Verdict {
    /// Each kind of violation that was found, with the operations that show it.
    pub(crate) violations: BTreeMap<Violation, Vec<OperationId>>,
    pub(crate) figures: Figures,
}

pub(crate) fn check(history: &[Entry]) -> Verdict {
    let mut stories = BTreeMap::<_, Story>::new();
    for (at, entry) in history.iter().enumerate() {
        if let Entry::Operation(id, event) = entry {
            stories.entry(id).or_default().0.push((at, event));
        }
    }
    let cast = Cast::of(stories.values(), history.iter().any(|it| matches!(it, Entry::Quiet)));
    let (mut figures, mut violations) = (Figures::of(history), BTreeMap::<_, Vec<_>>::new());
    for (&id, story) in &stories {
        figures.count(story);
        let doubled = match story.key().and_then(|(_, role)| role) {
            None => Violation::KeyReused,
            Some(Role::Child(_)) => Violation::WrongFanOut,
            Some(Role::Undo(_)) => Violation::WrongUndo,
            Some(Role::Tick(_)) => Violation::WrongTick,
        };
        let rules = [
            (Violation::Lost, story.events().any(|event| matches!(event, Event::NotFound))),
            (Violation::Unfinished, story.job().is_some() && story.end().is_none()),
            (Violation::Changed, story.changed()),
            (Violation::WrongOutcome, story.has_wrong_outcome()),
            (doubled, cast.has_double_of(story)),
            (Violation::StepRepeated, story.repeats_a_step()),
            (Violation::StaleWrite, story.saved().any(|(part, run)| story.is_stale(part, run))),
            (Violation::Invented, story.saved().any(|(part, run)| story.made(part, run).is_none())),
            (Violation::CallbackMissing, story.lacks_callback()),
            (Violation::WokeEarly, story.woke_early()),
            (Violation::WrongMessage, story.got_a_wrong_message()),
            (Violation::WrongFanOut, cast.has_wrong_fan_out(story)),
            (Violation::WrongUndo, cast.has_wrong_undos(story)),
            (Violation::WrongTick, cast.lacks_tick_after(story)),
            (Violation::LockShared, cast.shares_lock(story)),
            (Violation::WrongArtifact, story.has_wrong_artifact()),
        ];
        for (violation, _) in rules.into_iter().filter(|(_, broken)| *broken) {
            violations.entry(violation).or_default().push(id.clone());
        }
    }
    if history.iter().any(|it| matches!(*it, Entry::Ticking(time) if cast.lacks_tick_near(time))) {
        violations.entry(Violation::WrongTick).or_default();
    }
    if figures.hits() == 0 {
        violations.insert(Violation::NothingProved, Vec::new());
    }
    Verdict { violations, figures }
}
