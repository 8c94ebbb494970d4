//! Restate's server with its services in Node, under the same load as ours.

use std::{
    net::SocketAddr,
    path::Path,
    process::Stdio,
    time::{Duration, Instant},
};

use forrst_testkit::free_port;
use tempfile::TempDir;
use tokio::{
    process::{Child, Command},
    time::sleep,
};

use crate::{
    Fallible,
    load::{Amount, CONNECTIONS, Connection, flood, flood_with, idle_time},
    names::{self, MANY, RESTATE},
    servers::launch,
    table::Table,
    wire,
};

/// Its log is still synced for each batch.
const SETTINGS: [(&str, &str); 10] = [
    ("DISABLE_TELEMETRY", "true"),
    ("DISABLE_PROMETHEUS", "true"),
    ("LISTEN_MODE", "tcp"),
    ("BIND_IP", "127.0.0.1"),
    ("ADVERTISED_HOST", "127.0.0.1"),
    ("DEFAULT_NUM_PARTITIONS", "1"),
    ("LOG_FILTER", "error"),
    ("ROCKSDB_PERF_LEVEL", "disable"),
    ("WORKER__MAX_COMMAND_BATCH_SIZE", "256"),
    ("WORKER__STORAGE__ROCKSDB_DISABLE_STATISTICS", "true"),
];

struct Restate {
    ingress: SocketAddr,
    counter: Connection,
    processes: [Child; 2],
    _folder: TempDir,
}

fn loopback(port: u16) -> SocketAddr {
    ([127, 0, 0, 1], port).into()
}

impl Restate {
    async fn start(peers: &Path) -> Fallible<Self> {
        let mut node = Command::new("node");
        let (services, ports) =
            launch(node.arg(peers.join("restate.js")).env("RESTATE_LOGGING", "ERROR")).await?;
        let (port, counter) = ports.split_once(' ').ok_or("the services gave no ports")?;
        let (folder, ingress, admin) =
            (tempfile::tempdir()?, loopback(free_port()?), loopback(free_port()?));
        let machine = if cfg!(target_arch = "aarch64") { "arm64" } else { "x64" };
        let program = format!("node_modules/@restatedev/restate-server-linux-{machine}/bin");
        let server = Command::new(peers.join(program).join("restate-server"))
            .envs(SETTINGS.map(|(name, value)| (format!("RESTATE_{name}"), value)))
            .env("RESTATE_BIND_ADDRESS", loopback(free_port()?).to_string())
            .env("RESTATE_INGRESS__BIND_ADDRESS", ingress.to_string())
            .env("RESTATE_ADMIN__BIND_ADDRESS", admin.to_string())
            .current_dir(&folder)
            .stdout(Stdio::null())
            .kill_on_drop(true)
            .spawn()?;
        insist(admin, "/deployments", &format!(r#"{{"uri":"http://127.0.0.1:{port}"}}"#)).await?;
        insist(ingress, "/jobs/work", "{}").await?;
        let counter = Connection::open(loopback(counter.parse()?)).await?;
        let mut restate = Self { ingress, counter, processes: [server, services], _folder: folder };
        restate.rate(Duration::from_secs(1), 1).await?;
        Ok(restate)
    }

    async fn ended(&mut self) -> Fallible<u64> {
        Ok(self.counter.get("/").await?.parse()?)
    }

    /// The clock stops when the last handler returns, a moment before Restate has stored that.
    async fn reach(&mut self, count: u64) -> Fallible<()> {
        let began = Instant::now();
        while self.ended().await? < count {
            if began.elapsed() > Duration::from_secs(300) {
                return Err("Restate did not finish".into());
            }
            sleep(Duration::from_millis(5)).await;
        }
        Ok(())
    }

    async fn rate(&mut self, time: Duration, steps: u32) -> Fallible<f64> {
        let (before, body) = (self.ended().await?, wire::job_with_steps(steps));
        let sent =
            flood(self.ingress, "/jobs/work/send", Amount::For(time), |_| body.clone()).await?;
        self.reach(before + sent.0).await.map(|()| sent.rate())
    }

    async fn stop(self) -> Fallible<()> {
        for mut process in self.processes {
            process.kill().await?;
        }
        Ok(())
    }
}

/// Repeats a request while the server starts.
async fn insist(address: SocketAddr, path: &str, body: &str) -> Fallible<()> {
    let began = Instant::now();
    loop {
        let answer = async { Connection::open(address).await?.post(path, body).await.map(drop) };
        match answer.await {
            Err(_) if began.elapsed().as_secs() < 30 => sleep(Duration::from_millis(100)).await,
            answer => return answer,
        }
    }
}

pub async fn rates(table: &mut Table, peers: &Path, time: Duration) -> Fallible<()> {
    let mut restate = Restate::start(peers).await?;
    let (mut connection, job) = (Connection::open(restate.ingress).await?, wire::job(""));
    let rested = idle_time(async || connection.post("/jobs/work", &job).await.map(drop)).await?;
    table.add(&names::idle(RESTATE), "ms", rested);
    table.add(RESTATE, "/s", restate.rate(time, 0).await?);
    table.add(&names::with_steps(RESTATE), "/s", restate.rate(time, 3).await?);
    restate.stop().await
}

pub async fn workflows(table: &mut Table, peers: &Path) -> Fallible<()> {
    let mut restate = Restate::start(peers).await?;
    let (job, began) = (wire::job(""), Instant::now());
    let body = format!(r#"{{"children":{MANY},"job":{job}}}"#);
    Connection::open(restate.ingress).await?.post("/jobs/fanOut", &body).await?;
    table.add(&names::fan_out(RESTATE), "s", began.elapsed().as_secs_f64());

    let (before, began) = (restate.ended().await?, Instant::now());
    for (handler, body) in [("run", &*job), ("go", "{}")] {
        let send = async |connection: &mut Connection, number| {
            connection.post(&format!("/waiter/{number}/{handler}/send"), body).await.map(drop)
        };
        flood_with(restate.ingress, CONNECTIONS, Amount::Requests(MANY), send).await?;
    }
    restate.reach(before + MANY).await?;
    table.add(&names::messages(RESTATE), "s", began.elapsed().as_secs_f64());
    restate.stop().await
}
