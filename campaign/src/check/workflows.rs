//! The rules for waits, messages and artifacts, and those that relate one operation to others.

use std::{
    collections::{BTreeSet, HashMap},
    ops::RangeInclusive,
    ptr,
};

use forrst_client::Status;

use super::story::{Key, Story};
use crate::{
    history::{Event, File, Part, Run},
    plan::{Flow, Role, TICK_MS},
};

/// Times are whole milliseconds, and a node knows PostgreSQL's only as well as its quickest answer tells it.
const ROUNDING_MS: i64 = 5;

impl Story<'_> {
    fn flow(&self) -> Flow {
        self.job().and_then(|job| job.flow).unwrap_or_default()
    }

    pub(super) fn woke_early(&self) -> bool {
        let began = self.events().find_map(|event| match event {
            Event::LayDown { at } => Some(*at),
            _ => None,
        });
        let Some((began, length)) = began.zip(self.flow().sleep_ms) else { return false };
        let due = began + length as i64 - ROUNDING_MS;
        self.events().any(|event| matches!(event, Event::Woke { at } if *at < due))
    }

    pub(super) fn received(&self) -> impl Iterator<Item = (u8, u8)> {
        self.events().filter_map(|event| match *event {
            Event::Received { wait, body } => Some((wait, body)),
            _ => None,
        })
    }

    /// The client sends each after the one before, so a loss, a double or a swap moves one.
    pub(super) fn got_a_wrong_message(&self) -> bool {
        self.received().any(|(wait, body)| wait != body)
    }

    pub(super) fn has_wrong_artifact(&self) -> bool {
        let is_published = self.events().any(|event| matches!(event, Event::Published));
        self.events().any(|event| match event {
            Event::Downloaded(File::Damaged) => true,
            Event::Downloaded(File::Absent) => is_published,
            _ => false,
        })
    }

    fn first_result(&self) -> Option<usize> {
        self.work().find(|(_, part, _)| *part == Part::Result).map(|(at, ..)| at)
    }
}

/// Finds an operation's children and undos, the next tick, and the others that held its lock.
pub(super) struct Cast<'a> {
    by_key: HashMap<Key, &'a Story<'a>>,
    by_lock: HashMap<u32, Vec<&'a Story<'a>>>,
    /// The times of the ticks that ran.
    ticks: BTreeSet<i64>,
    /// Whether the history goes on until all that was due had its time to run.
    is_whole: bool,
}

impl<'a> Cast<'a> {
    pub(super) fn of(stories: impl Iterator<Item = &'a Story<'a>>, is_whole: bool) -> Self {
        let (by_key, by_lock, ticks) = Default::default();
        let mut cast = Self { by_key, by_lock, ticks, is_whole };
        for story in stories {
            if let Some(key) = story.key() {
                cast.by_key.entry(key).or_insert(story);
            }
            if let Some((_, Some(Role::Tick(time)))) = story.key() {
                cast.ticks.insert(time);
            }
            if let Some(lock) = story.job().and_then(|job| job.lock) {
                cast.by_lock.entry(lock).or_default().push(story);
            }
        }
        cast
    }

    pub(super) fn has_double_of(&self, story: &Story) -> bool {
        story.key().is_some_and(|key| !ptr::addr_eq(self.by_key[&key], story))
    }

    /// The operation that has `role` in the job of `story`.
    fn playing(&self, role: Role, story: &Story) -> Option<&'a Story<'a>> {
        self.by_key.get(&(story.key()?.0, Some(role))).copied()
    }

    /// Each result is that of the child in its place, and no more ran at once than the window has room for.
    pub(super) fn has_wrong_fan_out(&self, story: &Story) -> bool {
        let span = |(place, result): (u8, &Option<Run>)| {
            let (child, run) = (self.playing(Role::Child(place), story)?, (*result)?);
            child.made(Part::Result, run).filter(|_| !child.is_stale(Part::Result, run))?;
            child.span(Some(run))
        };
        story.events().any(|event| {
            let (Event::Joined(results), Some(_)) = (event, story.job()) else { return false };
            let spans: Option<Vec<_>> = (0..).zip(results).map(span).collect();
            let Flow { children, window, .. } = story.flow();
            spans.is_none_or(|it| {
                it.len() != usize::from(children) || most_at_once(&it) > usize::from(window)
            })
        })
    }

    /// They run only after a failure or a cancel. Then each that was registered runs, the newest first.
    pub(super) fn has_wrong_undos(&self, story: &Story) -> bool {
        let (Some(_), Some((_, end))) = (story.job(), story.end()) else { return false };
        let undos = (0..story.flow().undos).map(|undo| self.playing(Role::Undo(undo), story));
        let undos = Vec::from_iter(undos.rev().flatten());
        if end.status == Status::Completed {
            return !undos.is_empty();
        }
        let is_missing = |event: &Event| {
            matches!(*event, Event::Registered { undo }
                if self.playing(Role::Undo(undo), story).and_then(Story::first_result).is_none())
        };
        let mut done_by = story.span(None).map_or(Some(0), |span| Some(*span.end()));
        let is_early = |undo: &&Story| {
            let before = std::mem::replace(&mut done_by, undo.first_result());
            undo.turns().any(|(_, turn)| before.is_none_or(|before| turn.began < before))
        };
        (self.is_whole && story.events().any(is_missing)) || undos.iter().any(is_early)
    }

    pub(super) fn lacks_tick_after(&self, story: &Story) -> bool {
        let Some((_, Some(Role::Tick(time)))) = story.key() else { return false };
        let next = self.ticks.range(time + 1..).next();
        self.is_whole && next.is_some_and(|next| *next != time + TICK_MS)
    }

    /// Whether a schedule that was running at that time had no tick within a period of it.
    pub(super) fn lacks_tick_near(&self, time: i64) -> bool {
        let reach = TICK_MS + ROUNDING_MS;
        self.is_whole && self.ticks.range(time - reach..=time + reach).next().is_none()
    }

    pub(super) fn shares_lock(&self, story: &Story) -> bool {
        let Some((lock, own)) = story.job().and_then(|job| job.lock.zip(story.span(None))) else {
            return false;
        };
        let mut others = self.by_lock[&lock].iter().filter(|other| !ptr::addr_eq(**other, story));
        others.any(|other| other.span(None).is_some_and(|span| span.contains(own.start())))
    }
}

fn most_at_once(spans: &[RangeInclusive<usize>]) -> usize {
    let at_start_of =
        |one: &RangeInclusive<_>| spans.iter().filter(|it| it.contains(one.start())).count();
    spans.iter().map(at_start_of).max().unwrap_or(0)
}
