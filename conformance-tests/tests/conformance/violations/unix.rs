//! Violations of the Unix-socket transport, and a socket in front of the proxy that makes them.

use std::path::{Path, PathBuf};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{UnixListener, UnixStream},
};

use super::Seeds;

/// A header of the proxy's response, which tells the socket what to get wrong.
const FAULT: &str = "x-socket-fault";

pub(super) fn sow(seeds: &mut Seeds) {
    seeds.of("UNIX-001", "unix/frame").heading(FAULT, "little-endian").heading(FAULT, "no length");
    seeds.of("UNIX-002", "unix/several").heading(FAULT, "one request");
}

/// Passes the frames at a socket in `folder` on to `url`, and returns its path.
pub(super) fn bridge(folder: &Path, url: String) -> PathBuf {
    let path = folder.join("bridge.sock");
    let listener = UnixListener::bind(&path).unwrap();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(pass_on(stream, url.clone()));
        }
    });
    path
}

async fn pass_on(mut stream: UnixStream, url: String) -> std::io::Result<()> {
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    loop {
        let mut request = vec![0; stream.read_u32().await? as usize];
        stream.read_exact(&mut request).await?;
        let sending = client.post(&url).header("content-type", "application/json").body(request);
        let answer = sending.send().await.unwrap();
        let fault = answer.headers().get(FAULT).map(|it| it.to_str().unwrap().to_owned());
        let body = answer.bytes().await.unwrap();
        match fault.as_deref() {
            Some("little-endian") => stream.write_u32_le(body.len() as u32).await?,
            Some("no length") => {}
            _ => stream.write_u32(body.len() as u32).await?,
        }
        stream.write_all(&body).await?;
        if fault.is_some() {
            return Ok(());
        }
    }
}
