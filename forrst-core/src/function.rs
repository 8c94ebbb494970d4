//! The typed contract that a server and its clients share.

use std::{fmt, marker::PhantomData};

/// Names one version of a function, and fixes the types of its arguments and its result.
///
/// ```
/// # struct ReportRequest; struct Report;
/// use forrst_core::Function;
///
/// pub const GENERATE: Function<ReportRequest, Report> =
///     Function::new("reports.generate", "1.0.0").with_description("Builds the yearly report");
/// ```
///
/// `Args` is written as a JSON object, so it is a struct with named fields or a map. Use `()` for a
/// function without arguments, and [`RawJson`](crate::RawJson) for any object, left unchanged.
pub struct Function<Args, Output> {
    name: &'static str,
    version: &'static str,
    description: Option<&'static str>,
    types: PhantomData<fn(Args) -> Output>,
}

impl<Args, Output> Function<Args, Output> {
    /// A function with a dotted name or a URN, and a semantic version. A server checks both when it
    /// starts.
    pub const fn new(name: &'static str, version: &'static str) -> Self {
        Self { name, version, description: None, types: PhantomData }
    }

    /// Adds the text that `describe` shows.
    pub const fn with_description(mut self, description: &'static str) -> Self {
        self.description = Some(description);
        self
    }

    /// The name on the wire.
    pub const fn name(&self) -> &'static str {
        self.name
    }

    /// The version on the wire.
    pub const fn version(&self) -> &'static str {
        self.version
    }

    /// The text that `describe` shows.
    pub const fn description(&self) -> Option<&'static str> {
        self.description
    }
}

impl<Args, Output> Clone for Function<Args, Output> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<Args, Output> Copy for Function<Args, Output> {}

impl<Args, Output> fmt::Debug for Function<Args, Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Function({}@{})", self.name, self.version)
    }
}
