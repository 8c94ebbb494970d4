//! A real server process with a test's own handlers, made by running that test again.

use std::{
    fs::{self, File},
    io::{self, Write},
    path::PathBuf,
    process::{ExitStatus, Stdio},
    time::Duration,
};

use forrst_server::Builder;
use rustix::process::{Pid, Resource, Rlimit, Signal, WaitOptions};
use tokio::{
    io::{AsyncBufReadExt, BufReader, Lines},
    process::{Child, ChildStdout, Command},
};

use super::{Backend, Reply, backend::INHERITED, soon, wire::Draft};

/// The server that the current test describes.
pub(crate) struct Program<'a> {
    db: &'a Backend,
    test: String,
}

impl<'a> Program<'a> {
    /// Call this first in a test. In the child it serves `node`, and never returns.
    pub(crate) async fn new<S>(db: &'a Backend, node: impl FnOnce() -> Builder<S>) -> Self
    where
        S: Clone + Send + Sync + 'static,
    {
        if std::env::var_os(INHERITED).is_some() {
            serve(node()).await;
        }
        // The test harness names each thread after its test.
        Self { db, test: std::thread::current().name().unwrap().to_owned() }
    }

    /// Returns once the process is about to open the store.
    pub(crate) async fn spawn(&self) -> Process {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", &self.test, "--nocapture"])
            .envs(self.db.variables())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .kill_on_drop(true)
            .spawn()
            .unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let mut process = Process { child, lines, http: None };
        process.line_after("starting").await;
        process
    }
}

async fn serve<S: Clone + Send + Sync + 'static>(node: Builder<S>) -> ! {
    // Standard input closes when the test's process ends, however it ends.
    std::thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        std::process::exit(0)
    });
    let nothing = Rlimit { current: Some(0), maximum: Some(0) };
    rustix::process::setrlimit(Resource::Core, nothing).unwrap();
    println!("starting");
    let server = node.start().await.unwrap().bind("127.0.0.1:0").await.unwrap();
    println!("listening on {}", server.local_addr());
    server.run().await;
    std::process::exit(0)
}

/// Dropping it kills the process.
pub(crate) struct Process {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    http: Option<Door>,
}

/// The way to a process, for many requests at once.
#[derive(Clone)]
pub(crate) struct Door(reqwest::Client, String);

impl Door {
    /// There is no reply from a process that has been killed.
    pub(crate) async fn send(&self, request: &Draft) -> reqwest::Result<Reply> {
        let post = self.0.post(&self.1).header("content-type", "application/json");
        let response = soon(post.body(request.0.to_string()).send()).await?;
        Ok(Reply(serde_json::from_slice(&response.bytes().await?).unwrap()))
    }
}

impl Process {
    pub(crate) async fn send(&mut self, request: &Draft) -> Reply {
        self.door().await.send(request).await.unwrap()
    }

    pub(crate) async fn door(&mut self) -> Door {
        if self.http.is_none() {
            let url = format!("http://{}/forrst", self.line_after("listening on ").await);
            self.http = Some(Door(reqwest::Client::builder().no_proxy().build().unwrap(), url));
        }
        self.http.clone().unwrap()
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id().unwrap()
    }

    pub(crate) async fn kill(mut self) {
        self.child.kill().await.unwrap();
    }

    /// Stops the process between two of its writes, so that it does not hold SQLite's lock meanwhile.
    pub(crate) async fn pause(&self, db: &Backend) {
        let lock = db.lock().await;
        rustix::process::kill_process(self.pid(), Signal::STOP).unwrap();
        rustix::process::waitpid(Some(self.pid()), WaitOptions::UNTRACED).unwrap();
        lock.end().await;
    }

    pub(crate) fn resume(&self) {
        rustix::process::kill_process(self.pid(), Signal::CONT).unwrap();
    }

    pub(crate) async fn exit(mut self) -> ExitStatus {
        // Waiting would close this, which ends the process.
        let _open = self.child.stdin.take();
        soon(self.child.wait()).await.unwrap()
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.id().try_into().unwrap()).unwrap()
    }

    async fn line_after(&mut self, marker: &str) -> String {
        loop {
            let line = soon(self.lines.next_line()).await.unwrap().expect("the server has ended");
            if let Some((_, rest)) = line.split_once(marker) {
                return rest.to_owned();
            }
        }
    }
}

/// A file in which handlers note what they did, where no crash can undo it.
#[derive(Clone)]
pub(crate) struct Journal(PathBuf);

impl Journal {
    pub(crate) fn of(db: &Backend) -> Self {
        Self(db.path().with_file_name("journal"))
    }

    pub(crate) fn file(&self) -> File {
        File::options().create(true).append(true).open(&self.0).unwrap()
    }

    pub(crate) fn note(&self, line: impl std::fmt::Display) {
        self.file().write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        fs::read_to_string(&self.0).unwrap_or_default().lines().map(str::to_owned).collect()
    }

    pub(crate) fn count(&self, line: &str) -> usize {
        self.lines().iter().filter(|it| *it == line).count()
    }

    pub(crate) async fn shows(&self, line: &str) {
        // The compiler cannot prove `eventually` to be `Send`, which a handler has to be.
        let appears = async {
            while self.count(line) == 0 {
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        };
        soon(appears).await;
    }
}
