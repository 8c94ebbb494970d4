//! The error of every `FromStr` here that does not read JSON.

use std::fmt;

use serde::{
    Deserialize,
    de::{IntoDeserializer, value::Error},
};

/// The text is not a value of the type that it was parsed as.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(String);

impl ParseError {
    pub(crate) fn new(why: impl fmt::Display) -> Self {
        Self(why.to_string())
    }
}

/// The variant that has this word on the wire.
pub(crate) fn word<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, ParseError> {
    T::deserialize(text.into_deserializer()).map_err(|why: Error| ParseError::new(why))
}
