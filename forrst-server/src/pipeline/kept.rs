//! Lets handlers read what an extension has kept for them.

use forrst_core::extension::Spelling;
use serde::de::DeserializeOwned;

use super::options::Name;
use crate::{engine::Operation, functions::Call, model::Origin};

fn kept<T: DeserializeOwned>(origin: &Origin, name: Name) -> Option<T> {
    origin.kept.get(name.urn(Spelling::default()))?.parse().ok()
}

impl<S> Call<S> {
    /// What the extension `name` has [kept](crate::extension::Exchange::keep) for this call, if it is a `T`.
    pub fn kept<T: DeserializeOwned>(&self, name: Name) -> Option<T> {
        kept(&self.facts.origin, name)
    }
}

impl<S> Operation<S> {
    /// What the extension `name` has [kept](crate::extension::Exchange::keep) for this operation, if it is a `T`.
    pub fn kept<T: DeserializeOwned>(&self, name: Name) -> Option<T> {
        kept(&self.attempt.origin, name)
    }
}
