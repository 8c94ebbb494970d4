//! Live web pages for a Forrst service: counts and charts, every operation with its timeline and log,
//! functions, schedules and nodes, and a page that you can hand to a customer.
//!
//! ```
//! use forrst_server::{Service, Store, axum::Router};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let service = Service::builder("words").store(Store::memory()).start().await?;
//! // The pages are at /forrst/ui.
//! let app: Router = service.router().merge(forrst_dashboard::router(&service));
//! # Ok(())
//! # }
//! ```
//!
//! The pages use only the methods of [`Service`], in the name of whoever its authenticator says that
//! the visitor is. So nobody sees or does more here than they could by a call. If your own layers check
//! the visitor, have one put a [`Caller`] into the request's extensions.
//!
//! Everything is built into the binary, and a page loads nothing from elsewhere.

mod actions;
mod forms;
mod pages;
mod routes;
mod view;
mod web;

use std::sync::Arc;

use axum::Router;
#[cfg(doc)]
use forrst_server::Caller;
use forrst_server::Service;

#[doc(hidden)]
pub use self::web::SignIn;
use self::web::Site;

/// The dashboard's routes under `/forrst/ui`, to merge or nest into the application's.
pub fn router<S: Clone + Send + Sync + 'static>(service: &Service) -> Router<S> {
    routes::all(Site::new(service.clone(), None))
}

/// As [`router`], with a page on which a visitor whom the authenticator refuses can sign in with a token.
/// This is for the `forrst` command.
#[doc(hidden)]
pub fn router_with_sign_in<S: Clone + Send + Sync + 'static>(
    service: &Service,
    sign_in: Arc<dyn SignIn>,
) -> Router<S> {
    routes::all(Site::new(service.clone(), Some(sign_in)))
}
