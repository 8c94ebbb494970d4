//! The dashboard as `forrst serve` mounts it. The crate `forrst-dashboard` tests the pages themselves.

use std::process::Stdio;

use reqwest::{Client, Response, StatusCode, redirect::Policy};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};

use crate::support::{Server, eventually, forrst, soon};

const SECRET: &str = "0123456789abcdef0123456789abcdef";

fn browser() -> Client {
    Client::builder().no_proxy().redirect(Policy::none()).build().unwrap()
}

fn address(server: &Server, page: &str) -> String {
    format!("http://{}/forrst/ui/{page}", server.address)
}

async fn get(server: &Server, page: &str, cookie: &str) -> Response {
    soon(browser().get(address(server, page)).header("cookie", cookie).send()).await.unwrap()
}

#[tokio::test]
async fn it_is_there_for_this_machine_unless_it_is_turned_off() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("off.toml"), "no-dashboard = true").unwrap();
    for (flags, status) in [
        (&[][..], StatusCode::OK),
        (&["--no-dashboard"], StatusCode::NOT_FOUND),
        (&["--config", "off.toml"], StatusCode::NOT_FOUND),
        // Whoever reaches such a server is no operator.
        (&["--allow-unauthenticated"], StatusCode::FORBIDDEN),
    ] {
        assert_eq!(
            get(&Server::start(&folder, flags).await, "nodes", "").await.status(),
            status,
            "{flags:?}"
        );
    }
    let server = Server::start(&folder, &[]).await;
    let rebound = browser().get(address(&server, "")).header("host", "evil.example").send();
    assert_eq!(soon(rebound).await.unwrap().status(), StatusCode::FORBIDDEN);
}

#[cfg(unix)]
#[tokio::test]
async fn a_session_is_no_token_works_on_any_node_and_ends_with_its_token() {
    let (folder, token) = (TempDir::new().unwrap(), "a-token-of-a-good-length");
    let file = folder.path().join("tokens");
    std::fs::write(&file, format!("{token} ann operator\n")).unwrap();
    let first = Server::start(&folder, &["--tokens", "tokens"]).await;
    let form = browser()
        .post(address(&first, "sign-in"))
        .header("cookie", format!("forrst_browser={SECRET}"));
    let signed_in =
        soon(form.body(format!("form_token={SECRET}&token={token}")).send()).await.unwrap();
    let cookie = signed_in.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
    assert!(!cookie.contains(token));
    let as_token = browser()
        .get(format!("http://{}/metrics", first.address))
        .bearer_auth(cookie.split_once('=').unwrap().1);
    assert_eq!(soon(as_token.send()).await.unwrap().status(), StatusCode::UNAUTHORIZED);

    // An open page does not hold up a shutdown.
    let stream = browser()
        .get(address(&first, "nodes"))
        .header("cookie", cookie)
        .header("accept", "text/event-stream");
    let mut stream = soon(stream.send()).await.unwrap();
    assert!(soon(stream.chunk()).await.unwrap().unwrap().starts_with(b"data: "));
    first.terminate().await;
    soon(stream.text()).await.unwrap();

    let second = Server::start(&folder, &["--tokens", "tokens"]).await;
    let title_is =
        async |title| get(&second, "nodes", cookie).await.text().await.unwrap().contains(title);
    assert!(title_is("<h1>Nodes</h1>").await);
    std::fs::write(&file, "another-token-of-a-good-length ann operator\n").unwrap();
    second.signal(rustix::process::Signal::HUP);
    eventually(async || title_is("<h1>Sign in</h1>").await).await;
}

#[tokio::test]
async fn the_demo_prints_its_address_runs_workflows_and_schedules_and_leaves_no_file() {
    let folder = TempDir::new().unwrap();
    let mut command = forrst(["serve", "--demo", "--listen", "127.0.0.1:0"]);
    let mut process = command
        .current_dir(&folder)
        .env("RUST_LOG", "error")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
    let mut line = async || soon(lines.next_line()).await.unwrap().unwrap();
    let base = format!("{}/forrst/ui/", line().await.strip_prefix("listening on ").unwrap());
    assert_eq!(line().await, format!("the dashboard is at {base}"));
    for (query, expected) in [
        ("function=catalog.store-file&status=completed", "child of"),
        ("function=catalog.import", "Waits for a message"),
        ("label=schedule%3Dorders", "orders.fulfil <span"),
    ] {
        let page = async || {
            browser().get(format!("{base}operations?{query}")).send().await.unwrap().text().await
        };
        eventually(async || page().await.unwrap().replace("</bdi>", "").contains(expected)).await;
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
