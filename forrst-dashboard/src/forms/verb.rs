//! What a visitor can do to operations that exist.

use forrst_core::{Status, operations::BulkAction};

use crate::view::{Fields, Notice, Problem};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verb {
    Cancel,
    Kill,
    Retry,
    RetryFresh,
    Delete,
}

impl Verb {
    /// Those that a list offers.
    pub(crate) const FOR_MANY: [Self; 3] = [Self::Cancel, Self::Retry, Self::Delete];

    /// The one in the field `verb`.
    pub(crate) fn among(fields: &Fields) -> Result<Self, Problem> {
        let mut all = Self::FOR_MANY.into_iter().chain([Self::Kill, Self::RetryFresh]);
        all.find(|it| it.word() == fields.text("verb")).ok_or_else(|| {
            Problem::unfit("The form names no action. Go back and press one of its buttons.")
        })
    }

    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Cancel => "cancel",
            Self::Kill => "kill",
            Self::Retry => "retry",
            Self::RetryFresh => "retry-fresh",
            Self::Delete => "delete",
        }
    }

    pub(crate) fn title(self) -> &'static str {
        match self {
            Self::Cancel => "Cancel",
            Self::Kill => "Kill",
            Self::Retry | Self::RetryFresh => "Retry",
            Self::Delete => "Delete",
        }
    }

    /// What a confirmation tells of it.
    pub(crate) fn effect(self) -> &'static str {
        match self {
            Self::Cancel => "A cancelled operation stops with its children, and its undos run.",
            Self::Kill => {
                "The handler is stopped at once, with no time to clean up. Its undos still run."
            }
            Self::Retry => {
                "A retry is a new operation, which goes on from the steps that have finished."
            }
            Self::RetryFresh => "This retry is a new operation, which runs every step again.",
            Self::Delete => {
                "A deleted operation is gone for good, with its result, its log and its files."
            }
        }
    }

    /// Why it passes over some operations.
    pub(crate) fn exception(self) -> &'static str {
        match self {
            Self::Cancel | Self::Kill => "Only an operation that has not ended can be cancelled.",
            Self::Retry | Self::RetryFresh => {
                "Only an operation that has failed or was cancelled, and has not been retried, is retried. \
                 A child is left to the retry of its parent, and an undo is never retried together with its operation."
            }
            Self::Delete => "Only an operation that has ended can be deleted.",
        }
    }

    pub(crate) fn applies_to(self, status: Status) -> bool {
        match self {
            Self::Cancel => !status.is_final(),
            // It also ends the grace period of a cancelled one.
            Self::Kill => !status.is_final() || status == Status::Cancelled,
            Self::Retry | Self::RetryFresh => matches!(status, Status::Failed | Status::Cancelled),
            Self::Delete => status.is_final(),
        }
    }

    pub(crate) fn is_retry(self) -> bool {
        matches!(self, Self::Retry | Self::RetryFresh)
    }

    pub(crate) fn notice(self) -> Notice {
        match self {
            Self::Cancel => Notice::Cancelled,
            Self::Kill => Notice::Killed,
            Self::Retry | Self::RetryFresh => Notice::Retried,
            Self::Delete => Notice::Deleted,
        }
    }

    pub(crate) fn in_bulk(self) -> Result<BulkAction, Problem> {
        match self {
            Self::Cancel => Ok(BulkAction::Cancel),
            Self::Retry => Ok(BulkAction::Retry),
            Self::Delete => Ok(BulkAction::Delete),
            _ => Err(Problem::unfit("That can be done only to one operation at a time.")),
        }
    }
}
