//! The operations that a node can start by name, as a child or for a schedule.

use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use forrst_core::{ErrorCode, ErrorObject, Invocation, RawJson, Version};

use crate::model::{Error, Keys, Limits, Owner, Queue};

type Check = Box<dyn Fn(&mut RawJson, &Owner) -> Result<Keys, Vec<ErrorObject>> + Send + Sync>;

/// What it takes to put an operation of one version of a function into its queue.
pub(crate) struct Startable {
    pub(crate) queue: Arc<Queue>,
    pub(super) version: Version,
    pub(super) check: Check,
}

impl Startable {
    /// Checks arguments, leaves them in the form in which they are stored, and returns their keys.
    pub(crate) fn check(
        &self,
        arguments: &mut RawJson,
        owner: &Owner,
    ) -> Result<Keys, Vec<ErrorObject>> {
        // A `Deserialize` or a key is the application's code too.
        catch_unwind(AssertUnwindSafe(|| (self.check)(arguments, owner)))
            .unwrap_or_else(|panic| Err(vec![Error::panicked(panic).publish()]))
    }

    /// As [`Startable::check`], for arguments that have come in no request, and so have met no limit.
    pub(crate) fn admit(
        &self,
        arguments: &mut RawJson,
        owner: &Owner,
        limits: &Limits,
    ) -> Result<Keys, ErrorObject> {
        let invalid = |why: String| ErrorObject::new(ErrorCode::InvalidArguments, why);
        if arguments.as_str().len() > limits.request_bytes {
            return Err(invalid(format!(
                "the arguments are over the limit of {} bytes",
                limits.request_bytes
            )));
        }
        *arguments = Invocation::checked(
            &*self.queue.function,
            None,
            std::mem::take(arguments),
            limits.nesting,
        )?
        .arguments;
        self.check(arguments, owner).map_err(|errors| {
            errors.into_iter().next().unwrap_or_else(|| invalid("they do not fit".into()))
        })
    }
}

/// By function and version.
pub(crate) struct Catalog(BTreeMap<Arc<str>, BTreeMap<Version, Arc<Startable>>>);

impl Catalog {
    pub(crate) fn new(all: impl IntoIterator<Item = Arc<Startable>>) -> Self {
        let mut functions = BTreeMap::<_, BTreeMap<_, _>>::new();
        for it in all {
            functions.entry(it.queue.function.clone()).or_default().insert(it.version.clone(), it);
        }
        Self(functions)
    }

    /// That version, or without one, the highest that is no prerelease.
    pub(crate) fn find(
        &self,
        function: &str,
        version: Option<&Version>,
    ) -> Option<&Arc<Startable>> {
        let versions = self.0.get(function)?;
        match version {
            Some(version) => versions.get(version),
            None => versions.values().rfind(|it| it.version.prerelease().is_none()),
        }
    }

    pub(crate) fn versions(&self) -> impl Iterator<Item = (String, Version)> {
        self.0
            .iter()
            .flat_map(|(name, versions)| versions.keys().map(|it| (name.to_string(), it.clone())))
    }
}
