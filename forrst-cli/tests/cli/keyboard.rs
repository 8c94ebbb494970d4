//! A command on a real terminal, with somebody who reads it and types.

use std::process::Stdio;

use forrst_testkit::not_run;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
};

use crate::support::soon;

pub(crate) struct Session {
    script: Child,
    shown: Vec<u8>,
}

impl Session {
    /// Runs `forrst WORDS` against `url`, if this machine can make a terminal.
    pub(crate) async fn start(url: &str, words: &str) -> Option<Self> {
        if Command::new("script").arg("--version").output().await.is_err() {
            return not_run("`script`; .ci/run sees to that");
        }
        let line =
            format!("stty cols 160 rows 50; exec '{}' {words}", env!("CARGO_BIN_EXE_forrst"));
        let mut script = Command::new("script");
        script.args(["-qec", &line, "/dev/null"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        script.envs([
            ("SHELL", "/bin/sh"),
            ("TERM", "xterm"),
            ("NO_COLOR", "1"),
            ("FORRST_URL", url),
        ]);
        Some(Self { script: script.kill_on_drop(true).spawn().unwrap(), shown: Vec::new() })
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.shown).replace("\r\n", "\n")
    }

    /// All that has been shown, once it includes `text`.
    pub(crate) async fn shows(&mut self, text: &str) -> String {
        while !self.text().contains(text) {
            let read = soon(self.script.stdout.as_mut().unwrap().read_buf(&mut self.shown)).await;
            assert!(read.unwrap() > 0, "it ended without {text:?}:\n{}", self.text());
        }
        self.text()
    }

    pub(crate) async fn types(&mut self, keys: &str) {
        self.script.stdin.as_mut().unwrap().write_all(keys.as_bytes()).await.unwrap();
    }

    /// All that has been shown, by a command that must end with `code`.
    pub(crate) async fn exits(mut self, code: i32) -> String {
        soon(self.script.stdout.as_mut().unwrap().read_to_end(&mut self.shown)).await.unwrap();
        assert_eq!(soon(self.script.wait()).await.unwrap().code(), Some(code), "{}", self.text());
        self.text()
    }
}
