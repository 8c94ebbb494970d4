//! The rules on certificates that libpq and OpenSSL have, and the TLS library does not.

use std::net::IpAddr;

use rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, SignatureVerificationAlgorithm,
    SubjectPublicKeyInfoDer,
};
use x509_parser::prelude::{
    ASN1Time, GeneralName, ParsedExtension, X509Certificate, X509Version, parse_x509_certificate,
    parse_x509_crl,
};

/// It ends a sentence that begins "the server's certificate".
pub(super) type Flaw = String;

const LONGEST_CHAIN: usize = 8;

pub(super) fn parse<'a>(der: &'a CertificateDer<'_>) -> Result<X509Certificate<'a>, Flaw> {
    Ok(parse_x509_certificate(der).map_err(|_| "cannot be read")?.1)
}

pub(super) fn parse_all<'a>(all: &'a [CertificateDer<'_>]) -> Vec<X509Certificate<'a>> {
    all.iter().filter_map(|it| parse(it).ok()).collect()
}

pub(super) struct Judge {
    pub(super) at: ASN1Time,
    /// None of them is weak, so it does not matter which a signature claims to be of.
    pub(super) algorithms: &'static [&'static dyn SignatureVerificationAlgorithm],
}

impl Judge {
    fn has_signed(&self, issuer: &X509Certificate<'_>, text: &[u8], signature: &[u8]) -> bool {
        let key = SubjectPublicKeyInfoDer::from(issuer.public_key().raw);
        webpki::RawPublicKeyEntity::try_from(&key).is_ok_and(|key| {
            self.algorithms.iter().any(|it| key.verify_signature(*it, text, signature).is_ok())
        })
    }

    /// A root's own signature proves nothing, and may be of any kind.
    fn has_issued(&self, issuer: &X509Certificate<'_>, subject: &X509Certificate<'_>) -> bool {
        let (text, signature) = (subject.tbs_certificate.as_ref(), &subject.signature_value.data);
        issuer.subject() == subject.issuer()
            && (issuer.as_raw() == subject.as_raw() || self.has_signed(issuer, text, signature))
    }

    /// Leaves among `roots` only what can be one. A file of roots often holds a whole chain, and the
    /// library would let each member of that vouch for anyone, for ever.
    pub(super) fn sort_roots<'a>(
        &self,
        leaf: &X509Certificate<'_>,
        roots: &mut Vec<X509Certificate<'a>>,
        between: &mut Vec<X509Certificate<'a>>,
    ) -> Result<(), Flaw> {
        let all = roots.clone();
        let has_issuer = |it: &mut X509Certificate<'_>| {
            it.subject() != it.issuer() && all.iter().any(|other| self.has_issued(other, it))
        };
        between.extend(roots.extract_if(.., has_issuer));
        roots.retain(|it| it.as_raw() == leaf.as_raw() || check_use(it, 1, true).is_ok());
        let issues = |root: &X509Certificate<'_>| {
            between.iter().chain([leaf]).any(|it| it.issuer() == root.subject())
        };
        let expired = Vec::from_iter(roots.extract_if(.., |it| check_time(it, self.at).is_err()));
        if expired.iter().any(issues) && !roots.iter().any(issues) {
            return Err("has a root that has expired, or is not valid yet".into());
        }
        Ok(())
    }

    /// From `leaf` to a root, each signed by the next. A leaf that is its own root stands twice.
    pub(super) fn chain<'a, 'b>(
        &self,
        leaf: &'a X509Certificate<'b>,
        between: &'a [X509Certificate<'b>],
        roots: &'a [X509Certificate<'b>],
    ) -> Option<Vec<&'a X509Certificate<'b>>> {
        let mut chain = vec![leaf];
        while let Some(&last) = chain.last().filter(|_| chain.len() < LONGEST_CHAIN) {
            let signs = |it: &&X509Certificate<'_>| {
                check_time(it, self.at).is_ok() && self.has_issued(it, last)
            };
            if let Some(root) = roots.iter().find(signs) {
                chain.push(root);
                return Some(chain);
            }
            chain.push(between.iter().find(signs)?);
        }
        None
    }

    /// As with OpenSSL, once there is any list, each authority in the chain must have a current one.
    pub(super) fn check_revocation(
        &self,
        chain: &[&X509Certificate<'_>],
        lists: &[CertificateRevocationListDer<'_>],
    ) -> Result<(), Flaw> {
        let lists = lists.iter().filter_map(|it| Some(parse_x509_crl(it).ok()?.1));
        let lists =
            Vec::from_iter(lists.filter(|it| it.next_update().is_none_or(|it| self.at <= it)));
        for (subject, issuer) in chain.iter().zip(&chain[1..]) {
            let own = Vec::from_iter(lists.iter().filter(|it| {
                it.issuer() == issuer.subject()
                    && self.has_signed(issuer, it.tbs_cert_list.as_ref(), &it.signature_value.data)
            }));
            if own.is_empty() {
                return Err("has an authority with no current revocation list in sslcrl".into());
            }
            let mut revoked = own.iter().flat_map(|it| it.iter_revoked_certificates());
            if revoked.any(|it| *it.serial() == subject.serial) {
                return Err("is revoked".into());
            }
        }
        Ok(())
    }
}

pub(super) fn check_time(certificate: &X509Certificate<'_>, at: ASN1Time) -> Result<(), Flaw> {
    match certificate.validity() {
        times if times.is_valid_at(at) => Ok(()),
        times if at < times.not_before => Err(format!("is not valid before {}", times.not_before)),
        times => Err(format!("has expired on {}", times.not_after)),
    }
}

/// Whether each member of a signed chain may be what it is there.
pub(super) fn check_uses(chain: &[&X509Certificate<'_>]) -> Result<(), Flaw> {
    let is_pinned = matches!(chain, [leaf, root] if leaf.as_raw() == root.as_raw());
    let mut members = chain.iter().enumerate().take(if is_pinned { 1 } else { chain.len() });
    members.try_for_each(|(depth, member)| check_use(member, depth, depth + 1 == chain.len()))
}

/// `depth` is 0 for the server's own certificate, and 1 for the one that has signed it.
fn check_use(member: &X509Certificate<'_>, depth: usize, is_root: bool) -> Result<(), Flaw> {
    // Version 1 cannot say that it is an authority.
    let is_old_root =
        is_root && member.version() == X509Version::V1 && member.subject() == member.issuer();
    if depth > 0 && !member.is_ca() && !is_old_root {
        return Err("is signed by a certificate that is no authority".into());
    }
    let allows = |extension: &ParsedExtension<'_>, is_critical: bool| match extension {
        ParsedExtension::BasicConstraints(it) => {
            it.path_len_constraint.is_none_or(|most| depth <= most as usize + 1)
        }
        ParsedExtension::KeyUsage(it) if depth > 0 => it.key_cert_sign(),
        ParsedExtension::KeyUsage(it) => {
            it.digital_signature() || it.key_encipherment() || it.key_agreement()
        }
        ParsedExtension::ExtendedKeyUsage(it) => it.server_auth,
        // A chain with name constraints is judged by the library.
        ParsedExtension::SubjectAlternativeName(_)
        | ParsedExtension::NameConstraints(_)
        | ParsedExtension::CertificatePolicies(_) => true,
        _ => !is_critical,
    };
    let is_fit = member.extensions().iter().all(|it| allows(it.parsed_extension(), it.critical));
    is_fit.then_some(()).ok_or_else(|| "or one of its authorities is not meant for this use".into())
}

/// libpq's rule. The common name counts only if no alternative name is of the host's kind.
pub(super) fn check_name(
    leaf: &X509Certificate<'_>,
    host: &str,
    takes_old_forms: bool,
) -> Result<(), Flaw> {
    let (address, mut names, mut has_own_kind) = (host.parse::<IpAddr>().ok(), Vec::new(), false);
    let alternatives = leaf.subject_alternative_name().map_err(|_| "cannot be read")?;
    for name in alternatives.iter().flat_map(|it| &it.value.general_names) {
        match *name {
            GeneralName::DNSName(name) if address.is_none() || takes_old_forms => {
                has_own_kind |= address.is_none();
                names.push(name.to_owned());
            }
            GeneralName::IPAddress(bytes) => {
                let short = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
                has_own_kind |= address.is_some();
                names.extend(
                    short
                        .or(<[u8; 16]>::try_from(bytes).map(IpAddr::from))
                        .map(|it| it.to_string()),
                );
            }
            _ => {}
        }
    }
    if takes_old_forms && !has_own_kind {
        let common = leaf.subject().iter_common_name().next();
        names.extend(common.and_then(|it| it.as_str().ok()).map(String::from));
    }
    let host = address.map_or_else(|| host.trim_end_matches('.').to_owned(), |it| it.to_string());
    let parent = host.split_once('.').filter(|(first, _)| !first.is_empty() && address.is_none());
    let fits = |name: &String| match (name.strip_prefix("*."), parent) {
        (Some(domain), Some((_, parent))) => domain.eq_ignore_ascii_case(parent),
        _ => name.eq_ignore_ascii_case(&host),
    };
    if names.iter().any(fits) {
        return Ok(());
    }
    let shown = Vec::from_iter(names.iter().take(8).map(|it| it.escape_debug().to_string()));
    Err(format!("is for [{}], and not for the host {host:?}", shown.join(", ")))
}
