//! Lets the web pages of the listed origins call with `fetch`.

use std::time::Duration;

use http::{HeaderName, HeaderValue, Method};
use tower_http::cors::{AllowHeaders, CorsLayer};

use crate::model::Settings;

/// The headers that a page may read, besides those that every page may.
const EXPOSED: [&str; 11] = [
    "x-forrst-request-id",
    "x-forrst-duration-ms",
    "retry-after",
    "ratelimit-limit",
    "ratelimit-remaining",
    "ratelimit-reset",
    "date",
    "www-authenticate",
    "etag",
    "content-range",
    "content-disposition",
];

/// How long a browser may keep the answer to a preflight. Chromium takes no more.
const KEPT: Duration = Duration::from_secs(2 * 3600);

/// There is none unless an origin is listed. It answers a preflight itself, which has no credentials
/// and so would not pass an authenticator.
pub(super) fn layer(settings: &Settings) -> Option<CorsLayer> {
    let origins = Vec::from_iter(settings.origins.iter().flat_map(|it| HeaderValue::from_str(it)));
    (!origins.is_empty()).then(|| {
        CorsLayer::new()
            .allow_origin(origins)
            .allow_methods([Method::GET, Method::POST])
            // An authenticator may ask for any header, or for a cookie.
            .allow_headers(AllowHeaders::mirror_request())
            .allow_credentials(true)
            .allow_private_network(true)
            .expose_headers(EXPOSED.map(HeaderName::from_static))
            .max_age(KEPT)
    })
}
