//! What the extensions add to a response.

use forrst_core::extension::{Reply, Spelling};
use serde::Serialize;

use super::options::Name;

#[derive(Default)]
pub(crate) struct Replies {
    /// The extensions that the request declares, in its order.
    pub(super) spellings: Vec<(Name, Spelling)>,
    pub(super) list: Vec<Reply>,
}

impl Replies {
    /// Answers in the extension's own spelling, or in the request's first if it was not declared.
    pub(crate) fn add(&mut self, name: Name, data: &impl Serialize) {
        let own = self.spellings.iter().find(|(declared, _)| *declared == name);
        let spelling = own.or(self.spellings.first()).map(|it| it.1).unwrap_or_default();
        self.list.extend(Reply::new(name.urn(spelling), data));
    }
}
