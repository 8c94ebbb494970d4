//! Support for this workspace's tests, its fault campaign and its benchmarks.

mod broker;
mod cluster;
pub mod fuzz;
pub mod manual;
mod proxy;

use std::{io::Write, net::TcpListener, sync::LazyLock};

pub use broker::Broker;
pub use cluster::Cluster;
pub use proxy::{Proxy, Relay, Verbatim};

/// The database that tests share, each in a schema of its own: `FORRST_TEST_POSTGRES_URL`, or else a
/// cluster that lasts as long as this process. With neither, it [says so](not_run).
pub fn postgres_url() -> Option<&'static str> {
    static SHARED: LazyLock<Option<(String, Option<Cluster>)>> = LazyLock::new(|| {
        if let Some(url) =
            std::env::var("FORRST_TEST_POSTGRES_URL").ok().filter(|it| !it.is_empty())
        {
            return Some((url, None));
        }
        let cluster = Cluster::start(&["max_connections=500"])?.expect("PostgreSQL starts");
        Some((cluster.url(), Some(cluster)))
    });
    let url = SHARED.as_ref().map(|(url, _)| url.as_str());
    url.or_else(|| not_run("PostgreSQL, installed or named in FORRST_TEST_POSTGRES_URL"))
}

/// Reports that the current test did not run for want of `need`, and returns `None`.
///
/// # Panics
///
/// If `FORRST_TEST_REQUIRE_ALL` is set, as it is in CI.
pub fn not_run<T>(need: &str) -> Option<T> {
    let thread = std::thread::current();
    let line = format!("NOT RUN: {} needs {need}\n", thread.name().unwrap_or("a test"));
    assert!(std::env::var_os("FORRST_TEST_REQUIRE_ALL").is_none(), "{line}");
    // The test harness captures `eprintln!`, and shows it only for a failure.
    let _ = std::io::stderr().write_all(line.as_bytes());
    None
}

/// A loopback port that was free a moment ago.
pub fn free_port() -> std::io::Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}
