//! What a page says of the action that has led to it.

use super::{fields::Fields, link::Link, words::counted};

/// It travels in the address as a word and a number, so a link cannot make a page say anything else.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Notice {
    Cancelled,
    Killed,
    Retried,
    Deleted,
    Started,
    Sent,
    Revoked,
    Paused,
    Resumed,
    Saved,
    Removed,
}

const WORDS: [(Notice, &str); 11] = [
    (Notice::Cancelled, "cancelled"),
    (Notice::Killed, "killed"),
    (Notice::Retried, "retried"),
    (Notice::Deleted, "deleted"),
    (Notice::Started, "started"),
    (Notice::Sent, "sent"),
    (Notice::Revoked, "revoked"),
    (Notice::Paused, "paused"),
    (Notice::Resumed, "resumed"),
    (Notice::Saved, "saved"),
    (Notice::Removed, "removed"),
];

impl Notice {
    pub(crate) const FIELD: &str = "done";

    pub(crate) fn word(self) -> &'static str {
        WORDS.iter().find(|it| it.0 == self).map_or("", |it| it.1)
    }

    /// `link`, saying that this was done that often.
    pub(crate) fn on(self, link: Link, count: u64) -> Link {
        link.set(Self::FIELD, format!("{}-{count}", self.word()))
    }

    /// The sentence that a query asks for.
    pub(crate) fn among(query: &Fields) -> Option<String> {
        let (word, count) = query.get(Self::FIELD)?.split_once('-')?;
        let (notice, count) = (WORDS.iter().find(|it| it.1 == word)?.0, count.parse().ok()?);
        Some(match notice {
            Self::Sent => "The message is in the operation's mailbox.".to_owned(),
            Self::Revoked => format!("{} revoked.", counted(count, "link")),
            Self::Paused => "Paused on all nodes.".to_owned(),
            Self::Resumed => "Resumed on all nodes.".to_owned(),
            Self::Saved => "The schedule is saved.".to_owned(),
            Self::Removed => "The schedule is deleted.".to_owned(),
            _ => format!("{} {word}.", counted(count, "operation")),
        })
    }
}
