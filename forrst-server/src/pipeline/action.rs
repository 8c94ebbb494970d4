//! What the hook on actions is asked, and what it answers.

use forrst_core::extension::ListItem;

/// What a caller wants to do to an operation. [`Builder::authorize_action`](crate::Builder::authorize_action) judges it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Action {
    /// What is to be done.
    pub kind: ActionKind,
    /// The operation, with its function, status, labels and owner.
    pub operation: ListItem,
    /// Whether the caller owns it.
    pub is_own: bool,
}

/// The kinds of [`Action`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum ActionKind {
    /// Sends it a message.
    #[non_exhaustive]
    Send {
        /// The message's type.
        message_type: String,
    },
    /// Cancels it.
    Cancel,
    /// Cancels it with no grace period.
    Kill,
    /// Runs it again.
    Retry,
    /// Removes it.
    Delete,
    /// Makes a token for it.
    #[non_exhaustive]
    Share {
        /// Whether the token's holder may cancel it.
        may_cancel: bool,
    },
}

/// What the hook on actions says, unless it refuses with an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ruling {
    /// The action goes ahead if the caller reaches the operation, as it would without the hook.
    AsUsual,
    /// The same, and a message may also go to another caller's operation in the same tenant.
    AllowAnySender,
}
