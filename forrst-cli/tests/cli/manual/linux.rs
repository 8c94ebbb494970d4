//! `docs/linux.md`. No systemd runs in a test, so its own checker reads the unit, and the stop is acted out.

use std::fs;

use forrst_testkit::manual::Block;
use tempfile::tempdir;
use tokio::process::Command;

use super::terminal::has;
use crate::support::{Server, eventually, exits};

pub(super) async fn the_unit_is_valid_and_its_stop_drains([unit]: [Block; 1]) {
    if !has("systemd-analyze --version") {
        return;
    }
    let (folder, unit) =
        (tempdir().unwrap(), unit.with("/usr/local/bin/forrst", env!("CARGO_BIN_EXE_forrst")));
    let file = folder.path().join(unit.file.as_ref().unwrap());
    fs::write(&file, &unit.text).unwrap();
    let (_, said) = exits(0, Command::new("systemd-analyze").arg("verify").arg(&file)).await;
    assert!(!said.contains("forrst.service"), "{said}");
    let setting = |name| unit.text.lines().find_map(|it| it.strip_prefix(name)).unwrap();
    assert!(setting("TimeoutStopSec=").parse::<u32>().unwrap() > 25 + 5);

    // This mode sends SIGTERM to the main process alone.
    assert_eq!(setting("KillMode="), "mixed");
    let config =
        "commands.job = { run = ['sh', '-c', 'echo begun; read go; : > done'], messages = true }";
    fs::write(folder.path().join("forrst.toml"), config).unwrap();
    let server = Server::start(&folder, &["--config", "forrst.toml"]).await;
    let id = server.text(&["call", "job", "--detach"]).await;
    eventually(async || server.text(&["logs", &id]).await.contains("begun")).await;
    // A reload leaves the server and its command running.
    let reload =
        setting("ExecReload=").replace("$MAINPID", &server.process.id().unwrap().to_string());
    exits(0, Command::new("sh").args(["-c", &reload])).await;
    let (health, mut send) =
        (format!("http://{}/healthz", server.address), server.command(&["send", &id, "go"]));
    let finish = async {
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        eventually(async || client.get(&health).send().await.unwrap().status() == 503).await;
        exits(0, &mut send).await;
    };
    tokio::join!(server.terminate(), finish);
    assert!(folder.path().join("done").exists());
}
