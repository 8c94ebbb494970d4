//! What keeps a listener without an authenticator to its own machine.
//!
//! A web page can send requests to loopback, by its address or under a name of its own that it has
//! pointed there. The browser then names the page in `Origin`, or that name in `Host`.

use std::net::{IpAddr, SocketAddr};

use http::{HeaderMap, Uri, header, uri::Authority};

pub(super) fn is_loopback(address: &SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

use crate::service::Service;

/// Whether the built-in listener guards `service`, which it does if nothing else would.
pub(super) fn applies(service: &Service) -> bool {
    !service.host().access.authenticates() && !service.settings().allow_unauthenticated
}

/// Why a request cannot be from a program on this machine, if it cannot.
pub(super) fn check(
    uri: &Uri,
    headers: &HeaderMap,
    origins: &[String],
) -> Result<(), &'static str> {
    let mut hosts = headers.get_all(header::HOST).iter().map(|host| host.to_str().unwrap_or("?"));
    if !(hosts.all(is_local) && uri.authority().is_none_or(|it| is_local(it.as_str()))) {
        return Err("this server has no authenticator, so it answers only under a loopback Host");
    }
    check_origin(uri, headers, origins)
}

/// Refuses a request from a web page whose origin is neither the server's own nor listed.
pub(super) fn check_origin(
    uri: &Uri,
    headers: &HeaderMap,
    listed: &[String],
) -> Result<(), &'static str> {
    let own = headers.get(header::HOST).and_then(|host| host.to_str().ok());
    let own = own.or(uri.authority().map(Authority::as_str));
    let is_allowed = |origin: &str| {
        let host = origin.strip_prefix("http://").or(origin.strip_prefix("https://"));
        (host.is_some() && host == own) || listed.iter().any(|listed| listed == origin)
    };
    match headers.get_all(header::ORIGIN).iter().all(|origin| origin.to_str().is_ok_and(is_allowed))
    {
        true => Ok(()),
        false => Err("this server refuses requests from web pages of that origin"),
    }
}

fn is_local(authority: &str) -> bool {
    let (host, port) = match authority.rsplit_once(':') {
        Some((host, port)) if !authority.ends_with(']') => (host, port),
        _ => (authority, ""),
    };
    let address = host.strip_prefix('[').and_then(|it| it.strip_suffix(']')).unwrap_or(host);
    port.bytes().all(|byte| byte.is_ascii_digit())
        && (host.eq_ignore_ascii_case("localhost")
            || address.parse::<IpAddr>().is_ok_and(|it| it.to_canonical().is_loopback()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(host: &str, origin: Option<&str>) -> bool {
        let mut headers = HeaderMap::new();
        headers.insert(header::HOST, host.parse().unwrap());
        headers.extend(origin.map(|origin| (header::ORIGIN, origin.parse().unwrap())));
        check(&Uri::from_static("/forrst"), &headers, &["https://app.example.com".to_owned()])
            .is_ok()
    }

    #[test]
    fn only_a_loopback_host_passes() {
        for host in ["localhost", "LOCALHOST:80", "127.0.0.1:8080", "127.9.9.9", "[::1]", "[::1]:1"]
        {
            assert!(passes(host, None), "{host}");
        }
        for host in [
            "example.com",
            "localhost.example.com",
            "127.0.0.1.example.com",
            "10.0.0.1",
            "localhost:1@example.com",
            "",
        ] {
            assert!(!passes(host, None), "{host}");
        }
        assert!(
            check(&Uri::from_static("http://example.com/forrst"), &HeaderMap::new(), &[]).is_err()
        );
    }

    #[test]
    fn only_the_servers_own_origin_and_listed_ones_pass() {
        assert!(passes("localhost:8080", Some("https://app.example.com")));
        assert!(passes("localhost:8080", Some("http://localhost:8080")));
        for origin in ["https://example.com", "null", "http://localhost:3000"] {
            assert!(!passes("localhost:8080", Some(origin)), "{origin}");
        }
    }

    #[test]
    fn only_loopback_addresses_count_as_this_machine() {
        let judged =
            ["127.0.0.1:1", "[::1]:1", "[::ffff:127.0.0.1]:1", "0.0.0.0:1", "[::]:1", "10.0.0.1:1"];
        let judged = judged.map(|address| is_loopback(&address.parse().unwrap()));
        assert_eq!(judged, [true, true, true, false, false, false]);
    }
}
