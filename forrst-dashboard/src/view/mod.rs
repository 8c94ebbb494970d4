//! What pages are made of. Every value goes through `maud`, which escapes it, and nothing here reads the service.

pub(crate) mod chart;
mod fields;
pub(crate) mod json;
pub(crate) mod layout;
mod link;
mod notice;
mod page;
pub(crate) mod parts;
mod problem;
pub(crate) mod rows;
pub(crate) mod words;

pub(crate) use self::{
    fields::{Fields, Stamp},
    link::Link,
    notice::Notice,
    page::{Page, Section},
    problem::Problem,
};
