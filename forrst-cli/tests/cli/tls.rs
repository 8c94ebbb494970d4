//! `forrst serve` over TLS, and what SIGHUP reloads.

use std::{fs, process::Stdio};

use http::Version;
use rustix::process::Signal;
use tempfile::{TempDir, tempdir};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, Lines},
    net::TcpStream,
    process::ChildStderr,
};

use crate::support::{Server, WORK, exits, fails, serve, soon};

const TLS: [&str; 4] = ["--tls-cert", "cert.pem", "--tls-key", "key.pem"];

/// A certificate for 127.0.0.1 that signs itself.
struct Identity {
    certificate: String,
    key: String,
}

impl Identity {
    fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        Self { certificate: made.cert.pem(), key: made.signing_key.serialize_pem() }
    }

    fn saved(folder: &TempDir) -> Self {
        let identity = Self::new();
        save(folder, "cert.pem", &identity.certificate);
        save(folder, "key.pem", &identity.key);
        identity
    }

    /// A client that trusts this certificate alone.
    fn client(&self) -> reqwest::ClientBuilder {
        let root = reqwest::Certificate::from_pem(self.certificate.as_bytes()).unwrap();
        reqwest::Client::builder().no_proxy().tls_certs_only([root])
    }

    async fn is_presented_by(&self, server: &Server) -> bool {
        get(&self.client().build().unwrap(), server, "/healthz").await.is_ok()
    }
}

fn save(folder: &TempDir, name: &str, text: &str) {
    fs::write(folder.path().join(name), text).unwrap();
}

async fn get(
    client: &reqwest::Client,
    server: &Server,
    path: &str,
) -> reqwest::Result<reqwest::Response> {
    soon(client.get(format!("https://{}{path}", server.address)).send()).await
}

/// A server whose log is read.
struct Watched(Server, Lines<BufReader<ChildStderr>>);

impl Watched {
    async fn start(folder: &TempDir, flags: &[&str]) -> Self {
        let mut command = serve(folder, flags);
        let mut server =
            Server::spawn(command.env("RUST_LOG", "info").stderr(Stdio::piped())).await;
        let log = BufReader::new(server.process.stderr.take().unwrap()).lines();
        Self(server, log)
    }

    /// Sends SIGHUP, and returns the next line of the log that has `words`.
    async fn reloads(&mut self, words: &str) -> String {
        self.0.signal(Signal::HUP);
        loop {
            let line = soon(self.1.next_line()).await.unwrap().expect("the server has ended");
            if line.contains(words) {
                return line;
            }
        }
    }
}

#[tokio::test]
async fn both_versions_of_http_are_spoken_and_plain_http_is_told_to_use_https() {
    let folder = tempdir().unwrap();
    let identity = Identity::saved(&folder);
    let server = Server::start(&folder, &TLS).await;
    assert_eq!(server.scheme, "https");
    for (client, version) in
        [(identity.client(), Version::HTTP_2), (identity.client().http1_only(), Version::HTTP_11)]
    {
        let response = get(&client.build().unwrap(), &server, "/.well-known/slop").await.unwrap();
        assert_eq!(response.version(), version);
        let text = response.text().await.unwrap();
        assert!(text.contains(&format!("wss://{}/slop", server.address)), "{text}");
    }

    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let plain =
        soon(client.get(format!("http://{}/healthz", server.address)).send()).await.unwrap();
    assert_eq!(plain.status(), 400);
    assert_eq!(plain.text().await.unwrap(), "this port speaks TLS; use an https:// URL.\r\n");
    server.terminate().await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn the_command_line_gets_a_large_result_over_https_and_over_a_secure_websocket() {
    let folder = tempdir().unwrap();
    let identity = Identity::new();
    save(&folder, "both.pem", &format!("{}{}", identity.key, identity.certificate));
    save(&folder, "forrst.toml", "tls_cert = 'both.pem'\ntls-key = 'both.pem'");
    let output = format!("{:?}", "x".repeat(900_000));
    save(&folder, "arguments.json", &format!(r#"{{"output": {output}}}"#));
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    for url in [server.url(), format!("wss://{}/jsonrpc", server.address)] {
        let mut call = server.command(&["call", WORK, "@arguments.json", "--url", &url]);
        let (result, _) =
            exits(0, call.env("SSL_CERT_FILE", "both.pem").current_dir(&folder)).await;
        assert!(result.trim_end() == output, "{url}");
    }
}

#[tokio::test]
async fn a_stalled_handshake_holds_up_neither_other_clients_nor_a_stop_and_is_cut_off() {
    let folder = tempdir().unwrap();
    let identity = Identity::saved(&folder);
    let stall = async |server: &Server, bytes: &[u8]| {
        let mut stalled = TcpStream::connect(&server.address).await.unwrap();
        stalled.write_all(bytes).await.unwrap();
        stalled
    };
    let server = Server::start(&folder, &TLS).await;
    let stalled = [stall(&server, b"").await, stall(&server, b"\x16\x03\x01\x02\x00\x01").await];
    assert!(identity.is_presented_by(&server).await);
    for socket in &stalled {
        assert_eq!(socket.try_read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    }
    server.terminate().await;

    let flags = [&TLS[..], &["--limit-client-timeout", "2s", "--limit-connections", "1"]].concat();
    let server = Server::start(&folder, &flags).await;
    let mut stalled = stall(&server, b"\x16\x03\x01\x02\x00\x01").await;
    assert_eq!(soon(stalled.read(&mut [0])).await.unwrap(), 0);
    assert!(identity.is_presented_by(&server).await, "its place is free again");
}

#[tokio::test]
async fn sighup_reloads_the_certificate_and_a_bad_one_leaves_the_old() {
    let folder = tempdir().unwrap();
    let old = Identity::saved(&folder);
    let mut server = Watched::start(&folder, &TLS).await;
    let connected = old.client().build().unwrap();
    get(&connected, &server.0, "/healthz").await.unwrap();

    let new = Identity::new();
    save(&folder, "cert.pem", &new.certificate);
    let line = server.reloads("cannot reload the TLS certificate").await;
    assert!(line.contains("key.pem does not match the first certificate in cert.pem"), "{line}");
    assert!(old.is_presented_by(&server.0).await);

    save(&folder, "key.pem", &new.key);
    server.reloads("the TLS certificate is reloaded").await;
    assert!(new.is_presented_by(&server.0).await);
    assert!(!old.is_presented_by(&server.0).await);
    get(&connected, &server.0, "/healthz").await.expect("an open connection goes on");
}

#[tokio::test]
async fn sighup_reloads_the_tokens_and_a_bad_file_leaves_the_old() {
    let folder = tempdir().unwrap();
    save(&folder, "tokens", "the-old-token ann admin\n");
    let mut server = Watched::start(&folder, &["--tokens", "tokens"]).await;
    // One client, so that a token is judged anew on a connection that is open.
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let only = async |server: &Server, known: &str, unknown: &str| {
        exits(0, server.command(&["call", WORK]).env("FORRST_TOKEN", known)).await;
        fails(1, server.command(&["call", WORK]).env("FORRST_TOKEN", unknown), "not known").await;
        for (token, status) in [(known, 200), (unknown, 401)] {
            let scrape = client.get(format!("http://{}/metrics", server.address));
            assert_eq!(soon(scrape.bearer_auth(token).send()).await.unwrap().status(), status);
        }
    };

    save(&folder, "tokens", "the-new-token ann admin\nthe-new-token bob\n");
    let line = server.reloads("cannot reload the tokens").await;
    assert!(line.contains("line 2: this token is listed twice"), "{line}");
    only(&server.0, "the-old-token", "the-new-token").await;

    save(&folder, "tokens", "the-new-token ann admin\n");
    server.reloads("the tokens are reloaded").await;
    only(&server.0, "the-new-token", "the-old-token").await;
}

#[tokio::test]
async fn a_bad_certificate_or_key_stops_the_start_before_the_store_is_opened() {
    let folder = tempdir().unwrap();
    let identity = Identity::saved(&folder);
    save(&folder, "other.pem", &Identity::new().key);
    save(&folder, "short.pem", &identity.certificate[..100]);
    save(&folder, "locked.pem", &identity.key.replace("PRIVATE", "ENCRYPTED PRIVATE"));
    save(&folder, "false.pem", &identity.key.replace("PRIVATE KEY", "CERTIFICATE"));
    for (certificate, key, cause) in [
        ("cert.pem", "other.pem", "other.pem does not match the first certificate in cert.pem"),
        ("key.pem", "cert.pem", "the TLS certificate key.pem: expected PEM"),
        ("cert.pem", "cert.pem", "the TLS key cert.pem: expected PEM"),
        ("short.pem", "key.pem", "short.pem: its PEM is damaged"),
        ("false.pem", "key.pem", "false.pem is not valid X.509"),
        ("cert.pem", "locked.pem", "locked.pem: it has a password"),
        ("cert.pem", "missing.pem", "missing.pem: No such file"),
    ] {
        fails(1, &mut serve(&folder, &["--tls-cert", certificate, "--tls-key", key]), cause).await;
    }
    fails(1, &mut serve(&folder, &TLS[..2]), "--tls-cert needs --tls-key").await;
    fails(1, &mut serve(&folder, &TLS[2..]), "--tls-key needs --tls-cert").await;
    assert!(!folder.path().join("forrst.db").exists());
}
