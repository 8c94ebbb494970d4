//! How parents, children and undos belong together. All of these are part of the stored format.

use std::ops::Range;

use forrst_core::{OperationId, Status, UndoState};
use serde::{Deserialize, Serialize};

use super::ids::OpId;

/// What an operation is to its parent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Tie {
    /// It is cancelled when its parent ends.
    Child,
    /// It outlives its parent.
    Detached,
    Undo,
}

impl Tie {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Child => "child",
            Self::Detached => "detached",
            Self::Undo => "undo",
        }
    }
}

/// Where a child stands in its parent: the place of the step that started it, then its position there.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(pub(crate) i64);

impl Slot {
    /// A place has 39 bits, since an operation that keeps beginning again never uses one twice.
    pub(crate) const POSITIONS: usize = 1 << 24;

    pub(crate) fn new(place: usize, position: usize) -> Self {
        Self((place as i64).saturating_mul(Self::POSITIONS as i64).saturating_add(position as i64))
    }

    pub(crate) fn place(self) -> usize {
        (self.0 / Self::POSITIONS as i64) as usize
    }

    /// Those of one step.
    pub(crate) fn all_of(place: usize) -> Range<Self> {
        Self::new(place, 0)..Self::new(place + 1, 0)
    }
}

/// What ties a new operation to its parent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Link {
    pub(crate) parent: OpId,
    pub(crate) tie: Tie,
    pub(crate) slot: Slot,
    /// A hash of its function and arguments, by which a retry of the parent knows it for the same.
    pub(crate) digest: i64,
}

/// What a child knows of its ancestors.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Lineage {
    /// The operation that its own children count against. An undo and a retry are their own.
    pub(crate) root: Option<OperationId>,
    pub(crate) parent: OperationId,
    /// How many ancestors it has.
    pub(crate) depth: usize,
    /// The functions and concurrency keys that ancestors hold while they wait for it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) keys: Vec<(String, i64)>,
}

/// The children of one step. A child counts as ended once it has settled.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Brood {
    pub(crate) total: usize,
    /// The first so many are stored.
    pub(crate) written: usize,
    /// Those that have joined their queue, and have not ended.
    pub(crate) active: usize,
    pub(crate) ended: usize,
    pub(crate) completed: usize,
    /// The most that are active at once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) window: Option<usize>,
    /// The part of the parent's progress that they stand for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) progress: Option<Range<f64>>,
}

impl Brood {
    pub(crate) fn is_over(&self) -> bool {
        self.ended >= self.total
    }

    /// How many wait outside the window.
    pub(crate) fn held(&self) -> usize {
        self.written.saturating_sub(self.ended + self.active)
    }

    /// How many more the window takes.
    pub(crate) fn room(&self) -> usize {
        self.window.map_or(usize::MAX, |window| window.saturating_sub(self.active))
    }

    pub(crate) fn fraction(&self) -> f64 {
        if self.is_over() { 1.0 } else { self.ended as f64 / self.total as f64 }
    }

    /// What its step shows. A fan-out completes whatever its children do, and a lone child's step does not.
    pub(crate) fn status(&self) -> Status {
        match (self.is_over(), self.total, self.completed) {
            (false, ..) => Status::Processing,
            (true, 1, 0) => Status::Failed,
            (true, ..) => Status::Completed,
        }
    }
}

/// What an operation with children or undos keeps of them. It changes only while its row is locked.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Family {
    /// Its children, and those of them that have settled in each way.
    pub(crate) total: u64,
    pub(crate) completed: u64,
    pub(crate) failed: u64,
    pub(crate) cancelled: u64,
    /// The children, but for detached ones, and the undo that it has to outlast.
    pub(crate) open: u64,
    /// How far its fan-outs have brought its progress.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) progress: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) undo: Option<UndoState>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) has_failed_undo: bool,
}

impl Family {
    pub(crate) fn count_end(&mut self, status: Status) {
        *match status {
            Status::Completed => &mut self.completed,
            Status::Cancelled => &mut self.cancelled,
            _ => &mut self.failed,
        } += 1;
    }

    /// Moves its progress on to where `brood` has come.
    pub(crate) fn advance(&mut self, brood: &Brood) {
        if let Some(Range { start, end }) = brood.progress {
            let reached =
                if brood.is_over() { end } else { start + (end - start) * brood.fraction() };
            self.progress = Some(self.progress.map_or(reached, |so_far| so_far.max(reached)));
        }
    }

    /// What its record shows of its undos, if it has that status and that many are still to begin.
    pub(crate) fn undo_state(&self, status: Status, to_begin: usize) -> Option<UndoState> {
        let is_due = to_begin > 0 && matches!(status, Status::Failed | Status::Cancelled);
        self.undo.clone().or(is_due.then(|| UndoState::new(Status::Pending, Vec::new())))
    }
}
