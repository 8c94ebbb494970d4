//! The stylesheet, the script and the icon.

use std::sync::{Arc, LazyLock};

use axum::routing::{MethodRouter, get};
use http::{Uri, header};
use sha2::{Digest, Sha256};

use super::site::Site;

/// A later file overrides an earlier one.
const STYLE: &str = concat!(
    include_str!("../assets/style/theme.css"),
    include_str!("../assets/style/elements.css"),
    include_str!("../assets/style/frame.css"),
    include_str!("../assets/style/layout.css"),
    include_str!("../assets/style/parts.css"),
    include_str!("../assets/style/forms.css"),
    include_str!("../assets/style/overview.css"),
    include_str!("../assets/style/operations.css"),
    include_str!("../assets/style/shared.css"),
    include_str!("../assets/style/narrow.css"),
);

const ASSETS: [(&str, &str, &str); 3] = [
    ("dashboard.css", "text/css; charset=utf-8", STYLE),
    ("dashboard.js", "text/javascript; charset=utf-8", include_str!("../assets/dashboard.js")),
    ("icon.svg", "image/svg+xml", include_str!("../assets/icon.svg")),
];

/// The query of their addresses, which changes with their content.
pub(super) fn version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        let hash = ASSETS.iter().fold(Sha256::new(), |hash, (.., text)| hash.chain_update(text));
        hex::encode(&hash.finalize()[..6])
    });
    &VERSION
}

pub(crate) fn routes() -> [(&'static str, MethodRouter<Arc<Site>>); 3] {
    ASSETS.map(|(name, kind, text)| {
        let serve = async move |uri: Uri| {
            // During a deploy, the page may be from a node of another version.
            let is_own = uri.query() == Some(version());
            let kept = if is_own { "max-age=31536000, immutable" } else { "no-store" };
            ([(header::CONTENT_TYPE, kind), (header::CACHE_CONTROL, kept)], text)
        };
        (name, get(serve))
    })
}
