//! Runs the walk-through of docs/commands.md as it is written, but for its port.
//!
//! A block whose fence names a file is saved, the block that serves gets a terminal of its own, and
//! the other `sh` blocks are typed into a second. Each line of a `text` block is then waited for,
//! with `…` standing for any text.

use std::{env, fs, path::Path, process::Stdio};

use rustix::process::{Pid, Signal, kill_process_group};
use tempfile::TempDir;
use tokio::{
    io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use crate::support::soon;

const PAGE: &str = include_str!("../../../docs/commands.md");
const ADDRESS: &str = "127.0.0.1:8080";

/// A shell, with all that it has started killed at the end.
struct Terminal {
    shell: Child,
    output: Lines<BufReader<ChildStdout>>,
    unread: Vec<String>,
}

impl Terminal {
    async fn open(folder: &TempDir) -> Self {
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
        terminal.enter("exec 2>&1\n").await;
        terminal
    }

    async fn enter(&mut self, lines: &str) {
        self.shell.stdin.as_mut().unwrap().write_all(lines.as_bytes()).await.unwrap();
    }

    /// Takes the first line that fits. Jobs write at the same time, so the order is left open.
    async fn shows(&mut self, pattern: &str) -> String {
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
}

impl Drop for Terminal {
    fn drop(&mut self) {
        if let Some(group) = self.shell.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            let _ = kill_process_group(group, Signal::KILL);
        }
    }
}

fn fits(line: &str, pattern: &str) -> bool {
    let Some((start, pattern)) = pattern.split_once('…') else { return line == pattern };
    line.strip_prefix(start).is_some_and(|rest| {
        (0..=rest.len()).any(|skip| rest.get(skip..).is_some_and(|rest| fits(rest, pattern)))
    })
}

#[tokio::test]
async fn the_walk_through_wraps_follows_steers_and_cancels_a_program() {
    let section = PAGE.split("\n## ").find(|it| it.starts_with("Walk-through")).unwrap();
    let folder = TempDir::new().unwrap();
    let (mut first, mut second) = (Terminal::open(&folder).await, Terminal::open(&folder).await);
    let mut address = "127.0.0.1:0".to_owned();
    for block in section.split("```").skip(1).step_by(2) {
        let (fence, text) = block.split_once('\n').unwrap();
        let text = text.replace(ADDRESS, &address);
        println!("--- {fence}\n{text}---");
        match fence.split_once(' ') {
            Some((_, file)) => fs::write(folder.path().join(file), text).unwrap(),
            None if fence == "text" => {
                for line in text.lines() {
                    second.shows(line).await;
                }
            }
            None if text.contains("forrst serve") => {
                first.enter(&text).await;
                address = first.shows("listening on …").await.replace("listening on http://", "");
            }
            None => {
                second.enter(&format!("{text}echo end of the block\n")).await;
                second.shows("end of the block").await;
            }
        }
    }
    for step in ["--follow", "forrst send", "forrst cancel"] {
        assert!(section.contains(step), "the walk-through has lost `{step}`");
    }
    second.enter("wait; forrst list --status cancelled\n").await;
    second.shows("…files.checksum…").await;
}
