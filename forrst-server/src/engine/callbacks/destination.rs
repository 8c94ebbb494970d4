//! Where callbacks may go. A caller chooses the URL, so it must not reach the server's own network.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

const MAX_URL_BYTES: usize = 2048;

/// With no entries, https to public addresses. With any, those hosts alone.
pub(super) struct Destinations(Vec<(Host, Option<u16>)>);

impl Destinations {
    pub(super) fn new(allowed: &[String]) -> Result<Self, String> {
        let entry = |text: &String| {
            parse_entry(text).ok_or_else(|| {
                format!("the allowed callback host {text:?} is not HOST or HOST:PORT, as in example.com:8443")
            })
        };
        allowed.iter().map(entry).collect::<Result<_, _>>().map(Self)
    }

    /// Judges what can be seen in the URL. [`PublicOnly`] judges what a name resolves to.
    pub(super) fn check(&self, url: &str) -> Result<Url, String> {
        if url.len() > MAX_URL_BYTES {
            return Err(format!("the URL is longer than the limit of {MAX_URL_BYTES} bytes"));
        }
        let url = Url::parse(url).map_err(|error| format!("not a URL: {error}"))?;
        let host = url.host().filter(|_| matches!(url.scheme(), "http" | "https"));
        let host = host.ok_or("expected an http or https URL")?.to_owned();
        if !url.username().is_empty() || url.password().is_some() {
            return Err("the URL must not hold credentials; verify the signature instead".into());
        }
        let listed = |(name, port): &(Host, Option<u16>)| {
            *name == host && port.is_none_or(|port| Some(port) == url.port_or_known_default())
        };
        let public = match &host {
            Host::Domain(name) => {
                name.trim_end_matches('.').rsplit('.').next() != Some("localhost")
            }
            Host::Ipv4(address) => is_public((*address).into()),
            Host::Ipv6(address) => is_public((*address).into()),
        };
        match self.0.as_slice() {
            [] if url.scheme() == "https" && public => Ok(url),
            [] => Err("this server sends callbacks only by https to public addresses".into()),
            entries if entries.iter().any(listed) => Ok(url),
            _ => Err("the host is not among those that this server sends callbacks to".into()),
        }
    }
}

fn parse_entry(text: &str) -> Option<(Host, Option<u16>)> {
    if let Ok(address) = text.parse::<Ipv6Addr>() {
        return Some((Host::Ipv6(address), None));
    }
    let (host, port) = match text.rsplit_once(':').filter(|_| !text.ends_with(']')) {
        Some((host, port)) => (host, Some(port.parse().ok()?)),
        None => (text, None),
    };
    Some((Host::parse(host).ok().filter(|_| !host.contains('*'))?, port))
}

/// Whether `address` is an ordinary host on the internet, by IANA's special-purpose registries.
fn is_public(address: IpAddr) -> bool {
    match address.to_canonical() {
        IpAddr::V4(address) => !matches!(
            address.octets(),
            [0 | 10 | 127 | 224.., ..]
                | [100, 64..=127, ..]
                | [169, 254, ..]
                | [172, 16..=31, ..]
                | [192, 0, 0 | 2, _]
                | [192, 88, 99, _]
                | [192, 168, ..]
                | [198, 18 | 19, ..]
                | [198, 51, 100, _]
                | [203, 0, 113, _]
        ),
        IpAddr::V6(address) => match address.segments() {
            // NAT64 and 6to4 lead to the IPv4 address within.
            [0x64, 0xff9b, 0, 0, 0, 0, high, low] | [0x2002, high, low, ..] => {
                is_public(Ipv4Addr::from(u32::from(high) << 16 | u32::from(low)).into())
            }
            [0x2001, 0..0x200 | 0xdb8, ..] | [0x3fff, 0..0x1000, ..] => false,
            [first, ..] => (0x2000..0x4000).contains(&first),
        },
    }
}

fn public_among(found: impl Iterator<Item = SocketAddr>) -> Result<Vec<SocketAddr>, &'static str> {
    let public: Vec<_> = found.filter(|address| is_public(address.ip())).collect();
    if public.is_empty() { Err("the host has no public address") } else { Ok(public) }
}

/// Resolves a name at each connect, and keeps its public addresses only.
pub(super) struct PublicOnly;

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let public = public_among(tokio::net::lookup_host((name.as_str(), 0)).await?)?;
            Ok(Box::new(public.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(entries: &[&str], url: &str) -> bool {
        let entries: Vec<String> = entries.iter().map(|entry| entry.to_string()).collect();
        Destinations::new(&entries).unwrap().check(url).is_ok()
    }

    #[test]
    fn special_purpose_addresses_are_not_public_in_any_disguise() {
        let special = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.169.254 172.31.255.255 \
            192.0.0.8 192.168.1.1 198.19.0.1 203.0.113.9 224.0.0.1 255.255.255.255 :: ::1 \
            ::ffff:10.0.0.1 ::10.0.0.1 64:ff9b::7f00:1 64:ff9b:1::1 2002:a00:1:: 2001::1 \
            2001:db8::1 fc00::1 fd00:ec2::254 fe80::1 ff02::1";
        for address in special.split_whitespace() {
            assert!(!is_public(address.parse().unwrap()), "{address}");
        }
        for address in ["1.1.1.1", "100.128.0.1", "172.32.0.1", "2606:4700::1", "64:ff9b::101:101"]
        {
            assert!(is_public(address.parse().unwrap()), "{address}");
        }
    }

    #[test]
    fn by_default_only_https_to_a_public_host_is_allowed() {
        assert!(allows(&[], "https://example.com/hook?a=1"));
        let refused = "http://example.com https://localhost https://a.LOCALHOST./ https://127.1 \
            https://0x7f000001 https://[::ffff:127.0.0.1] https://u:p@example.com ftp://example.com \
            file:///etc/passwd example.com";
        for url in refused.split_whitespace() {
            assert!(!allows(&[], url), "{url}");
        }
    }

    #[test]
    fn a_list_allows_its_hosts_and_ports_and_nothing_else() {
        let list = ["Hooks.Internal", "127.0.0.1:9000", "[::1]:443"];
        for url in ["http://hooks.internal:81/x", "http://127.0.0.1:9000", "https://[::1]/"] {
            assert!(allows(&list, url), "{url}");
        }
        for url in
            ["https://example.com", "http://127.0.0.1:9001", "http://hooks.internal.example.com"]
        {
            assert!(!allows(&list, url), "{url}");
        }
        for entry in ["", "https://example.com", "example.com/path", "*.example.com", "a:99999"] {
            assert!(Destinations::new(&[entry.to_owned()]).is_err(), "{entry}");
        }
    }

    #[test]
    fn a_name_is_reached_at_its_public_addresses_only() {
        let [private, public] = ["10.0.0.1:0", "1.1.1.1:0"].map(|it| it.parse().unwrap());
        assert_eq!(public_among([private, public].into_iter()), Ok(vec![public]));
        assert!(public_among([private].into_iter()).is_err());
    }
}
