//! A throwaway RabbitMQ broker on loopback.

use std::{
    fs, io,
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Stdio},
};

use tempfile::TempDir;

/// Debian's own script in `/usr/sbin` would change to another user and folder.
const SERVER: &str = "/usr/lib/rabbitmq/bin/rabbitmq-server";

/// Runs the broker and a port mapper of its own until its input ends, which comes however this process ends.
/// It prints nothing more once the broker has stopped.
const SCRIPT: &str = r#"
epmd -address 127.0.0.1 >/dev/null & mapper=$!
"$0" </dev/null & broker=$!
exec >/dev/null
read _
kill $broker; wait $broker; kill $mapper"#;

/// It is stopped and removed when this is dropped.
#[derive(Debug)]
pub struct Broker {
    port: u16,
    keeper: Child,
    _folder: TempDir,
}

impl Broker {
    /// Returns once it takes connections, as the user `guest`. Without RabbitMQ it [says so](crate::not_run).
    pub fn start() -> Option<io::Result<Self>> {
        Path::new(SERVER)
            .exists()
            .then(Self::create)
            .or_else(|| crate::not_run("RabbitMQ, as Debian installs it"))
    }

    fn create() -> io::Result<Self> {
        let (folder, port) = (tempfile::tempdir()?, crate::free_port()?);
        let file = |name| folder.path().join(name);
        fs::write(
            file("rabbitmq.conf"),
            format!("listeners.tcp.only = 127.0.0.1:{port}\nlog.console = true\n"),
        )?;
        let mut keeper = Command::new("sh");
        keeper.args(["-c", SCRIPT, SERVER]).current_dir(&folder).env("HOME", folder.path());
        keeper.envs([
            ("RABBITMQ_CONFIG_FILE", file("rabbitmq.conf")),
            ("RABBITMQ_MNESIA_BASE", file("data")),
            ("RABBITMQ_LOG_BASE", file("log")),
            ("RABBITMQ_ENABLED_PLUGINS_FILE", file("plugins")),
        ]);
        keeper.envs(
            [("ERL_EPMD_PORT", crate::free_port()?), ("RABBITMQ_DIST_PORT", crate::free_port()?)]
                .map(|(name, port)| (name, port.to_string())),
        );
        keeper.envs([
            ("ERL_EPMD_ADDRESS", "127.0.0.1"),
            ("RABBITMQ_NODENAME", "test@localhost"),
            (
                "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS",
                "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            ),
        ]);
        let mut keeper =
            keeper.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let mut lines =
            BufReader::new(keeper.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?).lines();
        let (broker, mut log) = (Self { port, keeper, _folder: folder }, String::new());
        while !log.contains("started TCP listener") {
            log += &lines
                .next()
                .ok_or_else(|| io::Error::other(format!("RabbitMQ did not start:\n{log}")))??;
            log.push('\n');
        }
        std::thread::spawn(move || lines.count());
        Ok(broker)
    }

    /// The port on which it speaks AMQP.
    pub fn port(&self) -> u16 {
        self.port
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        // This closes its input first.
        let _ = self.keeper.wait();
    }
}
