//! A page in Chromium calls a server of another origin. `.ci/run` installs the browser.

use std::{
    future::{pending, ready},
    process::Stdio,
    time::Duration,
};

use axum::{
    Router,
    response::Html,
    routing::{get, post},
};
use forrst_server::{Caller, Error, ErrorCode, Function, Operation, Service, Store};
use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value, json};
use tokio::{net::TcpListener, process::Command, sync::mpsc};

use crate::support::{request, soon};

const SCRIPT: &str = include_str!("../outside/page.mjs");

/// What the page at `site` sees of `server`.
async fn visit(site: TcpListener, server: &str) -> Option<Value> {
    let (address, (sender, mut reports)) = (site.local_addr().unwrap(), mpsc::unbounded_channel());
    let page = Html(format!("<!doctype html><script type=module>{SCRIPT}</script>"));
    let report = move |body: String| {
        sender.send(body).unwrap();
        ready(())
    };
    let router = Router::new().route("/", get(page)).route("/report", post(report));
    tokio::spawn(axum::serve(site, router).into_future());

    let (profile, mut browser) = (tempfile::tempdir().unwrap(), Command::new("chromium"));
    browser
        .args(["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"])
        .args([
            "--disable-background-networking",
            "--disable-component-update",
            "--no-proxy-server",
        ])
        .args([
            "--password-store=basic",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        ])
        .args(geteuid().is_root().then_some("--no-sandbox"))
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .arg(format!("http://{address}/?server={server}"));
    browser.stdout(Stdio::null()).stderr(Stdio::null()).process_group(0).kill_on_drop(true);
    let mut browser = browser.spawn().ok().or_else(|| forrst_testkit::not_run("chromium"))?;
    let seen = soon(reports.recv()).await.unwrap();
    kill_process_group(Pid::from_raw(browser.id()? as i32)?, Signal::KILL).unwrap();
    browser.wait().await.unwrap();
    Some(seen.parse().unwrap())
}

#[tokio::test]
async fn a_listed_origin_calls_with_fetch_and_another_cannot() {
    let bind = async || TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (listed, foreign) = (bind().await, bind().await);
    let busy = || Error::new(ErrorCode::RateLimited, "busy").retry_after(Duration::from_secs(7));
    let service = Service::builder("test")
        .store(Store::memory())
        .sync_wait(Duration::from_millis(100))
        .allow_origin(format!("http://{}", listed.local_addr().unwrap()))
        .authenticate(|head| {
            let is_known =
                head.headers.get("authorization").is_some_and(|it| it == "Bearer secret");
            ready(
                is_known
                    .then(|| Caller::new("page"))
                    .ok_or(Error::new(ErrorCode::Unauthorized, "no")),
            )
        })
        .function(Function::new("test.answer", "1.0.0"), async |_, (): ()| Ok(42))
        .function(Function::<(), ()>::new("test.busy", "1.0.0"), move |_, ()| ready(Err(busy())))
        .operation(Function::new("test.quick", "1.0.0"), async |_, (): ()| Ok(()))
        .operation(Function::<(), ()>::new("test.slow", "1.0.0"), |_: Operation, ()| pending());
    let service = service.start().await.unwrap();
    let server = service.bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", server.local_addr());
    tokio::spawn(server.run_until(pending()));

    let Some(seen) = visit(listed, &url).await else { return };
    let expected = json!({"result": 42, "header": "r1", "refused": 401, "busy": "7", "slow": 504,
                          "events": true, "rpc": 42, "slop": "test", "elsewhere": 404});
    assert_eq!(seen, expected);
    let seen = visit(foreign, &url).await.unwrap();
    assert!(seen.as_object().unwrap().values().all(|it| it == "blocked"), "{seen}");

    let list = request("urn:cline:forrst:ext:async:fn:list", json!({"function": "test.slow"}));
    let page = list.send_as(&service, Some(Caller::new("page"))).await;
    assert_eq!(page.result()["operations"].as_array().unwrap().len(), 1, "{page:?}");
}
