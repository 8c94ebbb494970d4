//! Tells a form of ours from one that another site has made a browser send.

use http::{HeaderName, header, request::Parts};
use sha2::{Digest, Sha256};

/// Why the browser's own word shows that a request is from another origin, if it does.
pub(super) fn check_origin(head: &Parts) -> Result<(), &'static str> {
    let text = |name| head.headers.get(name).map(|it| it.to_str().unwrap_or("?"));
    match (text(HeaderName::from_static("sec-fetch-site")), text(header::ORIGIN)) {
        (Some("same-origin" | "none"), _) | (None, None) => Ok(()),
        (Some(_), _) => Err("This form was sent from another site."),
        // Over plain HTTP a browser sends only this. Another site cannot set the proxy's header.
        (None, Some(origin)) => {
            let forwarded = text(HeaderName::from_static("x-forwarded-host"));
            let hosts = [
                text(header::HOST),
                head.uri.authority().map(|it| it.as_str()),
                forwarded.and_then(|it| it.split(',').next()),
            ];
            let host = origin.split_once("://").map(|(_, host)| host);
            (host.is_some() && hosts.contains(&host)).then_some(()).ok_or(
                "This form was sent from another site, or through a proxy that passes on neither \
                 the Host header nor X-Forwarded-Host.",
            )
        }
    }
}

/// Whether a form has repeated the browser's secret. The time that this takes tells nothing of it.
pub(super) fn repeats(secret: &str, sent: &str) -> bool {
    Sha256::digest(secret) == Sha256::digest(sent)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_request_from_the_same_origin_passes() {
        for (headers, passes) in [
            (&[("sec-fetch-site", "same-origin"), ("origin", "https://outer.example")][..], true),
            (&[("sec-fetch-site", "same-site"), ("origin", "http://jobs.example:8080")], false),
            (&[("sec-fetch-site", "cross-site")], false),
            (&[("origin", "http://jobs.example:8080")], true),
            (&[("origin", "http://jobs.example")], false),
            (&[("origin", "http://jobs.example:8080.evil.example")], false),
            (&[("origin", "null")], false),
            (&[("origin", "http://outer.example"), ("x-forwarded-host", "outer.example, b")], true),
            (&[], true),
        ] {
            let request = http::Request::post("/").header("host", "jobs.example:8080");
            let request =
                headers.iter().fold(request, |it, (name, value)| it.header(*name, *value));
            let head = request.body(()).unwrap().into_parts().0;
            assert_eq!(check_origin(&head).is_ok(), passes, "{headers:?}");
        }
    }
}
