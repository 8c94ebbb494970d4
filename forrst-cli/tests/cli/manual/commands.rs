//! `docs/commands.md`, `docs/config.md`, `docs/scripts.md` and `docs/channel.md`.

use forrst_testkit::manual::{Block, blocks};
use serde_json::json;
use tempfile::{TempDir, tempdir};

use super::{
    ADDRESS,
    terminal::{Terminal, configured, has, save},
};
use crate::support::{WORK, cluster, exits, fails, forrst};

/// A block that names a file is saved, the one that serves gets a terminal of its own, the other
/// `sh` blocks are typed into a second, and each line of a `text` block is waited for there.
async fn walk_through(blocks: &[Block], folder: &TempDir) -> [Terminal; 2] {
    let (mut first, mut second) = (Terminal::open(folder).await, Terminal::open(folder).await);
    let mut address = "127.0.0.1:0".to_owned();
    for block in blocks {
        let text = block.text.replace(ADDRESS, &address);
        match (&block.file, &*block.language) {
            (Some(file), _) => save(folder, file, &text),
            (None, "text") => {
                for line in text.lines() {
                    second.shows(line).await;
                }
            }
            (None, "sh") if text.contains("forrst serve") => {
                first.enter(&text).await;
                address = first.listens().await;
            }
            (None, "sh") => second.run(&text).await,
            _ => panic!("the walk-through cannot use {block:?}"),
        }
    }
    [first, second]
}

pub(super) async fn a_script_waits_for_its_approval(blocks: [Block; 5]) {
    let folder = tempdir().unwrap();
    let [_first, mut second] = walk_through(&blocks, &folder).await;
    second.enter("forrst list --status completed").await;
    second.shows("…release…").await;
}

pub(super) async fn a_program_speaks_the_channel_itself([program]: [Block; 1]) {
    if !has("python3 --version") {
        return;
    }
    let folder = tempdir().unwrap();
    save(&folder, "own.py", &program.text);
    let config = "[commands.own]\nrun = ['python3', 'own.py']\nworkflow = true";
    let server = configured(&folder, config, &[]).await;
    assert_eq!(server.json(&["call", "own"]).await, json!({"same_process": false}));
}

pub(super) async fn the_walk_through_steers_a_program(blocks: Vec<Block>) {
    let folder = tempdir().unwrap();
    let [_first, mut second] = walk_through(&blocks, &folder).await;
    for step in ["--follow", "forrst send", "forrst cancel"] {
        assert!(blocks.iter().any(|it| it.text.contains(step)), "the walk-through lost `{step}`");
    }
    second.enter("wait; forrst list --status cancelled").await;
    second.shows("…files.checksum…").await;
}

pub(super) async fn the_config_loads_and_a_mistake_is_named([config, error]: [Block; 2]) {
    let folder = tempdir().unwrap();
    let mut page = blocks("docs/commands.md").into_iter();
    let first = page.find(|it| it.file.as_deref() == Some("forrst.toml")).unwrap();
    let mistaken = first.with(ADDRESS, "127.0.0.1:0").with(r#""10m""#, "10");
    save(&folder, "forrst.toml", &mistaken.text);
    let mut serve = forrst(["serve", "--config", "forrst.toml"]);
    assert_eq!(exits(1, serve.current_dir(&folder)).await.1, error.text);

    let Some(cluster) = cluster() else { return };
    save(&folder, "tokens.txt", "known ann\n");
    let config = config.with("postgres://app@db.example.com/app", &cluster.url());
    let server = configured(&folder, &config.text, &[]).await;
    fails(1, &mut server.command(&["call", WORK]), "UNAUTHORIZED").await;
    assert_eq!(server.json(&["call", WORK, r#"{"output": 7}"#, "--token", "known"]).await, 7);
    assert!(!folder.path().join("forrst.db").exists());
}

pub(super) async fn a_declared_schedule_runs_its_command([config]: [Block; 1]) {
    let folder = tempdir().unwrap();
    std::fs::create_dir(folder.path().join("uploads")).unwrap();
    let server = configured(&folder, &config.text, &[]).await;
    assert_eq!(server.json(&["schedules"]).await["schedules"][0]["timezone"], "Europe/Berlin");
    assert_eq!(server.json(&["schedules", "run", "nightly", "--wait"]).await["exit_code"], 0);
}

pub(super) async fn the_tokens_give_their_roles([tokens]: [Block; 1]) {
    let folder = tempdir().unwrap();
    let tokens = tokens.with("<token", "secret-").with(">", "");
    save(&folder, "tokens.txt", &tokens.text);
    let server = configured(&folder, "tokens = 'tokens.txt'", &[]).await;
    let lines = tokens.text.lines().filter(|line| !line.starts_with('#'));
    let tokens = Vec::from_iter(lines.filter_map(|line| line.split(' ').next()));
    let [alone, member, admin, operator] = tokens[..] else { panic!("{tokens:?}") };
    for token in [alone, member] {
        server.text(&["call", WORK, "--token", token]).await;
    }
    for (token, count) in [(alone, 1), (member, 1), (admin, 1), (operator, 2)] {
        assert_eq!(server.listed(&["--token", token]).await.len(), count);
    }
}

pub(super) async fn a_shell_gets_values_as_parameters([config]: [Block; 1]) {
    let folder = tempdir().unwrap();
    save(&folder, "words.txt", "b\na\nb\n");
    let server = configured(&folder, &config.text, &[]).await;
    let result = server.json(&["call", "files.count", r#"{"file": "words.txt"}"#]).await;
    assert_eq!(result["stdout"].as_str().unwrap().trim(), "2");
    let outside = ["call", "files.count", r#"{"file": "../words.txt"}"#];
    fails(1, &mut server.command(&outside), "INVALID_ARGUMENTS").await;
}

pub(super) async fn descriptor_3_sets_progress_and_result([script]: [Block; 1]) {
    let folder = tempdir().unwrap();
    save(&folder, "report.sh", &script.text);
    let server = configured(&folder, r#"commands.report.run = ["sh", "report.sh"]"#, &[]).await;
    let id = server.text(&["call", "report", "--detach"]).await;
    assert_eq!(server.json(&["wait", &id]).await, json!({"pages": 6}));
    let record = server.json(&["status", &id]).await;
    assert_eq!(record["message"], "Half way", "{record}");
    assert_eq!(record["partial"], json!({"pages": 3}), "{record}");
    assert_eq!(server.text(&["logs", &id]).await, "", "a line was skipped");
}

pub(super) async fn the_keys_of_extensions_take_effect([config]: [Block; 1]) {
    let folder = tempdir().unwrap();
    let server = configured(&folder, &config.with("./report.sh", "true").text, &[]).await;
    for _ in 0..5 {
        server.text(&["call", "reports.generate"]).await;
    }
    let sixth = server.post(json!({"function": "reports.generate"}), &[]).await;
    assert_eq!(sixth["errors"][0]["code"], "RATE_LIMITED");
}
