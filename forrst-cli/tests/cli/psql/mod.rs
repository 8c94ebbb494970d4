//! Gives the same connection strings, environments and files to `psql` and to `forrst migrate`. The
//! server's own log says whom each has connected as, and how.

mod certificates;
mod settings;

use std::{fs, os::unix::fs::PermissionsExt, path::Path};

use forrst_testkit::{Cluster, free_port, not_run};
use tempfile::TempDir;
use tokio::process::Command;

use crate::support::{forrst, soon};

const MANUAL: &str = include_str!("../../../../docs/postgresql.md");
const PASSWORD: &str = "p:a@s\\s w/rd";

struct Case {
    /// Leading words such as `PGHOST=x` are the environment, and the rest is the connection string.
    line: String,
    /// `USER@DATABASE` and, with TLS, its version; or a part of our refusal.
    ours: Result<&'static str, &'static str>,
    psql: Psql,
}

enum Psql {
    Agrees,
    /// It knows the parameter from this major version on.
    AgreesFrom(u32),
    /// The manual lists the difference, in these words.
    Differs(&'static str),
}

fn connects(line: impl Into<String>, how: &'static str) -> Case {
    Case { line: line.into(), ours: Ok(how), psql: Psql::Agrees }
}

fn refused(line: impl Into<String>, cause: &'static str) -> Case {
    Case { line: line.into(), ours: Err(cause), psql: Psql::Agrees }
}

impl Case {
    fn since_version(self, major: u32) -> Self {
        Self { psql: Psql::AgreesFrom(major), ..self }
    }

    fn unlike_psql(self, manual: &'static str) -> Self {
        Self { psql: Psql::Differs(manual), ..self }
    }
}

struct Bench {
    cluster: Cluster,
    /// The working directory of both clients, and their home unless a case names another.
    folder: TempDir,
    psql_version: u32,
}

impl Bench {
    async fn new() -> Option<Self> {
        let settings = ["log_connections=on", "unix_socket_directories='.'"];
        let cluster = Cluster::start(&settings).or_else(|| not_run("an installed PostgreSQL"))?;
        let (cluster, folder) = (cluster.unwrap(), tempfile::tempdir().unwrap());
        let version = Command::new(cluster.program("psql")).arg("--version").output().await;
        let version = String::from_utf8(version.ok().or_else(|| not_run("psql"))?.stdout).unwrap();
        let major = version.split(|it: char| !it.is_ascii_digit()).find(|it| !it.is_empty());
        let bench = Self { cluster, folder, psql_version: major.unwrap().parse().unwrap() };
        for role in ["scram", "clear", "onlytls", "neverTLS", "holder"] {
            bench.sql(&format!("CREATE ROLE {role} LOGIN SUPERUSER PASSWORD '{PASSWORD}'")).await;
        }
        bench.sql(r#"CREATE ROLE "me@host" LOGIN SUPERUSER"#).await;
        bench.sql("CREATE DATABASE forrst").await;
        let rules = "local all all trust\n\
                     host all scram 127.0.0.1/32 scram-sha-256\nhost all clear 127.0.0.1/32 password\n\
                     hostnossl all onlytls 127.0.0.1/32 reject\nhostssl all nevertls 127.0.0.1/32 reject\n\
                     hostssl all holder 127.0.0.1/32 cert\nhostnossl all holder 127.0.0.1/32 reject\n\
                     host all all 127.0.0.1/32 trust\n";
        fs::write(bench.cluster.data().join("pg_hba.conf"), rules).unwrap();
        bench.restart();
        Some(bench)
    }

    async fn sql(&self, sql: &str) {
        let mut psql = Command::new(self.cluster.program("psql"));
        let output = psql.args(["-Xc", sql, &self.cluster.url()]).output().await.unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    fn restart(&self) {
        self.cluster.crash().unwrap();
        self.cluster.resume().unwrap();
    }

    fn write(&self, name: impl AsRef<Path>, mode: u32, text: impl AsRef<[u8]>) {
        let path = self.folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
    }

    /// How `command` has connected, or what it has said.
    async fn run(
        &self,
        mut command: Command,
        variables: &[(&str, &str)],
    ) -> Result<String, String> {
        let log = || fs::read_to_string(self.cluster.data().with_file_name("log")).unwrap();
        let (before, home) = (log().len(), self.folder.path());
        command.env_clear().env("HOME", home).env("PGSYSCONFDIR", home.join("etc"));
        let output =
            soon(command.envs(variables.to_vec()).current_dir(home).output()).await.unwrap();
        if !output.status.success() {
            return Err(String::from_utf8_lossy(&output.stderr).into());
        }
        let log = log();
        let line = log[before..].lines().rfind(|it| it.contains("connection authorized")).unwrap();
        let after = |name| Some(line.split_once(name)?.1.split([' ', ',']).next().unwrap());
        let tls = after("(protocol=").map(|it| format!(" {it}")).unwrap_or_default();
        let name = after("application_name=").filter(|it| !["psql", "forrst"].contains(it));
        let name = name.map(|it| format!(" as {it}")).unwrap_or_default();
        Ok(format!(
            "{}@{}{name}{tls}",
            after("user=").unwrap(),
            after("database=").unwrap_or_default()
        ))
    }

    /// In a line, `{at}` is the server's host and port, and `{url}` a URL that wants only parameters.
    async fn compare(&self, cases: impl IntoIterator<Item = Case>) {
        let mut faults = Vec::new();
        for Case { line, ours: expected, psql } in cases {
            let line = line
                .replace("{url}", "postgres://forrst@{at}/postgres")
                .replace("{at}", "127.0.0.1:{port}")
                .replace("{port}", &self.cluster.port().to_string())
                .replace("{dead}", &free_port().unwrap().to_string())
                .replace("{socket}", self.cluster.data().to_str().unwrap());
            let (mut variables, mut text) = (Vec::new(), line.as_str());
            while text.starts_with(|it: char| it.is_ascii_uppercase()) {
                let (word, rest) = text.split_once(' ').unwrap();
                variables.extend(word.split_once('='));
                text = rest;
            }
            let mut theirs = Command::new(self.cluster.program("psql"));
            theirs.args(["-Xwc", "SELECT 1", "-d", text]);
            let theirs = self.run(theirs, &variables).await;
            let ours = self.run(forrst(["migrate", "--store", text]), &variables).await;
            let is_right = match (&ours, expected) {
                (Ok(how), Ok(expected)) => how == expected,
                (Err(said), Err(cause)) => said.contains(cause) && !said.contains("s w"),
                _ => false,
            };
            let agree = ours.as_ref().ok() == theirs.as_ref().ok();
            let is_as_listed = match psql {
                Psql::Agrees => agree,
                Psql::AgreesFrom(major) => agree || self.psql_version < major,
                Psql::Differs(words) => !agree && differences().contains(words),
            };
            if !is_right || !is_as_listed {
                faults.push(format!(
                    "{line}\n  want {expected:?}\n  ours {ours:?}\n  psql {theirs:?}"
                ));
            }
        }
        assert!(faults.is_empty(), "{}", faults.join("\n"));
    }
}

fn differences() -> &'static str {
    MANUAL.split_once("## Differences from psql").unwrap().1
}
