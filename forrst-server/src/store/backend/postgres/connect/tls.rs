//! TLS as libpq's parameters ask for it. The files are read for each connection, so that
//! certificates can be replaced under a running node.

use std::{
    fs,
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::Arc,
};

use rustls::{
    ClientConfig, SupportedProtocolVersion,
    crypto::aws_lc_rs,
    pki_types::{CertificateDer, CertificateRevocationListDer, pem::PemObject},
    version::{TLS12, TLS13},
};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_postgres::tls::{ChannelBinding, MakeTlsConnect, TlsConnect, TlsStream};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{
    files::at_home,
    identity::{Identity, Offer, read_pem},
    parameters::{Key, Parameters, Why},
    socket::Io,
    trust::{Roots, Verifier},
};
use crate::model::file;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

/// The `sslrootcert` that stands for the system's roots.
const SYSTEM: &str = "system";

/// The message that asks a server whether it has TLS.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 4, 210, 22, 47];

pub(super) struct Tls {
    pub(super) mode: Mode,
    /// Whether the handshake begins without asking first.
    is_direct: bool,
    sends_name: bool,
    versions: Vec<&'static SupportedProtocolVersion>,
    root: Option<PathBuf>,
    crl: Option<PathBuf>,
    crl_folder: Option<PathBuf>,
    pub(super) identity: Identity,
}

/// How asking for TLS has ended.
pub(super) enum Secured {
    Yes {
        io: Box<dyn Io>,
        binding: ChannelBinding,
        offer: Arc<Offer>,
    },
    /// The server has none, and the socket can still be used without.
    NotOffered(Box<dyn Io>),
}

impl Tls {
    pub(super) fn new(given: &Parameters) -> Result<Self, Why> {
        let path = |key| given.text(key).map(PathBuf::from);
        let mode = match given.choice(Key::SslMode, &MODES)?.unwrap_or(Mode::Prefer) {
            Mode::Disable => Mode::Disable,
            _ if given.text(Key::SslRoot) == Some(SYSTEM) => Mode::VerifyFull,
            mode => mode,
        };
        let ways = [("postgres", false), ("direct", true)];
        let is_direct = given.choice(Key::SslNegotiation, &ways)?.unwrap_or(false);
        if is_direct && mode < Mode::Require {
            return Err(
                given.wrong(Key::SslNegotiation, "can be direct only with sslmode=require or more")
            );
        }
        let tls = Self {
            mode,
            is_direct,
            sends_name: given.text(Key::SslSni).is_none_or(|it| it.starts_with('1')),
            versions: versions(given)?,
            root: path(Key::SslRoot),
            crl: path(Key::SslCrl),
            crl_folder: path(Key::SslCrlFolder),
            identity: Identity::new(given)?,
        };
        for key in [Key::SslCertificate, Key::SslCrl, Key::SslCrlFolder] {
            if mode != Mode::Disable && path(key).is_some_and(|it| !it.exists()) {
                tracing::warn!(
                    "{}",
                    given.wrong(key, "names nothing that exists, and is not used")
                );
            }
        }
        Ok(tls)
    }

    /// `host` is the name that the certificate must have, and is empty if none was given.
    pub(super) async fn secure(&self, mut io: Box<dyn Io>, host: &str) -> Result<Secured, Why> {
        if !self.is_direct {
            // One byte is read and no more, so that nothing sent in the clear passes for encrypted.
            let asked = async { io.write_all(&SSL_REQUEST).await.and(io.read_u8().await) };
            match asked.await.map_err(|why| format!("no answer to the request for TLS: {why}"))? {
                b'S' => {}
                b'N' => return Ok(Secured::NotOffered(io)),
                _ => return Err("the answer to the request for TLS is not PostgreSQL's".into()),
            }
        }
        let offer = Arc::new(self.identity.offer()?);
        let mut config = self.config(host, offer.clone())?;
        // The verifier holds the name, so one that TLS cannot carry is just not sent.
        let is_sendable = rustls::pki_types::ServerName::try_from(host).is_ok();
        config.enable_sni = self.sends_name && is_sendable;
        let name = if is_sendable { host } else { "localhost" };
        let Ok(connector) = MakeTlsConnect::<Box<dyn Io>>::make_tls_connect(
            &mut MakeRustlsConnect::new(config),
            name,
        );
        let stream = connector.connect(io).await.map_err(explain)?;
        Ok(Secured::Yes { binding: stream.channel_binding(), io: Box::new(stream), offer })
    }

    fn config(&self, host: &str, offer: Arc<Offer>) -> Result<ClientConfig, Why> {
        let (provider, roots) = (Arc::new(aws_lc_rs::default_provider()), self.roots()?);
        // The system's roots vouch for anyone's server, so with them the name is always checked.
        let checks_name = self.mode == Mode::VerifyFull || matches!(roots, Some(Roots::System));
        if checks_name && host.is_empty() {
            return Err("a certificate's name cannot be checked without host".into());
        }
        let verifier = Verifier {
            crls: if roots.is_some() { self.crls()? } else { Vec::new() },
            roots,
            name: checks_name.then(|| host.to_owned()),
            algorithms: provider.signature_verification_algorithms,
        };
        let mut config = ClientConfig::builder_with_provider(provider)
            .with_protocol_versions(&self.versions)
            .map_err(|why| why.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_cert_resolver(offer);
        config.alpn_protocols = vec![b"postgresql".to_vec()];
        Ok(config)
    }

    /// As in libpq, the chain is checked in every mode once there is a file of roots.
    fn roots(&self) -> Result<Option<Roots>, Why> {
        let file = match &self.root {
            Some(named) if named == Path::new(SYSTEM) => return Ok(Some(Roots::System)),
            // libpq passes over a missing file under `require` too, and then checks nothing.
            Some(named) if self.mode >= Mode::Require => Some(named.clone()),
            Some(named) => Some(named.clone()).filter(|it| it.exists()),
            None => at_home(".postgresql/root.crt", "root.crt").filter(|it| it.exists()),
        };
        match file {
            Some(file) => Ok(Some(Roots::File(read_pem::<CertificateDer>(Key::SslRoot, &file)?))),
            None => Ok((self.mode >= Mode::VerifyCa).then_some(Roots::System)),
        }
    }

    fn crls(&self) -> Result<Vec<CertificateRevocationListDer<'static>>, Why> {
        let file = match (&self.crl, &self.crl_folder) {
            (None, None) => at_home(".postgresql/root.crl", "root.crl"),
            (named, _) => named.clone(),
        };
        let file = file.filter(|it| it.exists());
        let mut lists = file.map_or(Ok(Vec::new()), |it| read_pem(Key::SslCrl, &it))?;
        if let Some(entries) = self.crl_folder.as_ref().and_then(|it| fs::read_dir(it).ok()) {
            for entry in entries.flatten() {
                lists.extend(lists_in(&entry.path())?);
            }
            if lists.is_empty() {
                return Err("sslcrldir: the folder holds no revocation list".into());
            }
        }
        Ok(lists)
    }
}

/// A folder of lists may hold other things too. But a file that is too large may be the newest list.
fn lists_in(path: &Path) -> Result<Vec<CertificateRevocationListDer<'static>>, Why> {
    match file::read(path) {
        Ok(bytes) => Ok(PemObject::pem_reader_iter(file::without_bom(&bytes)).flatten().collect()),
        Err(why) if why.kind() == ErrorKind::FileTooLarge => {
            Err(format!("sslcrldir: {}: {why}", path.display()))
        }
        Err(_) => Ok(Vec::new()),
    }
}

fn versions(given: &Parameters) -> Result<Vec<&'static SupportedProtocolVersion>, Why> {
    let minors = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let oldest = given.choice(Key::SslOldest, &minors)?.unwrap_or(2).max(2);
    let newest = given.choice(Key::SslNewest, &minors)?.unwrap_or(3);
    if newest < oldest {
        let rule = "must be TLSv1.2 or later, and no older than ssl_min_protocol_version";
        return Err(given.wrong(Key::SslNewest, rule));
    }
    Ok([&TLS12, &TLS13][oldest - 2..=newest - 2].to_vec())
}

/// The verifier's own words, without the library's around them.
fn explain(error: std::io::Error) -> Why {
    match error.get_ref().and_then(|it| it.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(rustls::CertificateError::Other(why))) => {
            format!("the server's certificate {why}")
        }
        _ => format!("the TLS handshake failed: {error}"),
    }
}
