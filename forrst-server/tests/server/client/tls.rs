//! Real TLS handshakes under a private authority, for the client and for callbacks.

use std::{net::SocketAddr, sync::Arc};

use forrst_client::{Client, ClientBuilder, Error, reqwest};
use forrst_server::{Service, Store};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::{
    TlsAcceptor,
    rustls::{ServerConfig, crypto::aws_lc_rs, pki_types::PrivateKeyDer},
};

use super::{NOTHING, Site, Via};
use crate::support::soon;

struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    fn new() -> Self {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "authority");
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    /// Ends TLS in front of `server`, under a certificate for `name`.
    async fn front(&self, name: &str, server: SocketAddr) -> SocketAddr {
        let key = KeyPair::generate().unwrap();
        let certificate = CertificateParams::new([name.into()]).unwrap().signed_by(&key, &self.0);
        let key = PrivateKeyDer::try_from(key.serialize_der()).unwrap();
        let config = ServerConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.unwrap().into()], key);
        let mut config = config.unwrap();
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        let acceptor = TlsAcceptor::from(Arc::new(config));
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let handshake = acceptor.accept(stream);
                tokio::spawn(async move {
                    let mut outer = handshake.await?;
                    let mut inner = TcpStream::connect(server).await?;
                    tokio::io::copy_bidirectional(&mut outer, &mut inner).await
                });
            }
        });
        address
    }
}

fn secure(via: Via, address: SocketAddr) -> ClientBuilder {
    let builder = match via {
        Via::Forrst => Client::builder(format!("https://{address}/forrst")),
        Via::JsonRpc => Client::builder(format!("https://{address}/jsonrpc")).jsonrpc(true),
        Via::Socket => Client::builder(format!("wss://{address}/jsonrpc")),
    };
    builder.max_retries(0)
}

/// The socket comes first, since jsonrpsee's HTTPS client installs a provider for the process.
#[tokio::test]
async fn every_transport_trusts_a_given_authority_and_checks_the_issuer_and_the_name() {
    let site = Site::open(Service::builder("test").store(Store::memory())).await;
    let (ours, other) = (Authority::new(), Authority::new());
    let sound = ours.front("127.0.0.1", site.address).await;
    let misnamed = ours.front("another.example", site.address).await;
    for via in Via::ALL.into_iter().rev() {
        let client = |address, trusted: &Authority| {
            secure(via, address).root_certificates(trusted.0.pem()).build().unwrap()
        };
        let handle = soon(client(sound, &ours).start(NOTHING, &())).await.unwrap();
        soon(handle.wait()).await.unwrap();
        for refusing in [client(sound, &other), client(misnamed, &ours)] {
            let error = soon(refusing.call(NOTHING, &())).await.unwrap_err();
            let says_why = error.to_string().contains("invalid peer certificate");
            assert!(error.is_unreachable() && says_why, "{via:?}: {error}");
        }
    }
}

#[test]
fn root_certificates_that_cannot_be_used_are_refused() {
    let builder = || Client::builder("https://127.0.0.1/forrst");
    let damaged = "-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n";
    for builder in [
        builder().root_certificates("ca.pem"),
        builder().root_certificates(damaged),
        builder().root_certificates(Authority::new().0.pem()).http_client(reqwest::Client::new()),
    ] {
        let error = builder.build().unwrap_err();
        assert!(matches!(error, Error::Invalid { .. }), "{error}");
        assert!(error.to_string().contains("root_certificates"), "{error}");
    }
}

/// Elsewhere the system's roots do not come from `SSL_CERT_FILE`.
#[cfg(target_os = "linux")]
mod environment {
    use forrst_server::forrst_core::CallbackStatus;

    use super::*;
    use crate::support::eventually;

    /// The receiver's URL, in the process that runs under the variables.
    const CHILD: &str = "FORRST_TEST_CALLBACK_URL";

    /// Prints where a callback to `url` stands after its first try.
    async fn post(url: String) {
        let node = Service::builder("test").store(Store::memory()).callback_secret("a secret");
        let service = Site::open(node.callback_allow("127.0.0.1")).await.service;
        let id = service.submit(NOTHING, &()).callback_url(url).await.unwrap();
        let tried = eventually(async || {
            let state = service.status(&id).await.unwrap().callback?;
            (state.status != CallbackStatus::Pending || state.attempts > 1).then_some(state.status)
        });
        println!("the callback is {:?}", tried.await);
    }

    #[tokio::test]
    async fn callbacks_trust_the_systems_roots_need_none_for_http_and_pass_any_proxy_by() {
        if let Ok(url) = std::env::var(CHILD) {
            return post(url).await;
        }
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let plain = listener.local_addr().unwrap();
        let router = axum::Router::new().fallback(async || ());
        tokio::spawn(axum::serve(listener, router).into_future());
        let (ours, folder) = (Authority::new(), tempfile::tempdir().unwrap());
        let https = format!("https://{}", ours.front("127.0.0.1", plain).await);
        let proxy = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy_url = format!("http://{}", proxy.local_addr().unwrap());

        for (roots, url, outcome) in [
            (ours.0.pem(), &https, "Delivered"),
            (Authority::new().0.pem(), &https, "Pending"),
            (String::new(), &format!("http://{plain}"), "Delivered"),
        ] {
            let file = folder.path().join("roots.pem");
            std::fs::write(&file, roots).unwrap();
            let mut child = tokio::process::Command::new(std::env::current_exe().unwrap());
            child
                .args(["--exact", std::thread::current().name().unwrap(), "--nocapture"])
                .env_clear()
                .envs(["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"].map(|name| (name, &proxy_url)))
                .env("SSL_CERT_FILE", file)
                .env(CHILD, url)
                .kill_on_drop(true);
            let output = soon(child.output()).await.unwrap();
            let printed = String::from_utf8_lossy(&output.stdout);
            assert!(printed.contains(&format!("the callback is {outcome}")), "{url}: {output:?}");
        }
        proxy.set_nonblocking(true).unwrap();
        assert!(proxy.accept().is_err());
    }
}
