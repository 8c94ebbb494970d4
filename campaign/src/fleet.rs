//! The server processes and their database, and the faults that strike them.

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::Stdio,
    sync::Arc,
    time::Duration,
};

use forrst_testkit::Cluster;
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, ChildStdin, Command},
    time::{sleep, timeout},
};

use crate::{
    Result,
    history::{Entry, Process},
    load::Load,
    node::{self, Config, LEASE},
    plan::{Fault, NODES},
};

/// The longest that a node may take to start or to stop.
const PATIENCE: Duration = Duration::from_secs(60);

struct Node {
    process: Process,
    child: Child,
    /// The node exits when this closes. It is kept here because `Child::wait` would close it.
    _lifeline: Option<ChildStdin>,
}

impl Node {
    fn signal(&mut self, signal: Signal) -> Result<()> {
        if let Some(status) = self.child.try_wait()? {
            return Err(format!("{:?} ended by itself with {status}", self.process).into());
        }
        let pid = self.child.id().and_then(|id| Pid::from_raw(id.try_into().ok()?));
        Ok(kill_process(pid.ok_or("a node has no process id")?, signal)?)
    }

    async fn end(&mut self, signal: Signal) -> Result<()> {
        self.signal(signal)?;
        match timeout(PATIENCE, self.child.wait()).await {
            Ok(Ok(status)) if status.success() || signal == Signal::KILL => Ok(()),
            end => Err(format!("{:?} did not shut down cleanly: {end:?}", self.process).into()),
        }
    }
}

pub(crate) struct Fleet {
    nodes: Vec<Node>,
    cluster: Option<Cluster>,
    /// What the next process is started with.
    next: Config,
    folder: PathBuf,
    load: Arc<Load>,
}

impl Fleet {
    pub(crate) async fn start(
        first: Config,
        cluster: Option<Cluster>,
        folder: &Path,
        load: Arc<Load>,
    ) -> Result<Self> {
        let mut fleet =
            Self { nodes: Vec::new(), cluster, next: first, folder: folder.into(), load };
        for place in 0..NODES {
            let node = fleet.spawn(place).await?;
            fleet.nodes.push(node);
        }
        Ok(fleet)
    }

    async fn spawn(&mut self, place: usize) -> Result<Node> {
        let (process, config) = (self.next.process, serde_json::to_string(&self.next)?);
        self.next.process.0 += 1;
        let log = self.folder.join(format!("{}.log", node::application_name(process)));
        let mut child = Command::new(std::env::current_exe()?)
            .env(node::VARIABLE, config)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(File::create(&log)?)
            // A stopped node cannot see its input end. In a group of its own it gets SIGHUP instead.
            .process_group(0)
            .kill_on_drop(true)
            .spawn()?;
        let mut lines = BufReader::new(child.stdout.take().ok_or("a node has no output")?).lines();
        let Ok(Ok(Some(url))) = timeout(PATIENCE, lines.next_line()).await else {
            return Err(format!("{process:?} did not start; see {}", log.display()).into());
        };
        self.load.route(place, Some(&url))?;
        Ok(Node { process, _lifeline: child.stdin.take(), child })
    }

    /// Injects a fault, and returns once what it broke is back.
    pub(crate) async fn strike(&mut self, fault: Fault, place: usize) -> Result<()> {
        let process = self.nodes[place].process;
        self.load.log.write(&Entry::Fault(fault, (fault != Fault::Crash).then_some(process)));
        match fault {
            Fault::Kill => self.replace(place, Signal::KILL).await,
            Fault::Terminate => self.replace(place, Signal::TERM).await,
            Fault::Stall => {
                self.nodes[place].signal(Signal::STOP)?;
                sleep(LEASE * 2).await;
                self.nodes[place].signal(Signal::CONT)
            }
            Fault::Cut => cut(&self.cluster()?.url(), process).await,
            Fault::Crash => {
                let cluster = self.cluster()?;
                Ok(tokio::task::block_in_place(|| cluster.crash().and_then(|()| cluster.resume()))?)
            }
        }
    }

    async fn replace(&mut self, place: usize, signal: Signal) -> Result<()> {
        self.nodes[place].end(signal).await?;
        // Its port is free now, and could become anybody's.
        self.load.route(place, None)?;
        self.nodes[place] = self.spawn(place).await?;
        Ok(())
    }

    fn cluster(&self) -> Result<&Cluster> {
        Ok(self.cluster.as_ref().ok_or("this fault needs PostgreSQL")?)
    }

    pub(crate) async fn stop(mut self) -> Result<()> {
        for node in &mut self.nodes {
            node.end(Signal::TERM).await?;
        }
        Ok(())
    }
}

/// Ends a process's connections several times over, so that some end in the middle of a commit.
async fn cut(url: &str, process: Process) -> Result<()> {
    const CUT: &str =
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = $1";
    let (client, connection) = tokio_postgres::connect(url, tokio_postgres::NoTls).await?;
    tokio::spawn(connection);
    let (name, mut cuts) = (node::application_name(process), 0);
    let cutting = async {
        while cuts < 4 {
            cuts += u32::from(client.execute(CUT, &[&name]).await? > 0);
            sleep(LEASE / 20).await;
        }
        Ok(())
    };
    timeout(PATIENCE, cutting).await.map_err(|_| format!("{process:?} did not connect again"))?
}
