//! The listener's certificate, and the handshake that presents it.

use std::{
    fmt, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use parking_lot::{Mutex, RwLock};
use rustls::{
    InconsistentKeys, ServerConfig,
    crypto::aws_lc_rs,
    pki_types::{
        CertificateDer, PrivateKeyDer,
        pem::{self, PemObject},
    },
};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use crate::model::{StartError, file};

/// A certificate and its key, for [`Server::tls`](crate::Server::tls). Clones share them.
///
/// ```no_run
/// # async fn serve(service: forrst_server::Service) -> Result<(), forrst_server::StartError> {
/// let tls = forrst_server::Tls::from_pem_files("fullchain.pem", "privkey.pem")?;
/// service.bind("0.0.0.0:8443").await?.tls(tls).run().await;
/// # Ok(())
/// # }
/// ```
#[derive(Clone)]
pub struct Tls(Arc<Loaded>);

struct Loaded {
    certificate: PathBuf,
    key: PathBuf,
    config: RwLock<Arc<ServerConfig>>,
    /// Held through a reload, so that a slow one cannot undo a later one.
    reloading: Mutex<()>,
}

impl Tls {
    /// Reads a chain of certificates, with the server's own first, and its private key, which has no
    /// password. Both may be in one file.
    pub fn from_pem_files(
        certificate: impl Into<PathBuf>,
        key: impl Into<PathBuf>,
    ) -> Result<Self, StartError> {
        let (certificate, key) = (certificate.into(), key.into());
        let config = RwLock::new(load(&certificate, &key).map_err(StartError::config)?);
        Ok(Self(Arc::new(Loaded { certificate, key, config, reloading: Mutex::new(()) })))
    }

    /// Reads both files again, for the connections to come. After an error the old certificate stays in use.
    ///
    /// [`Server::run`](crate::Server::run) does this at each SIGHUP.
    pub fn reload(&self) -> Result<(), StartError> {
        let Loaded { certificate, key, config, reloading } = &*self.0;
        // A pipe has been read to its end, and to open it again may wait for ever.
        let is_special = |path: &&PathBuf| path.metadata().is_ok_and(|it| !it.is_file());
        if let Some(path) = [certificate, key].into_iter().find(is_special) {
            let why = format!("{}: only a regular file can be read again", path.display());
            return Err(StartError::config(why));
        }
        let _alone = reloading.lock();
        let loaded = load(certificate, key).map_err(StartError::config)?;
        *config.write() = loaded;
        Ok(())
    }

    pub(super) fn reload_in_background(&self) {
        let tls = self.clone();
        tokio::task::spawn_blocking(move || match tls.reload() {
            Ok(()) => tracing::info!("the TLS certificate is reloaded"),
            Err(error) => {
                tracing::error!(%error, "cannot reload the TLS certificate; the old one stays in use");
            }
        });
    }

    pub(super) async fn accept<T>(&self, stream: T) -> io::Result<TlsStream<T>>
    where
        T: AsyncRead + AsyncWrite + Unpin,
    {
        let config = self.0.config.read().clone();
        TlsAcceptor::from(config).accept(stream).await
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").field("certificate", &self.0.certificate).finish_non_exhaustive()
    }
}

fn load(certificate: &Path, key: &Path) -> Result<Arc<ServerConfig>, String> {
    let (chain, secret) = (read_chain(certificate)?, read_key(key)?);
    let (certificate, key) = (certificate.display(), key.display());
    // The process's default provider may be missing, or ambiguous in a build that has two.
    let mut config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, secret))
        .map_err(|error| match error {
            rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => format!(
                "the TLS key {key} does not match the first certificate in {certificate}; \
                 give the key of that certificate, and put the server's own first in a chain"
            ),
            rustls::Error::InvalidCertificate(why) => {
                format!("the TLS certificate {certificate} is not valid X.509 version 3: {why}")
            }
            why => format!("the TLS key {key} cannot be used: {why}"),
        })?;
    config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
    Ok(Arc::new(config))
}

fn read_chain(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let wrong = |why: &dyn fmt::Display| format!("the TLS certificate {}: {why}", path.display());
    let text = file::read(path).map_err(|why| wrong(&why))?;
    match CertificateDer::pem_slice_iter(&text).collect::<Result<Vec<_>, _>>() {
        Ok(chain) if !chain.is_empty() => Ok(chain),
        Ok(_) => Err(wrong(&"expected PEM, with a line -----BEGIN CERTIFICATE-----")),
        Err(_) => Err(wrong(&DAMAGED)),
    }
}

fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let wrong = |why: &dyn fmt::Display| format!("the TLS key {}: {why}", path.display());
    let text = file::read(path).map_err(|why| wrong(&why))?;
    // The parser's own messages quote lines of the key.
    PrivateKeyDer::from_pem_slice(&text).map_err(|error| match error {
        _ if String::from_utf8_lossy(&text).contains("ENCRYPTED") => {
            wrong(&"it has a password; remove that with `openssl pkey`")
        }
        pem::Error::NoItemsFound => {
            wrong(&"expected PEM, with a line such as -----BEGIN PRIVATE KEY-----")
        }
        _ => wrong(&DAMAGED),
    })
}

const DAMAGED: &str = "its PEM is damaged or cut short";
