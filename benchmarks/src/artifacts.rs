//! The memory that a large artifact takes, on the node that writes it and on another that serves it.

use std::time::Instant;

use tokio::{
    io::{AsyncWriteExt, copy, sink},
    net::TcpStream,
};

use crate::{
    Fallible,
    servers::{FILE, STORES, Server, Size},
    table::{Table, Target::AtMost},
};

const SIZE: usize = 256 << 20;
const WORK: [&str; 2] = ["write", "read"];

fn name(work: &str, store: &str) -> String {
    format!("More memory to {work} 256 MiB, {store}")
}

pub fn targets(table: &mut Table) {
    for (store, work) in STORES.into_iter().flat_map(|store| WORK.map(|it| (store, it))) {
        table.target(&name(work, store), &[], AtMost(32.0));
    }
}

pub async fn round(table: &mut Table, url: &str) -> Fallible<()> {
    for store in STORES {
        let folder = tempfile::tempdir()?;
        let node = || Server::on(store, folder.path(), url, "artifacts");
        let mut note = |work, server: &Server, before: f64, began: Instant| {
            table.add(&name(work, store), "MB", (server.memory("VmHWM")? - before) / 1e6);
            table.add(
                &format!("Time to {work} 256 MiB, {store}"),
                "s",
                began.elapsed().as_secs_f64(),
            );
            Fallible::Ok(())
        };
        let writer = node().await?;
        let (before, began) = (writer.memory("VmRSS")?, Instant::now());
        let handle = writer.client()?.start(FILE, &Size { size: SIZE }).await?;
        handle.wait().await?;
        note("write", &writer, before, began)?;

        let reader = node().await?;
        let (before, began, mut stream) =
            (reader.memory("VmRSS")?, Instant::now(), TcpStream::connect(reader.address).await?);
        let path = format!("/forrst/operations/{}/artifacts/data.bin", handle.id());
        stream
            .write_all(
                format!("GET {path} HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n\r\n")
                    .as_bytes(),
            )
            .await?;
        if copy(&mut stream, &mut sink()).await? <= SIZE as u64 {
            return Err("the download was cut short".into());
        }
        note("read", &reader, before, began)?;
        writer.stop().await?;
        reader.stop().await?;
    }
    Ok(())
}
