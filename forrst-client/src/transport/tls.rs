//! The certificate authorities that the client trusts.

use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};

use crate::Error;

pub(crate) type Root = CertificateDer<'static>;

pub(crate) fn read_roots(pem: &[u8]) -> Result<Vec<Root>, Error> {
    let usable = |root: &Root| RootCertStore::empty().add(root.clone()).is_ok();
    let roots = Root::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    roots.filter(|roots| !roots.is_empty() && roots.iter().all(usable)).ok_or_else(|| {
        Error::invalid(
            "root_certificates: expected a PEM file's text, with sound CERTIFICATE blocks",
        )
    })
}

/// jsonrpsee's own configuration panics where a build has two of rustls's providers, as ours does.
#[cfg(feature = "jsonrpc")]
pub(super) fn configure(own: &[Root]) -> Result<rustls::ClientConfig, Error> {
    use rustls::crypto::{CryptoProvider, aws_lc_rs};
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots.add_parsable_certificates(own.iter().cloned());
    if roots.is_empty() {
        let message = "the system has no root certificates; install them, or set root_certificates";
        return Err(Error::invalid(message));
    }
    let provider = CryptoProvider::get_default().cloned();
    let provider = provider.unwrap_or_else(|| aws_lc_rs::default_provider().into());
    let builder = rustls::ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::invalid(format!("could not set up TLS: {error}")))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
