//! `forrst init` and `forrst check`.

use std::fs;

use tempfile::TempDir;
use tokio::process::Command;

use super::{Language, path, serve};
use crate::support::{Server, exits, fails, forrst};

#[tokio::test]
async fn a_new_project_is_sound_and_works_in_each_language() {
    for language in [Language::Shell, Language::Python, Language::TypeScript] {
        if !language.is_installed() {
            continue;
        }
        let (parent, name) = (TempDir::new().unwrap(), language.name());
        let (folder, mut init) =
            (parent.path().join("my jobs"), forrst(["init", "my jobs", "--lang", &name]));
        let (advice, _) = exits(0, init.current_dir(&parent)).await;
        fs::write(folder.join("notes"), "mine").unwrap();
        fails(2, &mut init, "forrst.toml exists").await;
        let (said, _) = exits(0, forrst(["check"]).current_dir(&folder).env("PATH", path())).await;
        assert_eq!(said, "forrst.toml is sound: 1 command, 1 schedule\n");
        assert!(!folder.join("forrst.db").exists());

        let server = Server::spawn(&mut serve(&folder, &[])).await;
        // The lines that it has printed for the second terminal, for this server's port.
        let lines = advice.lines().skip_while(|it| !it.starts_with("In another terminal")).skip(1);
        let script = Vec::from_iter(lines.take_while(|it| it.starts_with("  "))).join("\n");
        let script = format!("forrst() {{ \"$0\" \"$@\"; }}\n{script}\necho \"$id\"")
            .replace("127.0.0.1:8080", &server.address);
        let mut shell = Command::new("sh");
        shell.args(["-ec", &script, env!("CARGO_BIN_EXE_forrst")]).env_remove("FORRST_URL");
        let (said, _) = exits(0, &mut shell).await;
        assert!(said.contains("\"fine\""), "{name}: {said}");
        let id = said.lines().last().unwrap();
        assert_eq!(server.text(&["logs", id]).await.matches("Hello Ada").count(), 1, "{name}");
    }
}

#[tokio::test]
async fn check_names_each_mistake_with_its_line() {
    let folder = TempDir::new().unwrap();
    let check = || {
        let mut command = forrst(["check", "--config", "forrst.toml"]);
        command.current_dir(&folder);
        command
    };
    fails(1, &mut check(), "forrst.toml").await;
    for (keys, line, cause) in [
        ("run = ['no-such-program']", 2, "the program cannot be started"),
        ("run = ['sh', 'gone.sh']", 2, "there is no script \"gone.sh\""),
        ("run = ['true']\nworkflo = true", 3, "workflow"),
        ("run = ['true']\nworkflow = true\nmessages = true", 4, "takes its messages with a wait"),
        ("run = ['true']\nworkflow = true\nat_most_once = true", 4, "runs again"),
        ("run = ['true']\nallow = ['ann']", 3, "without `tokens`"),
        ("run = ['true']\nsenders.go = ['*']", 3, "one caller's name"),
        ("run = ['true']\nallow = 'ann'", 3, "list"),
        ("run = ['true']\nattempts = 2\npermanent_exit_codes = [0]", 4, "from 1 to 255"),
        ("run = ['true']\npermanent_exit_codes = [2]", 3, "no effect with one attempt"),
        ("run = ['true']\nconcurrency_per_caller = 0", 3, "at least 1"),
        (
            "run = ['true']\nconcurrency_per_key = { limit = 1, argument = 'x' }",
            3,
            "no argument is named \"x\"",
        ),
        ("run = ['true']\nthrottle = { starts = 1 }", 3, "add per"),
        ("run = ['true']\nsteps = ['a', 'a']", 1, "needs a name of its own"),
        ("run = ['true']\n[schedules.s]\nfunction = 'b'\nevery = '1h'", 3, "the operation \"b\""),
    ] {
        fs::write(folder.path().join("forrst.toml"), format!("[commands.a]\n{keys}")).unwrap();
        let said = fails(1, &mut check(), cause).await;
        assert!(said.contains(&format!("forrst.toml:{line}:")), "{keys}\n{said}");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
