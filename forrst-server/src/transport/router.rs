//! Where each transport is mounted.

use axum::{Router, routing::MethodRouter};

use super::http;
use crate::service::Service;

impl Service {
    /// A router that serves this service at `/forrst`, to merge or nest into the application's.
    /// With the feature `jsonrpc` it serves `/jsonrpc` too, and with `slop`, `/slop` and
    /// `/.well-known/slop`.
    ///
    /// The application's layers apply to it. The built-in listener's guards against foreign hosts
    /// and origins do not.
    pub fn router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let router = Router::new().route("/forrst", self.endpoint());
        #[cfg(feature = "slop")]
        let router = router.merge(super::slop::router(self));
        #[cfg(feature = "jsonrpc")]
        let router = router.route("/jsonrpc", super::jsonrpc::endpoint(self));
        router
    }

    /// The Forrst endpoint alone, for a route with a path of the application's choice.
    pub fn endpoint<S: Clone + Send + Sync + 'static>(&self) -> MethodRouter<S> {
        http::endpoint(self)
    }
}
