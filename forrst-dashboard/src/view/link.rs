//! Addresses of the dashboard's own pages.

use std::fmt;

use forrst_core::OperationId;
use maud::Render;

use super::fields::Fields;

/// It is relative to the dashboard's folder, and its values stay values whatever they hold.
#[derive(Clone)]
pub(crate) struct Link {
    page: &'static str,
    query: Fields,
    anchor: &'static str,
}

impl Link {
    pub(crate) fn to(page: &'static str) -> Self {
        Self::with_query(page, Fields::default())
    }

    pub(crate) fn with_query(page: &'static str, query: Fields) -> Self {
        Self { page, query, anchor: "" }
    }

    pub(crate) fn operation(id: &OperationId) -> Self {
        Self::to("operation").with("id", id)
    }

    pub(crate) fn function(name: &str) -> Self {
        Self::to("function").with("name", name)
    }

    /// The operations that meet one condition.
    pub(crate) fn list(name: &str, value: impl ToString) -> Self {
        Self::to("operations").with(name, value)
    }

    pub(crate) fn labelled(name: &str, value: &str) -> Self {
        Self::list("label", format!("{}={value}", name.replace('\\', r"\\").replace('=', r"\=")))
    }

    pub(crate) fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.query.push(name, value);
        self
    }

    pub(crate) fn without(self, name: &str) -> Self {
        Self { query: self.query.without(&[name]), ..self }
    }

    /// With that as the only value of its name.
    pub(crate) fn set(self, name: &str, value: impl ToString) -> Self {
        self.without(name).with(name, value)
    }

    pub(crate) fn at(self, anchor: &'static str) -> Self {
        Self { anchor, ..self }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if self.page.is_empty() { "./" } else { self.page })?;
        for (mark, part) in [("?", &*self.query.encoded()), ("#", self.anchor)] {
            if !part.is_empty() {
                write!(f, "{mark}{part}")?;
            }
        }
        Ok(())
    }
}

impl Render for Link {
    fn render_to(&self, output: &mut String) {
        self.to_string().render_to(output);
    }
}
