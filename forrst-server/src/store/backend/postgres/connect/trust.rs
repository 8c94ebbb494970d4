//! Judges the server's certificate.
//!
//! The TLS library knows the rules of the web. A private database often has what the recipes in
//! PostgreSQL's manual make, which the web has given up: X.509 version 1, a server's certificate
//! that is its own authority, and a host that is named in the common name alone. Those are judged
//! here, and only ever against roots from the user's own file.

use std::{
    net::IpAddr,
    sync::{Arc, LazyLock},
};

use rustls::{
    CertificateError, DigitallySignedStruct, OtherError, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{
        CertificateDer, CertificateRevocationListDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
    },
    server::ParsedCertificate,
};
use x509_parser::{
    oid_registry::{OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA, OID_X509_EXT_NAME_CONSTRAINTS},
    prelude::{
        ASN1Time, GeneralName, ParsedExtension, X509Certificate, X509Version,
        parse_x509_certificate, parse_x509_crl,
    },
};

/// It ends a sentence that begins "the server's certificate".
type Flaw = String;

const UNTRUSTED: &str = "is not signed by a trusted authority; name its root in sslrootcert";
const LONGEST_CHAIN: usize = 8;

static SYSTEM_ROOTS: LazyLock<Vec<CertificateDer<'static>>> =
    LazyLock::new(|| rustls_native_certs::load_native_certs().certs);

#[derive(Debug)]
pub(super) enum Roots {
    System,
    File(Vec<CertificateDer<'static>>),
}

#[derive(Debug)]
pub(super) struct Verifier {
    /// Without them, any certificate will do.
    pub(super) roots: Option<Roots>,
    pub(super) crls: Vec<CertificateRevocationListDer<'static>>,
    pub(super) name: Option<String>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    fn judge(
        &self,
        der: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        now: UnixTime,
    ) -> Result<(), Flaw> {
        let (roots, are_own) = match &self.roots {
            None => return Ok(()),
            Some(Roots::System) => (&*SYSTEM_ROOTS, false),
            Some(Roots::File(roots)) => (roots, true),
        };
        let (leaf, anchors, between) = (parse(der)?, parse_all(roots), parse_all(sent));
        let at = ASN1Time::from_timestamp(now.as_secs() as i64).map_err(|why| why.to_string())?;
        let chain = chain(&leaf, &between, &anchors, at);
        // The library applies an authority's limits on names, but only to alternative names.
        let is_limited = anchors
            .iter()
            .chain(&between)
            .any(|it| it.extensions().iter().any(|it| it.oid == OID_X509_EXT_NAME_CONSTRAINTS));
        let takes_old_forms = are_own && !is_limited;
        check_time(&leaf, at)?;
        // The library takes a root for ever.
        let issued = |root: &&X509Certificate<'_>| {
            between.iter().chain([&leaf]).any(|it| it.issuer() == root.subject())
        };
        if chain.is_none() && anchors.iter().filter(issued).any(|it| check_time(it, at).is_err()) {
            return Err("has a root that has expired, or is not valid yet".into());
        }
        if takes_old_forms && (leaf.version() == X509Version::V1 || leaf.is_ca()) {
            check_chain(chain.as_ref().ok_or(UNTRUSTED)?)?;
        } else {
            self.check_as_on_the_web(der, sent, roots, now)?;
        }
        if !self.crls.is_empty() {
            self.check_revocation(chain.as_ref().ok_or(UNTRUSTED)?, at)?;
        }
        self.name.as_ref().map_or(Ok(()), |host| check_name(&leaf, host, takes_old_forms))
    }

    fn check_as_on_the_web(
        &self,
        der: &CertificateDer<'_>,
        sent: &[CertificateDer<'_>],
        roots: &[CertificateDer<'static>],
        now: UnixTime,
    ) -> Result<(), Flaw> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        let leaf = ParsedCertificate::try_from(der).map_err(|_| UNTRUSTED)?;
        verify_server_cert_signed_by_trust_anchor(&leaf, &store, sent, now, self.algorithms.all)
            .map_err(|error| match error {
                rustls::Error::InvalidCertificate(
                    CertificateError::UnknownIssuer
                    | CertificateError::BadSignature
                    | CertificateError::Other(_),
                ) => UNTRUSTED.into(),
                error => format!("is refused: {error}"),
            })
    }

    /// As with OpenSSL, once there is any list, each authority in the chain must have a current one.
    fn check_revocation(&self, chain: &[&X509Certificate<'_>], at: ASN1Time) -> Result<(), Flaw> {
        let lists = self.crls.iter().filter_map(|it| Some(parse_x509_crl(it).ok()?.1));
        let lists = Vec::from_iter(lists.filter(|it| it.next_update().is_none_or(|it| at <= it)));
        for (subject, issuer) in chain.iter().zip(&chain[1..]) {
            let own = lists.iter().filter(|it| it.issuer() == issuer.subject());
            let own =
                Vec::from_iter(own.filter(|it| it.verify_signature(issuer.public_key()).is_ok()));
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

fn parse<'a>(der: &'a CertificateDer<'_>) -> Result<X509Certificate<'a>, Flaw> {
    Ok(parse_x509_certificate(der).map_err(|_| "cannot be read")?.1)
}

fn parse_all<'a>(all: &'a [CertificateDer<'_>]) -> Vec<X509Certificate<'a>> {
    all.iter().filter_map(|it| parse(it).ok()).collect()
}

/// From `leaf` to a root, each signed by the next. A leaf that is its own root stands twice.
fn chain<'a, 'b>(
    leaf: &'a X509Certificate<'b>,
    between: &'a [X509Certificate<'b>],
    roots: &'a [X509Certificate<'b>],
    at: ASN1Time,
) -> Option<Vec<&'a X509Certificate<'b>>> {
    let mut chain = vec![leaf];
    while let Some(&last) = chain.last().filter(|_| chain.len() < LONGEST_CHAIN) {
        let signs = |it: &&X509Certificate<'_>| {
            it.subject() == last.issuer()
                && it.validity().is_valid_at(at)
                && last.verify_signature(Some(it.public_key())).is_ok()
        };
        if let Some(root) = roots.iter().find(signs) {
            chain.push(root);
            return Some(chain);
        }
        chain.push(between.iter().take(LONGEST_CHAIN).find(signs)?);
    }
    None
}

fn check_time(certificate: &X509Certificate<'_>, at: ASN1Time) -> Result<(), Flaw> {
    match certificate.validity() {
        times if times.is_valid_at(at) => Ok(()),
        times if at < times.not_before => Err(format!("is not valid before {}", times.not_before)),
        times => Err(format!("has expired on {}", times.not_after)),
    }
}

/// Whether each member of a signed chain may be what it is there.
fn check_chain(chain: &[&X509Certificate<'_>]) -> Result<(), Flaw> {
    let is_pinned = matches!(chain, [leaf, root] if leaf.as_raw() == root.as_raw());
    for (depth, member) in chain.iter().enumerate().take(if is_pinned { 1 } else { chain.len() }) {
        let is_root = depth + 1 == chain.len() || is_pinned;
        let algorithm = &member.signature_algorithm.algorithm;
        if !is_root && [OID_PKCS1_SHA1WITHRSA, OID_SHA1_WITH_RSA].contains(algorithm) {
            return Err("relies on a signature with SHA-1".into());
        }
        if depth > 0 && !member.is_ca() && !(is_root && member.version() == X509Version::V1) {
            return Err("is signed by a certificate that is no authority".into());
        }
        let allows = |extension: &ParsedExtension<'_>, is_critical: bool| match extension {
            ParsedExtension::BasicConstraints(it) => {
                it.path_len_constraint.is_none_or(|most| depth <= most as usize + 1)
            }
            ParsedExtension::KeyUsage(it) => depth == 0 || it.key_cert_sign(),
            ParsedExtension::ExtendedKeyUsage(it) => it.server_auth,
            ParsedExtension::SubjectAlternativeName(_) => true,
            ParsedExtension::ParseError { .. } => false,
            _ => !is_critical,
        };
        if !member.extensions().iter().all(|it| allows(it.parsed_extension(), it.critical)) {
            return Err("or one of its authorities is not meant for this use".into());
        }
    }
    Ok(())
}

/// libpq's rule. The common name counts only if no alternative name is of the host's kind.
fn check_name(leaf: &X509Certificate<'_>, host: &str, takes_old_forms: bool) -> Result<(), Flaw> {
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

fn refusal(flaw: Flaw) -> rustls::Error {
    let flaw = Box::<dyn std::error::Error + Send + Sync>::from(flaw);
    CertificateError::Other(OtherError(Arc::from(flaw))).into()
}

fn public_key(der: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, rustls::Error> {
    Ok(parse(der).map_err(refusal)?.public_key().raw.to_vec().into())
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.judge(certificate, chain, now).map_err(refusal)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = public_key(certificate)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // In this version a scheme does not fix the curve, so it stands for several algorithms.
        let schemes = self.algorithms.mapping.iter().filter(|(it, _)| *it == signed.scheme);
        schemes
            .flat_map(|(_, algorithms)| *algorithms)
            .any(|it| key.verify_signature(*it, message, signed.signature()).is_ok())
            .then(HandshakeSignatureValid::assertion)
            .ok_or(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        let key = public_key(certificate)?;
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
