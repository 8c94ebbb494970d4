//! Finds functions by name and version, among those that one caller may know of.

use forrst_core::{ErrorCode, ErrorObject, Version};

use super::registry::{Entry, Registry};
use crate::model::{Error, Scope, text};

/// To a caller outside its audience, a function is as unknown as one that does not exist.
#[derive(Clone, Copy)]
pub(crate) struct View<'a, 'b> {
    registry: &'a Registry,
    viewer: Option<&'b Scope>,
}

impl Registry {
    pub(crate) fn all(&self) -> View<'_, 'static> {
        View { registry: self, viewer: None }
    }

    pub(crate) fn seen_by<'b>(&self, viewer: &'b Scope) -> View<'_, 'b> {
        View { registry: self, viewer: Some(viewer) }
    }
}

impl<'a, 'b> View<'a, 'b> {
    fn shows(self, entry: &Entry) -> bool {
        self.viewer.is_none_or(|it| entry.audience.admits(it))
    }

    /// In rising order.
    pub(crate) fn versions(
        self,
        name: &str,
    ) -> impl DoubleEndedIterator<Item = &'a Entry> + use<'a, 'b> {
        self.registry.0.get(name).into_iter().flatten().filter(move |it| self.shows(it))
    }

    fn check_name(self, name: &str) -> Result<(), Error> {
        self.versions(name).next().map(drop).ok_or_else(|| {
            let name = text::abridged(name, 255);
            let error = ErrorObject::new(
                ErrorCode::FunctionNotFound,
                format!("no function is named {name:?}"),
            );
            Error::from_object(error.with_pointer("/call/function").with_detail("function", name))
        })
    }

    /// That version, or without one, the highest that is no prerelease.
    pub(crate) fn find(self, name: &str, version: Option<&Version>) -> Result<&'a Entry, Error> {
        let fits = |entry: &&Entry| match version {
            Some(version) => entry.version == *version,
            None => entry.version.prerelease().is_none(),
        };
        if let Some(entry) = self.versions(name).rfind(fits) {
            return Ok(entry);
        }
        self.check_name(name)?;
        let available = Vec::from_iter(self.versions(name).map(|it| it.version.to_string()));
        let message = format!("ask for one of the versions of {name}: {}", available.join(", "));
        Err(Error::from_object(
            ErrorObject::new(ErrorCode::VersionNotFound, message)
                .with_pointer("/call/version")
                .with_detail("function", name)
                .with_detail("requested_version", version)
                .with_detail("available_versions", available),
        ))
    }

    /// What the JSON-RPC method `name` calls: the default version, or else the newest prerelease.
    #[cfg(feature = "jsonrpc")]
    pub(crate) fn method(self, name: &str) -> Option<&'a Entry> {
        self.find(name, None).ok().or_else(|| self.versions(name).next_back())
    }

    /// The versions that the arguments `function` and `version` of a describing call ask for.
    pub(crate) fn select(
        self,
        name: &str,
        version: Option<&Version>,
    ) -> Result<Vec<&'a Entry>, Error> {
        let pointing = |argument: &str, error: Error| {
            Error::from_object(error.publish().with_pointer(format!("/call/arguments/{argument}")))
        };
        self.check_name(name).map_err(|error| pointing("function", error))?;
        if version.is_none() {
            return Ok(self.versions(name).collect());
        }
        self.find(name, version).map(|it| vec![it]).map_err(|it| pointing("version", it))
    }

    /// Every version of every function, by name and version.
    pub(crate) fn entries(self) -> Vec<&'a Entry> {
        let all = self.registry.0.values().flatten();
        let mut entries = Vec::from_iter(all.filter(|it| self.shows(it)));
        entries.sort_by_key(|entry| (&entry.name, &entry.version));
        entries
    }
}
