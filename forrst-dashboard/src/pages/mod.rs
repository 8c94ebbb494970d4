//! The pages. Each reads the service in its visitor's name, and is rendered again while it is open.
//!
//! The script keeps an element that has an `id` through such an update, and leaves one with `data-keep` as it is.

mod attention;
pub(crate) mod function;
pub(crate) mod functions;
pub(crate) mod nodes;
pub(crate) mod operation;
pub(crate) mod operations;
pub(crate) mod overview;
pub(crate) mod schedules;
pub(crate) mod shared;

use http::StatusCode;
use maud::html;

use crate::{
    view::{Page, Problem},
    web::Visit,
};

pub(crate) async fn unknown(_: &Visit) -> Result<Page, Problem> {
    let body = html! { section.card.narrow { h1 { "No such page" } p { "Check the address, or choose a page from the menu." } } };
    Ok(Page::new("No such page", body).status(StatusCode::NOT_FOUND))
}
