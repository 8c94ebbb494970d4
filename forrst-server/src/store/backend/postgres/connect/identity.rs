//! The client's certificate and its key.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc, Once,
        atomic::{AtomicBool, Ordering},
    },
};

use pkcs8::{EncryptedPrivateKeyInfoRef, der::Decode};
use rustls::{
    SignatureScheme,
    client::ResolvesClientCert,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};

use super::{
    files::{at_home, mode},
    parameters::{Key, Parameters, Why},
};
use crate::model::file;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Use {
    Disable,
    Allow,
    Require,
}

pub(super) struct Identity {
    usage: Use,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    password: Option<String>,
    warned: Once,
}

impl Identity {
    pub(super) fn new(given: &Parameters) -> Result<Self, Why> {
        let uses = [("disable", Use::Disable), ("allow", Use::Allow), ("require", Use::Require)];
        let path = |key, name: &str| {
            let default = || at_home(&format!(".postgresql/{name}"), name);
            given.text(key).map(PathBuf::from).or_else(default)
        };
        Ok(Self {
            usage: given.choice(Key::SslCertificateMode, &uses)?.unwrap_or(Use::Allow),
            certificate: path(Key::SslCertificate, "postgresql.crt"),
            key: path(Key::SslPrivate, "postgresql.key"),
            password: given.text(Key::SslPassword).map(String::from),
            warned: Once::new(),
        })
    }

    /// What one connection has to show.
    pub(super) fn offer(&self) -> Result<Offer, Why> {
        let file = self.certificate.as_ref().filter(|it| self.usage != Use::Disable && it.exists());
        let certified = file.map(|file| self.load(file)).transpose()?;
        Ok(Offer { certified: certified.map(Arc::new), was_shown: AtomicBool::new(false) })
    }

    /// Judges a connection by its `offer`, which is `None` without TLS.
    pub(super) fn check(&self, offer: Option<&Offer>) -> Result<(), Why> {
        if self.usage == Use::Require
            && !offer.is_some_and(|it| it.was_shown.load(Ordering::Relaxed))
        {
            return Err(
                "no client certificate was asked for and shown, as sslcertmode demands".into()
            );
        }
        Ok(())
    }

    /// The library's own constructor is not used, since it refuses certificates of X.509 version 1.
    fn load(&self, certificate: &Path) -> Result<CertifiedKey, Why> {
        let chain = read_pem::<CertificateDer>(Key::SslCertificate, certificate)?;
        let file = self.key.as_deref().ok_or("sslcert needs sslkey")?;
        let about = |why: String| format!("sslkey: {}: {why}", file.display());
        let bytes = file::read(file).map_err(|why| about(why.to_string()))?;
        if fs::metadata(file).is_ok_and(|it| mode(&it) & 0o027 != 0) {
            let why = about("others have access to the key; run chmod 0600 on it".into());
            self.warned.call_once(|| tracing::warn!("{why}"));
        }
        let loader = aws_lc_rs::default_provider().key_provider;
        let key = loader.load_private_key(self.unlock(&bytes).map_err(about)?);
        let key = key.map_err(|_| about("the key is of a kind that is not supported".into()))?;
        let first = chain.first().and_then(|it| x509_parser::parse_x509_certificate(it).ok());
        if first.zip(key.public_key()).is_some_and(|((_, it), own)| it.public_key().raw != &*own) {
            return Err(about("the key does not belong to the certificate in sslcert".into()));
        }
        Ok(CertifiedKey::new(chain, key))
    }

    /// The key in a file of PEM or DER, which may be encrypted.
    fn unlock(&self, file: &[u8]) -> Result<PrivateKeyDer<'static>, Why> {
        if let Ok(key) = PrivateKeyDer::from_pem_slice(file) {
            return Ok(key);
        }
        let mut blocks = x509_parser::pem::Pem::iter_from_buffer(file).map_while(Result::ok);
        let block = blocks.find(|it| it.label == "ENCRYPTED PRIVATE KEY");
        let der = block.as_ref().map_or(file, |it| &it.contents);
        let Ok(locked) = EncryptedPrivateKeyInfoRef::from_der(der) else {
            return PrivateKeyDer::try_from(der.to_vec()).map_err(|_| {
                "no key can be read; `openssl pkcs8 -topk8` converts one of an older form".into()
            });
        };
        let password = self.password.as_ref().ok_or("the key is encrypted; give sslpassword")?;
        let key = locked.decrypt(password).map_err(|_| "sslpassword does not decrypt the key")?;
        Ok(PrivateKeyDer::Pkcs8(key.as_bytes().to_vec().into()))
    }
}

/// All the items of one kind in the PEM `file` that `key` names, which must hold at least one.
pub(super) fn read_pem<T: PemObject>(key: Key, file: &Path) -> Result<Vec<T>, Why> {
    let about = |why: &str| format!("{}: {}: {why}", key.name(), file.display());
    let bytes = file::read(file).map_err(|why| about(&why.to_string()))?;
    let items = T::pem_slice_iter(file::without_bom(&bytes)).collect::<Result<Vec<_>, _>>();
    items.ok().filter(|it| !it.is_empty()).ok_or_else(|| about("it holds no such item in PEM form"))
}

/// Shows the certificate if the server asks for one, and notes that.
#[derive(Debug)]
pub(super) struct Offer {
    certified: Option<Arc<CertifiedKey>>,
    was_shown: AtomicBool,
}

impl ResolvesClientCert for Offer {
    fn resolve(&self, _: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_shown.store(self.has_certs(), Ordering::Relaxed);
        self.certified.clone()
    }

    fn has_certs(&self) -> bool {
        self.certified.is_some()
    }
}
