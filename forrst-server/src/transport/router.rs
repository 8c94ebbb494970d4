//! Where each transport is mounted.

use axum::{Router, routing::MethodRouter};

use super::{cors, http, plain};
use crate::service::Service;

impl Service {
    /// A router that serves this service at `/forrst`, and each operation's record, events and artifacts
    /// under `/forrst/operations`, to merge or nest into the application's.
    /// With the feature `jsonrpc` it serves `/jsonrpc` too, and with `slop`, `/slop` and
    /// `/.well-known/slop`.
    ///
    /// The application's layers apply to it. The built-in listener's guards against foreign hosts
    /// and origins do not. A layer that authenticates must let `OPTIONS` through, for the pages that
    /// [`allow_origin`](crate::Builder::allow_origin) lists.
    pub fn router<S: Clone + Send + Sync + 'static>(&self) -> Router<S> {
        let router =
            Router::new().route("/forrst", http::endpoint(self)).merge(plain::router(self));
        #[cfg(feature = "slop")]
        let router = router.merge(super::slop::router(self));
        #[cfg(feature = "jsonrpc")]
        let router = router.route("/jsonrpc", super::jsonrpc::endpoint(self));
        match cors::layer(self.settings()) {
            Some(cors) => router.route_layer(cors),
            None => router,
        }
    }

    /// Lets the listed origins reach `router` too.
    #[doc(hidden)]
    pub fn with_cors(&self, router: Router) -> Router {
        cors::layer(self.settings()).into_iter().fold(router, Router::layer)
    }

    /// The Forrst endpoint alone, for a route with a path of the application's choice.
    pub fn endpoint<S: Clone + Send + Sync + 'static>(&self) -> MethodRouter<S> {
        cors::layer(self.settings()).into_iter().fold(http::endpoint(self), MethodRouter::layer)
    }
}
