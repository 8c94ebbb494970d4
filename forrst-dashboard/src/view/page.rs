//! A page without its frame.

use http::StatusCode;
use maud::Markup;

/// An entry of the menu.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Section {
    Overview,
    Operations,
    Functions,
    Schedules,
    Nodes,
}

pub(crate) struct Page {
    pub(crate) title: String,
    pub(crate) section: Option<Section>,
    pub(crate) status: StatusCode,
    /// Whether it follows the service while it is open.
    pub(crate) is_live: bool,
    pub(crate) body: Markup,
}

impl Page {
    pub(crate) fn new(title: impl Into<String>, body: Markup) -> Self {
        Self { title: title.into(), section: None, status: StatusCode::OK, is_live: false, body }
    }

    pub(crate) fn under(self, section: Section) -> Self {
        Self { section: Some(section), ..self }
    }

    pub(crate) fn live(self) -> Self {
        Self { is_live: true, ..self }
    }

    pub(crate) fn status(self, status: StatusCode) -> Self {
        Self { status, ..self }
    }
}
