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
#[non_exhaustive]
pub enum Name {
    /// One of the protocol's, whose URN has two spellings. Only the server has these.
    #[doc(hidden)]
    Protocol(extension::Extension),
    /// A vendor's, with its URN: `urn:VENDOR:forrst:ext:NAME`. Both parts are lower-case letters, digits and
    /// hyphens, and begin with a letter.
    Vendor(&'static str),
}

impl Name {
    pub(crate) fn urn(self, spelling: Spelling) -> &'static str {
        match self {
            Self::Protocol(extension) => extension.urn(spelling),
            Self::Vendor(urn) => urn,
        }
    }

    /// Refuses a name that an application may not give its extension.
    pub(super) fn check_vendors(self) -> Result<(), &'static str> {
        let is_word = |word: &str| {
            word.starts_with(|it: char| it.is_ascii_lowercase())
                && word.split('-').all(|it| {
                    !it.is_empty() && it.bytes().all(|it| matches!(it, b'a'..=b'z' | b'0'..=b'9'))
                })
        };
        let urn = self.urn(Spelling::default());
        match Vec::from_iter(urn.split(':'))[..] {
            _ if Spelling::split(urn).is_some() => {
                Err("that namespace is the protocol's; use urn:VENDOR:forrst:ext:NAME")
            }
            ["urn", "rust", ..] => Err("the vendor `rust` is this library; use a name of your own"),
            ["urn", vendor, "forrst", "ext", name]
                if is_word(vendor) && is_word(name) && urn.len() <= 200 =>
            {
                Ok(())
            }
            _ => Err(
                "expected urn:VENDOR:forrst:ext:NAME in lower-case letters, digits and hyphens, of at most 200 bytes",
            ),
        }
    }

    pub(crate) fn is(self, urn: &str) -> bool {
        match self {
            Self::Protocol(extension) => extension::Extension::of(urn) == Some(extension),
            Self::Vendor(own) => own == urn,
        }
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
#[derive(Debug)]
pub struct Asked<T> {
    /// What the request gives. An entry without options reads as `{}`.
    pub options: T,
    /// Its place in the request's list.
    index: usize,
}

impl<T> Asked<T> {
    /// The error for an option whose value cannot be used.
    pub fn invalid(&self, option: &str, why: impl Display) -> Error {
        let error = ErrorObject::new(ErrorCode::InvalidArguments, format!("{option}: {why}"));
        Error::from_object(error.with_pointer(format!("{}/options/{option}", self.pointer())))
    }

    /// The error for a function that does not take the extension `name`.
    pub fn not_applicable(&self, name: Name, function: &str, why: &str) -> Error {
        Error::from_object(
            ErrorObject::new(ErrorCode::ExtensionNotApplicable, why)
                .with_pointer(self.pointer())
                .with_detail("extension", name.urn(Spelling::Forrst))
                .with_detail("function", function),
        )
    }

    pub(crate) fn pointer(&self) -> String {
        format!("/extensions/{}", self.index)
    }
}
