//! A shell to type the manual's blocks into.

use std::{env, fs, net::TcpListener, path::Path, process::Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use crate::support::{Server, eventually, serve, soon};

/// It ends at the first command that fails, and all that it has started is killed when it is dropped.
pub(super) struct Terminal {
    shell: Child,
    output: Lines<BufReader<ChildStdout>>,
    unread: Vec<String>,
}

impl Terminal {
    pub(super) async fn open(folder: &TempDir) -> Self {
        let binaries = Path::new(env!("CARGO_BIN_EXE_forrst")).parent().unwrap().display();
        let mut shell = Command::new("sh")
            .arg("-e")
            .env_clear()
            .env("PATH", format!("{binaries}:{}", env::var("PATH").unwrap()))
            .current_dir(folder)
            .process_group(0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(shell.stdout.take().unwrap()).lines();
        let mut terminal = Self { shell, output, unread: Vec::new() };
        terminal.enter("exec 2>&1").await;
        terminal
    }

    /// Types `lines`, and does not wait for them to end.
    pub(super) async fn enter(&mut self, lines: &str) {
        println!("--- typed\n{lines}\n---");
        let input = self.shell.stdin.as_mut().unwrap();
        input.write_all(format!("{}\n", local(lines)).as_bytes()).await.unwrap();
    }

    /// Types `lines`, and waits until they have succeeded.
    pub(super) async fn run(&mut self, lines: &str) {
        self.enter(&format!("{lines}\nprintf '\\nend of the block\\n'")).await;
        self.shows("end of the block").await;
    }

    /// Takes the first line that fits. Jobs write at the same time, so the order is left open.
    pub(super) async fn shows(&mut self, pattern: &str) -> String {
        loop {
            if let Some(index) = self.unread.iter().position(|line| fits(line, pattern)) {
                return self.unread.remove(index);
            }
            let line = soon(self.output.next_line()).await.unwrap();
            let line = line.unwrap_or_else(|| panic!("the shell ended before {pattern:?}"));
            println!("{line}");
            self.unread.push(line);
        }
    }

    /// Kills all that it has started, and waits until `address` is free again.
    pub(super) async fn kill(self, address: &str) {
        drop(self);
        eventually(async || TcpListener::bind(address).is_ok()).await;
    }

    /// The address of the next server to start.
    pub(super) async fn listens(&mut self) -> String {
        self.shows("listening on http://…").await.replace("listening on http://", "")
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Some(group) = self.shell.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }
}

/// Refuses text that still has one of the manual's addresses, where no server of the test is.
pub(super) fn local(text: &str) -> &str {
    assert!(!text.contains("example.com") && !text.contains(":808"), "not local:\n{text}");
    text
}

pub(super) fn fits(line: &str, pattern: &str) -> bool {
    let Some((start, pattern)) = pattern.split_once('…') else { return line == pattern };
    line.strip_prefix(start).is_some_and(|rest| {
        (0..=rest.len()).any(|skip| rest.get(skip..).is_some_and(|rest| fits(rest, pattern)))
    })
}

/// Whether the command line `probe` succeeds. If not, the test is reported as not run.
pub(super) fn has(probe: &str) -> bool {
    let output = std::process::Command::new("sh").args(["-c", probe]).output().unwrap();
    let need = || forrst_testkit::not_run(&format!("`{probe}` to work; .ci/run sees to that"));
    output.status.success().then_some(()).or_else(need).is_some()
}

pub(super) fn save(folder: &TempDir, file: &str, text: &str) {
    fs::write(folder.path().join(file), text).unwrap();
}

/// `forrst serve` with the test service and `config`. It signs callbacks with [`SECRET`].
pub(super) async fn configured(folder: &TempDir, config: &str, flags: &[&str]) -> Server {
    save(folder, "forrst.toml", config);
    let mut command = serve(folder, &[&["--config", "forrst.toml"], flags].concat());
    Server::spawn(command.env("FORRST_CALLBACK_SECRET", SECRET)).await
}

pub(super) const SECRET: &str = "whsec_dGhlIHNlY3JldCBvZiB0aGUgbWFudWFs";

/// The config of the manual's `reports.generate`, which takes `seconds` and fails for 1066.
pub(super) fn reports(seconds: u32) -> String {
    format!(
        r#"[commands."reports.generate"]
        run = ["sh", "-c", 'test "$1" != 1066 && sleep {seconds}', "sh", "{{year}}"]
        arguments.year = {{ type = "integer" }}"#
    )
}

#[test]
fn an_ellipsis_stands_for_any_text_and_the_rest_for_itself() {
    assert!(fits("a, é, c", "a…, c") && fits("ac", "a…c…"));
    assert!(!fits("abc", "a…b") && !fits("abc", "b…") && !fits("abc", "ab"));
}
