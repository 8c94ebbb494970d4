//! The spans of a build without the feature `opentelemetry`, of which there can be none.

use forrst_core::{ErrorObject, extension::Trace};

use crate::model::{ids::OpId, outcome::End, queue::Queue};

#[derive(Debug, Clone)]
pub(crate) enum Tracer {}

pub(crate) enum Span {}

impl Tracer {
    pub(crate) fn call(&self, _: Option<&Trace>, _: &str, _: &str) -> Option<Box<Span>> {
        match *self {}
    }

    pub(crate) fn attempt(
        &self,
        _: Option<&Trace>,
        _: &Queue,
        _: OpId,
        _: u32,
    ) -> Option<Box<Span>> {
        match *self {}
    }
}

impl Span {
    pub(crate) fn step(&self, _: &str) -> Option<Box<Self>> {
        match *self {}
    }

    pub(crate) fn trace(&self) -> &Trace {
        match *self {}
    }

    pub(crate) fn around<F: Future>(&self, _: F) -> F {
        match *self {}
    }

    pub(crate) fn fail(&self, _: &ErrorObject) {
        match *self {}
    }

    pub(crate) fn end_attempt(&self, _: &End) {
        match *self {}
    }
}
