//! A throwaway PostgreSQL cluster, run from the installed binaries.

use std::{
    ffi::OsStr,
    fs, io,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

/// A cluster on a loopback port, whose user `forrst` needs no password. It is stopped and removed when
/// this is dropped, and also when the process dies without dropping it.
#[derive(Debug)]
pub struct Cluster {
    binaries: PathBuf,
    folder: PathBuf,
    port: u16,
    /// The user and group to run as, since PostgreSQL refuses root.
    account: Option<(u32, u32)>,
    janitor: Option<Child>,
}

impl Cluster {
    /// Starts a cluster with settings such as `max_connections=200`. `None` if PostgreSQL is not
    /// installed.
    pub fn start(settings: &[&str]) -> Option<io::Result<Self>> {
        Some(Self::create(binaries()?, settings))
    }

    /// Starts a copy of this cluster, as a standby that reaches it by way of the loopback port `way`.
    pub fn standby(&self, way: u16) -> io::Result<Self> {
        let standby = Self::empty(self.binaries.clone())?;
        standby.run("pg_basebackup", &["-D", "data", "-d", &self.url(), "-c", "fast", "-N"])?;
        standby.stream_from(way)?;
        standby.listen()
    }

    /// Makes a standby a primary, and returns once it takes writes.
    pub fn promote(&self) -> io::Result<()> {
        self.run("pg_ctl", &["promote", "-D", "data"])
    }

    /// Starts a stopped primary as the standby of its successor, without what only it had committed.
    pub fn follow(&self, successor: &Self, way: u16) -> io::Result<()> {
        self.run("pg_rewind", &["-D", "data", "--source-server", &successor.url(), "-N"])?;
        self.stream_from(way)?;
        self.resume()
    }

    fn stream_from(&self, port: u16) -> io::Result<()> {
        let (settings, mark) =
            (self.data().join("postgresql.auto.conf"), self.data().join("standby.signal"));
        let own = format!("\nprimary_conninfo='host=127.0.0.1 port={port} user=forrst'\n");
        fs::write(&settings, fs::read_to_string(&settings)? + &own)?;
        fs::write(&mark, "").and_then(|()| self.give(&mark))
    }

    fn empty(binaries: PathBuf) -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("forrst-postgres-").tempdir()?.keep();
        let mut cluster = Self { binaries, folder, port: 0, account: account(), janitor: None };
        cluster.give(&cluster.folder)?;
        // It waits for the end of its input, which comes however this process ends.
        let tidy =
            r#"trap '' INT TERM; read _; "$0/pg_ctl" stop -D "$1/data" -m immediate; rm -rf "$1""#;
        let mut janitor = cluster.command("sh");
        janitor.args(["-c", tidy]).args([&cluster.binaries, &cluster.folder]);
        cluster.janitor = Some(
            janitor.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?,
        );
        Ok(cluster)
    }

    fn create(binaries: PathBuf, settings: &[&str]) -> io::Result<Self> {
        let cluster = Self::empty(binaries)?;
        cluster.run(
            "initdb",
            &["-D", "data", "-U", "forrst", "-A", "trust", "-E", "UTF8", "--no-locale", "-N"],
        )?;
        let own = ["listen_addresses='127.0.0.1'", "unix_socket_directories=''"];
        fs::write(
            cluster.data().join("postgresql.auto.conf"),
            [&own, settings].concat().join("\n"),
        )?;
        cluster.listen()
    }

    fn listen(mut self) -> io::Result<Self> {
        let mut tries = 3;
        loop {
            self.port = crate::free_port()?;
            match self.resume() {
                Err(_) if tries > 1 => tries -= 1,
                started => return started.map(|()| self),
            }
        }
    }

    /// The URL of its database `postgres`.
    pub fn url(&self) -> String {
        format!("postgres://forrst@127.0.0.1:{}/postgres", self.port)
    }

    /// The port that it listens on.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// One of the programs that came with its server, such as `psql`.
    pub fn program(&self, name: &str) -> PathBuf {
        self.binaries.join(name)
    }

    /// Its data directory.
    pub fn data(&self) -> PathBuf {
        self.folder.join("data")
    }

    /// Stops it at once with no checkpoint, so that its next start has to recover.
    pub fn crash(&self) -> io::Result<()> {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", "immediate"])
    }

    /// Starts it again on the same port, and returns once it takes connections.
    pub fn resume(&self) -> io::Result<()> {
        self.run(
            "pg_ctl",
            &["start", "-D", "data", "-l", "log", "-o", &format!("-p {}", self.port)],
        )
    }

    /// A command that runs in the cluster's folder, as the cluster's user.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(&self.folder).stdin(Stdio::null());
        #[cfg(unix)]
        if let Some((user, group)) = self.account {
            use std::os::unix::process::CommandExt;
            command.uid(user).gid(group);
        }
        command
    }

    /// Makes a file the cluster's user's.
    pub fn give(&self, path: &Path) -> io::Result<()> {
        match self.account {
            #[cfg(unix)]
            Some((user, group)) => std::os::unix::fs::chown(path, Some(user), Some(group)),
            _ => fs::metadata(path).map(drop),
        }
    }

    fn run(&self, program: &str, arguments: &[&str]) -> io::Result<()> {
        let output = self.command(self.binaries.join(program)).args(arguments).output()?;
        if output.status.success() {
            return Ok(());
        }
        let log = fs::read_to_string(self.folder.join("log")).unwrap_or_default();
        Err(io::Error::other(format!(
            "{program}: {}{log}",
            String::from_utf8_lossy(&output.stderr)
        )))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // Waiting closes its input first.
        let _ = self.janitor.as_mut().map(Child::wait);
    }
}

/// The folder of the server on the path, or else of the newest that Debian keeps off it.
fn binaries() -> Option<PathBuf> {
    let debian = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let mut debian: Vec<_> = debian.map(|version| version.path().join("bin")).collect();
    debian.sort_by_key(|path| std::cmp::Reverse((path.as_os_str().len(), path.clone())));
    let path = std::env::var_os("PATH").unwrap_or_default();
    // The path may have links to only some of the programs.
    let real = std::env::split_paths(&path).filter_map(|it| it.join("initdb").canonicalize().ok());
    let mut folders = real.filter_map(|it| Some(it.parent()?.to_owned())).chain(debian);
    folders.find(|it| {
        cfg!(unix) && ["initdb", "pg_ctl", "postgres"].iter().all(|name| it.join(name).is_file())
    })
}

fn account() -> Option<(u32, u32)> {
    let id = |arguments: &[&str]| {
        let output = Command::new("id").args(arguments).output().ok()?;
        String::from_utf8(output.stdout).ok()?.trim().parse::<u32>().ok()
    };
    let of = |user| id(&["-u", user]).zip(id(&["-g", user]));
    id(&["-u"]).filter(|user| *user == 0).and_then(|_| of("postgres").or_else(|| of("nobody")))
}
