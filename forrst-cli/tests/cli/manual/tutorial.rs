//! `docs/tutorial.md`, from its first server to its last call. The example `tutorial` has the page's
//! programs, and stands in for `cargo run`.

use std::path::Path;

use forrst_testkit::{free_port, manual::Block, not_run};
use tempfile::{TempDir, tempdir};

use super::{ADDRESS, terminal::Terminal};
use crate::support::cluster;

/// A terminal in which `cargo run` starts that one of the page's programs.
async fn with_program(folder: &TempDir, which: &str) -> Option<Terminal> {
    let example = Path::new(env!("CARGO_BIN_EXE_forrst")).with_file_name("examples/tutorial");
    example
        .exists()
        .then_some(())
        .or_else(|| not_run("the examples; cargo build --examples makes them"))?;
    let mut terminal = Terminal::open(folder).await;
    let cargo = format!("cargo() {{ ADDRESS=$ADDRESS '{}' {which}; }}", example.display());
    terminal.enter(&cargo).await;
    Some(terminal)
}

async fn serving(folder: &TempDir, which: &str, start: &Block) -> Option<Terminal> {
    let mut server = with_program(folder, which).await?;
    server.enter(&start.text).await;
    server.listens().await;
    Some(server)
}

pub(super) async fn the_shop_ships_survives_a_kill_and_becomes_a_workflow(
    [start, call, result, keyed, repeated, resumed, orders, verdicts, printed]: [Block; 9],
) {
    let (folder, address) = (tempdir().unwrap(), format!("127.0.0.1:{}", free_port().unwrap()));
    let (start, mut user) = (start.with(ADDRESS, &address), Terminal::open(&folder).await);
    let Some(mut server) = serving(&folder, "first", &start).await else { return };
    user.run(&call.with(ADDRESS, &address).text).await;
    user.shows(result.text.trim()).await;
    for line in ["charging the customer", "booking a courier"] {
        server.shows(line).await;
    }

    user.run(&keyed.text).await;
    server.shows("booking a courier").await;
    server.kill(&address).await;
    let mut server = serving(&folder, "first", &start).await.unwrap();
    user.run(&repeated.text).await;
    user.shows(resumed.text.trim()).await;
    assert_eq!(server.shows("…").await, "booking a courier");
    server.kill(&address).await;

    let mut server = serving(&folder, "second", &start).await.unwrap();
    user.run(&orders.text).await;
    for _ in 0..2 {
        server.shows("charging the customer").await;
    }
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    let page = http.get(format!("http://{address}/forrst/ui/")).send().await.unwrap();
    assert!(page.error_for_status().unwrap().text().await.unwrap().contains("orders.place"));
    user.run(&verdicts.text).await;
    for line in printed.text.lines() {
        server.shows(line).await;
    }
}

pub(super) async fn the_shop_runs_on_two_nodes([start, calls, result]: [Block; 3]) {
    let (Some(cluster), folder) = (cluster(), tempdir().unwrap()) else { return };
    let Some(mut terminal) = with_program(&folder, "second").await else { return };
    let start = start.with("postgres://app:PASSWORD@127.0.0.1/shop", &cluster.url());
    terminal.run(&start.with(":8080", ":0").with(":8081", ":0").text).await;
    let calls = calls.with("127.0.0.1:8080/forrst", &terminal.listens().await);
    let calls = calls.with("127.0.0.1:8081/forrst", &terminal.listens().await);
    terminal.run(&calls.text).await;
    terminal.shows(result.text.trim()).await;
}
