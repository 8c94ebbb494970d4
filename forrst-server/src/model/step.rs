//! The kinds of step. Their words are part of the stored format.

use serde::Deserialize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum StepKind {
    /// The handler's own work, which runs again unless it has completed.
    Work,
    /// The same with attempts of its own. Its last failure is saved too.
    Tried,
    Sleep,
    /// A wait for a message. Its output is the message, or null after its timeout.
    Message,
    /// One child, or a fan-out.
    Children,
    Undo,
    /// Its output is the number of the branch that has won.
    Race,
    /// It has no name, and holds the arguments that the operation has begun again with.
    Restart,
}

impl StepKind {
    pub(crate) fn as_str(self) -> &'static str {
        match self {
            Self::Work => "work",
            Self::Tried => "tried",
            Self::Sleep => "sleep",
            Self::Message => "message",
            Self::Children => "children",
            Self::Undo => "undo",
            Self::Race => "race",
            Self::Restart => "restart",
        }
    }

    pub(crate) fn on_the_wire(self) -> Option<forrst_core::StepKind> {
        use forrst_core::StepKind as Wire;
        match self {
            Self::Work | Self::Tried | Self::Restart => None,
            Self::Sleep => Some(Wire::Sleep),
            Self::Message => Some(Wire::Message),
            Self::Children => Some(Wire::Children),
            Self::Undo => Some(Wire::Undo),
            Self::Race => Some(Wire::Race),
        }
    }

    /// What it is, for a message.
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Work | Self::Tried => "a step with work",
            Self::Sleep => "a sleep",
            Self::Message => "a wait for a message",
            Self::Children => "a start of children",
            Self::Undo => "an undo",
            Self::Race => "a race",
            Self::Restart => "a restart",
        }
    }
}
