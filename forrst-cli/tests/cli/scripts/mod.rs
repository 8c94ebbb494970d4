//! Commands that are workflows, in shell, Python and TypeScript.

mod access;
mod examples;
mod languages;
mod project;
mod steps;
mod waits;

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use forrst_client::Record;
use forrst_core::Status;
use forrst_testkit::{manual::checkout, not_run};
use serde_json::Value;
use tempfile::TempDir;
use tokio::process::Command;

use crate::support::{Server, eventually, forrst};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Language {
    Shell,
    Python,
    TypeScript,
}

impl Language {
    fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    fn is_installed(self) -> bool {
        let (program, probe, need) = match self {
            Self::Shell => return true,
            Self::Python => {
                ("python3", ["-c", "import sys; assert sys.version_info >= (3, 10)"], "Python 3.10")
            }
            Self::TypeScript => {
                ("node", ["-e", "process.exit(+!process.features.typescript)"], "Node 22.18")
            }
        };
        let ran = std::process::Command::new(program).args(probe).env("PATH", path()).output();
        ran.is_ok_and(|it| it.status.success()) || not_run(need).unwrap_or(false)
    }

    /// Makes the package importable from `folder`, as installing it would.
    fn install(self, folder: &Path) {
        let clients = checkout().join("clients");
        match self {
            Self::Shell => {}
            Self::Python => copy(&clients.join("python/src/forrst"), &folder.join("forrst")),
            Self::TypeScript => {
                let exports = r#"{"type": "module", "exports": {"./op": "./op.ts"}}"#;
                copy(&clients.join("typescript/src"), &folder.join("package"));
                fs::write(folder.join("package/package.json"), exports).unwrap();
                fs::write(folder.join("package.json"), r#"{"type": "module"}"#).unwrap();
                fs::create_dir(folder.join("node_modules")).unwrap();
                symlink("../package", folder.join("node_modules/forrst")).unwrap();
            }
        }
    }
}

/// `FORRST_TEST_NODE` names the folder of a Node that runs TypeScript, if the system's does not.
fn path() -> std::ffi::OsString {
    let all = ["FORRST_TEST_NODE", "PATH"].into_iter().filter_map(std::env::var_os);
    std::env::join_paths(all.flat_map(|it| Vec::from_iter(std::env::split_paths(&it)))).unwrap()
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for file in from.read_dir().unwrap().flatten().filter(|it| it.path().is_file()) {
        fs::copy(file.path(), to.join(file.file_name())).unwrap();
    }
}

fn serve(folder: &Path, flags: &[&str]) -> Command {
    let own = ["serve", "--config", "forrst.toml", "--listen", "127.0.0.1:0"];
    let mut command = forrst(own.iter().chain(flags));
    command.current_dir(folder).env("PATH", path());
    command
}

/// A server whose workflow `main` is a shell script, beside the commands `echo` and `fail`.
struct Site {
    folder: TempDir,
    server: Server,
}

impl Site {
    async fn new(script: &str) -> Self {
        Self::with(script, "", &[]).await
    }

    /// `keys` are those of `main`, and may go on with further tables.
    async fn with(script: &str, keys: &str, flags: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("main.sh"), format!("set -eu\n{script}")).unwrap();
        Self::of(folder, r#"["sh", "main.sh"]"#, keys, flags).await
    }

    async fn of(folder: TempDir, run: &str, keys: &str, flags: &[&str]) -> Self {
        let config = format!(
            r#"
            [commands.echo]
            run = ["sh", "-c", 'echo "{{{{\"result\": $(cat "$FORRST_ARGUMENTS")}}}}" >&3']
            arguments.n = {{ default = 0 }}
            [commands.fail]
            run = ["false"]
            [commands.main]
            run = {run}
            workflow = true
            backoff = "10ms"
            {keys}"#
        );
        fs::write(folder.path().join("forrst.toml"), config).unwrap();
        Self { server: Server::spawn(&mut serve(folder.path(), flags)).await, folder }
    }

    fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// What the script has written to a file, which is nothing if there is none.
    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.file(name)).unwrap_or_default()
    }

    async fn start(&self) -> String {
        self.server.text(&["call", "main", "--detach"]).await
    }

    async fn end(&self, id: &str) -> Record {
        self.server.reaches(id, |it| it.status.is_final()).await
    }

    async fn result(&self, id: &str) -> Value {
        let record = self.end(id).await;
        assert_eq!(record.status, Status::Completed, "{:?}", record.errors);
        record.result.map_or(Value::Null, |it| it.parse().unwrap())
    }

    /// The code and the message that it has failed with, and its number of attempts.
    async fn failure(&self, id: &str) -> (String, u32) {
        let record = self.end(id).await;
        (record.errors.first().expect("it has failed").to_string(), record.attempt.unwrap())
    }

    /// Returns once it waits at that step, with no process alive.
    async fn suspended(&self, id: &str, step: &str) {
        self.server.reaches(id, |it| waits_at(it, step)).await;
        eventually(async || processes(self.folder.path()) == 0).await;
    }
}

fn waits_at(record: &Record, step: &str) -> bool {
    record.waiting.as_ref().is_some_and(|it| it.step.as_deref() == Some(step))
}

/// How many processes run for commands whose state is within `folder`.
fn processes(folder: &Path) -> usize {
    let mark = format!("FORRST_STATE_DIR={}/", folder.canonicalize().unwrap().display());
    let all = fs::read_dir("/proc").unwrap().flatten();
    let environments = all.filter_map(|it| fs::read(it.path().join("environ")).ok());
    environments.filter(|it| String::from_utf8_lossy(it).contains(&mark)).count()
}
