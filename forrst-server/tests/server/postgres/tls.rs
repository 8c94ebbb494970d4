//! Each `sslmode`, against a server whose certificate is for 127.0.0.1.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use forrst_server::Policy;
use forrst_testkit::Cluster;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
};
use tokio_rustls::{LazyConfigAcceptor, rustls::server::Acceptor};

use super::{
    connect, node, own_cluster, refusal, restart_with_rules, two_nodes_cooperate, unpolled,
};
use crate::support::jobs::{JOB, Runs};

fn write(cluster: &Cluster, name: &str, text: &str) -> PathBuf {
    let path = cluster.data().join(name);
    fs::write(&path, text).unwrap();
    fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
    cluster.give(&path).unwrap();
    path
}

fn named(name: &str) -> CertificateParams {
    let mut params = CertificateParams::new([name.to_owned()]).unwrap();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

fn authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut params = named(name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

/// Starts a node, and says whether its connections are encrypted.
async fn encrypts(cluster: &Cluster, url: &str) -> bool {
    let name = uuid::Uuid::now_v7().simple().to_string();
    let node =
        Runs::new().register(node(format!("{url}&application_name={name}")), JOB, Policy::new());
    let _node = node.start().await.unwrap_or_else(|error| panic!("{url}: {error}"));
    let sql = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
               WHERE application_name = $1";
    connect(&cluster.url()).await.query_one(sql, &[&name]).await.unwrap().get(0)
}

async fn refused(url: String, cause: &str) {
    let error = refusal(&url).await;
    assert!(error.contains(cause), "{url} should say {cause}: {error}");
}

#[tokio::test]
async fn each_sslmode_checks_what_it_promises() {
    let Some(cluster) = own_cluster() else { return };
    let issuer = authority("ours");
    for (file, name) in [("server", "127.0.0.1"), ("client", "holder")] {
        let key = KeyPair::generate().unwrap();
        write(
            &cluster,
            &format!("{file}.crt"),
            &named(name).signed_by(&key, &issuer).unwrap().pem(),
        );
        write(&cluster, &format!("{file}.key"), &key.serialize_pem());
    }
    let root = |name, pem: &str| format!("sslrootcert={}", write(&cluster, name, pem).display());
    let (ours, other) =
        (root("our+root.crt", &issuer.pem()), root("other.crt", &authority("other").pem()));
    let admin = connect(&cluster.url()).await;
    for sql in [
        "ALTER SYSTEM SET ssl = on",
        "ALTER SYSTEM SET ssl_ca_file = 'our+root.crt'",
        "CREATE ROLE holder LOGIN SUPERUSER",
    ] {
        admin.batch_execute(sql).await.unwrap();
    }
    restart_with_rules(&cluster, "hostssl all holder 127.0.0.1/32 cert");
    let url = |query: &str| format!("{}?{query}", cluster.url());
    let misnamed = |query: &str| {
        format!("{}&hostaddr=127.0.0.1", url(query).replace("@127.0.0.1", "@localhost"))
    };

    for plain in ["sslmode=disable", "sslmode=allow"] {
        assert!(!encrypts(&cluster, &url(plain)).await);
    }
    for accepted in [
        url(""),
        url("sslmode=prefer"),
        misnamed("sslmode=require"),
        misnamed(&format!("sslmode=require&{ours}")),
        misnamed(&format!("sslmode=verify-ca&{ours}")),
        url(&format!("sslmode=verify-full&{ours}")),
    ] {
        assert!(encrypts(&cluster, &accepted).await, "{accepted}");
    }
    for mode in ["require", "verify-ca", "verify-full"] {
        refused(url(&format!("sslmode={mode}&{other}")), "trusted authority").await;
    }
    for system in ["sslmode=verify-ca", "sslmode=verify-full", "sslrootcert=system"] {
        refused(url(system), "trusted authority").await;
    }
    refused(misnamed(&format!("sslmode=verify-full&{ours}")), "not for the host").await;

    let holder = url(&format!("sslmode=verify-full&{ours}")).replace("forrst@", "holder@");
    let folder = cluster.data().display().to_string();
    let certified = format!("{holder}&sslcert={folder}/client.crt&sslkey={folder}/client.key");
    refused(format!("{holder}&sslcert={folder}/client.crt"), "sslkey").await;
    refused(holder, "client certificate").await;
    for file in [write(&cluster, "empty.crt", ""), cluster.data().join("missing.crt")] {
        refused(url(&format!("sslmode=verify-ca&sslrootcert={}", file.display())), "sslrootcert")
            .await;
    }
    two_nodes_cooperate(|| unpolled(&certified)).await;
}

#[tokio::test]
async fn a_mode_that_needs_tls_never_goes_without() {
    let Some(cluster) = own_cluster() else { return };
    let url = |query: &str| format!("{}?{query}", cluster.url());
    assert!(!encrypts(&cluster, &url("sslmode=prefer")).await);
    for mode in ["require", "verify-ca", "verify-full"] {
        refused(url(&format!("sslmode={mode}")), "does not support TLS").await;
    }
    refused(url("sslmode=verify"), "verify-full").await;
}

#[tokio::test]
async fn the_handshake_offers_postgresqls_protocol_and_the_hosts_name() {
    for (query, name) in [("", Some("db.example")), ("&sslsni=0&sslnegotiation=direct", None)] {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let server = async {
            let (mut socket, _) = listener.accept().await.unwrap();
            if !query.contains("direct") {
                assert_eq!(socket.read_u64().await.unwrap(), (8 << 32) + 80_877_103);
                socket.write_all(b"S").await.unwrap();
            }
            let start = LazyConfigAcceptor::new(Acceptor::default(), socket).await.unwrap();
            let hello = start.client_hello();
            assert_eq!(Vec::from_iter(hello.alpn().unwrap()), [b"postgresql"]);
            assert_eq!(hello.server_name(), name);
        };
        let url =
            format!("postgres://a@db.example:{port}/a?hostaddr=127.0.0.1&sslmode=require{query}");
        tokio::join!(server, refused(url, "handshake failed"));
    }
}
