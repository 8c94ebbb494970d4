//! How a request names an extension, and the options that it gives.

use std::{any::Any, borrow::Cow, fmt::Display};

use forrst_core::{
    ErrorCode, ErrorObject, RawJson,
    extension::{self, Declaration, Spelling},
};
use serde::de::DeserializeOwned;

use crate::model::{Error, decode};

/// An extension's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Name {
    /// One of the protocol's, whose URN has two spellings.
    Protocol(extension::Extension),
    /// A vendor's, with its URN.
    Vendor(&'static str),
}

impl Name {
    pub(crate) fn urn(self, spelling: Spelling) -> &'static str {
        match self {
            Self::Protocol(extension) => extension.urn(spelling),
            Self::Vendor(urn) => urn,
        }
    }

    pub(crate) fn is(self, urn: &str) -> bool {
        [Spelling::Forrst, Spelling::Cline].into_iter().any(|spelling| self.urn(spelling) == urn)
    }
}

/// Options, or an [`Asked`] of them, whose type only their extension knows.
pub(super) type Erased = Box<dyn Any + Send + Sync>;

/// An entry in a request's list of extensions.
pub(crate) struct Declared {
    pub(super) urn: Cow<'static, str>,
    pub(super) options: Options,
}

pub(super) enum Options {
    Wire(Option<RawJson>),
    /// The extension's own type, which needs no reading.
    Typed(Erased),
}

impl From<Declaration> for Declared {
    fn from(Declaration { urn, options, .. }: Declaration) -> Self {
        Self { urn: urn.into(), options: Options::Wire(options) }
    }
}

impl Options {
    /// `index` is their place in the request's list.
    pub(super) fn read<T: DeserializeOwned + 'static>(
        self,
        index: usize,
    ) -> Result<Asked<T>, Error> {
        let options = match self {
            Self::Typed(options) => *options.downcast().map_err(|_| "options of another type")?,
            Self::Wire(options) => {
                let text = options.as_ref().map_or("{}", RawJson::as_str);
                decode(text, &format!("/extensions/{index}/options")).map_err(Error::from_object)?
            }
        };
        Ok(Asked { options, index })
    }
}

/// The options of an extension that a request declares.
pub(crate) struct Asked<T> {
    pub(crate) options: T,
    /// Its place in the request's list.
    index: usize,
}

impl<T> Asked<T> {
    /// The error for an option whose value cannot be used.
    pub(crate) fn invalid(&self, option: &str, why: impl Display) -> Error {
        let error = ErrorObject::new(ErrorCode::InvalidArguments, format!("{option}: {why}"));
        Error::from_object(error.with_pointer(format!("{}/options/{option}", self.pointer())))
    }

    /// The error for a function that does not take the extension `name`.
    pub(crate) fn not_applicable(&self, name: Name, function: &str, why: &str) -> Error {
        Error::from_object(
            ErrorObject::new(ErrorCode::ExtensionNotApplicable, why)
                .with_pointer(self.pointer())
                .with_detail("extension", name.urn(Spelling::Forrst))
                .with_detail("function", function),
        )
    }

    fn pointer(&self) -> String {
        format!("/extensions/{}", self.index)
    }
}
