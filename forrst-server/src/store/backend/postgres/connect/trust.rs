//! Judges the server's certificate.
//!
//! The TLS library knows the rules of the web. A private database often has what the recipes in
//! PostgreSQL's manual make, which the web has given up: X.509 version 1, a server's certificate
//! that is its own authority, and a host that is named in the common name alone. Those are judged
//! by libpq's rules, and only ever against roots from the user's own file.

use std::sync::{Arc, LazyLock};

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
    oid_registry::OID_X509_EXT_NAME_CONSTRAINTS,
    prelude::{ASN1Time, X509Certificate, X509Version},
};

use super::certificates::{Flaw, Judge, check_name, check_time, check_uses, parse, parse_all};

const UNTRUSTED: &str = "is not signed by a trusted authority; name its root in sslrootcert";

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
        let at = ASN1Time::from_timestamp(now.as_secs() as i64).map_err(|why| why.to_string())?;
        let (leaf, judge) = (parse(der)?, Judge { at, algorithms: self.algorithms.all });
        let (mut anchors, mut between) = (parse_all(roots), parse_all(sent));
        check_time(&leaf, at)?;
        if are_own {
            judge.sort_roots(&leaf, &mut anchors, &mut between)?;
        }
        let chain = judge.chain(&leaf, &between, &anchors);
        // The library applies an authority's limits on names, but only to alternative names.
        let mut extensions = anchors.iter().chain(&between).flat_map(|it| it.extensions());
        let takes_old_forms =
            are_own && !extensions.any(|it| it.oid == OID_X509_EXT_NAME_CONSTRAINTS);
        if takes_old_forms && (leaf.version() == X509Version::V1 || leaf.is_ca()) {
            check_uses(chain.as_ref().ok_or(UNTRUSTED)?)?;
        } else {
            self.check_as_on_the_web(der, &between, &anchors, now)?;
        }
        if !self.crls.is_empty() {
            judge.check_revocation(chain.as_ref().ok_or(UNTRUSTED)?, &self.crls)?;
        }
        self.name.as_ref().map_or(Ok(()), |host| check_name(&leaf, host, takes_old_forms))
    }

    fn check_as_on_the_web(
        &self,
        der: &CertificateDer<'_>,
        between: &[X509Certificate<'_>],
        roots: &[X509Certificate<'_>],
        now: UnixTime,
    ) -> Result<(), Flaw> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().map(|it| it.as_raw().into()));
        let between = Vec::from_iter(between.iter().map(|it| it.as_raw().into()));
        let leaf = ParsedCertificate::try_from(der).map_err(|_| UNTRUSTED)?;
        verify_server_cert_signed_by_trust_anchor(&leaf, &store, &between, now, self.algorithms.all)
            .map_err(|error| match error {
                rustls::Error::InvalidCertificate(
                    CertificateError::UnknownIssuer
                    | CertificateError::BadSignature
                    | CertificateError::Other(_),
                ) => UNTRUSTED.into(),
                error => format!("is refused: {error}"),
            })
    }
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
