//! What the extensions add to a response.

use forrst_core::extension::{Reply, Spelling};
use serde::Serialize;

use super::options::Name;

/// The entries in a response's list of extensions.
#[derive(Debug, Default)]
pub struct Replies {
    /// The extensions that the request declares, in its order.
    pub(super) spellings: Vec<(Name, Spelling)>,
    pub(super) list: Vec<Reply>,
}

impl Replies {
    /// Adds the data of the extension `name`, which should be an object. One of the protocol's is answered in its
    /// own spelling, or in the request's first if it was not declared.
    pub fn add(&mut self, name: Name, data: &impl Serialize) {
        let own = self.spellings.iter().find(|(declared, _)| *declared == name);
        let spelling = own.or(self.spellings.first()).map(|it| it.1).unwrap_or_default();
        self.list.extend(Reply::new(name.urn(spelling), data));
    }
}
