//! The server processes, and the faults that strike them and their store.

use std::{
    fs::File,
    path::{Path, PathBuf},
    process::Stdio,
    sync::Arc,
};

use futures_util::future::try_join_all;
use rustix::process::{Pid, Signal, kill_process};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, ChildStdin, Command},
    time::{sleep, timeout},
};

use crate::{
    PATIENCE, Result,
    history::{Entry, Process},
    load::Load,
    node::{self, Config, LEASE},
    plan::{Fault, NODES},
    store::Store,
};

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
    store: Store,
    /// What the next process is, and what it is started with.
    program: PathBuf,
    next: Config,
    folder: PathBuf,
    load: Arc<Load>,
}

impl Fleet {
    /// The first nodes are those of `released`, if that is given.
    pub(crate) async fn start(
        first: Config,
        released: Option<PathBuf>,
        store: Store,
        folder: &Path,
        load: Arc<Load>,
    ) -> Result<Self> {
        let program = released.map_or_else(std::env::current_exe, Ok)?;
        let mut fleet =
            Self { nodes: Vec::new(), store, program, next: first, folder: folder.into(), load };
        fleet.spawn_all().await.map(|()| fleet)
    }

    async fn spawn_all(&mut self) -> Result<()> {
        for place in 0..NODES {
            let node = self.spawn(place).await?;
            self.nodes.push(node);
        }
        Ok(())
    }

    async fn spawn(&mut self, place: usize) -> Result<Node> {
        self.next.location = self.store.location(place);
        let (process, config) = (self.next.process, serde_json::to_string(&self.next)?);
        self.next.process.0 += 1;
        let log = self.folder.join(format!("{}.log", node::application_name(process)));
        let mut child = Command::new(&self.program)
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
        self.load.log.write(&Entry::Fault(fault, fault.strikes_one_node().then_some(process)));
        match fault {
            Fault::Kill => self.replace(place, Signal::KILL).await,
            Fault::Terminate => self.replace(place, Signal::TERM).await,
            Fault::Stall => {
                self.nodes[place].signal(Signal::STOP)?;
                sleep(LEASE * 2).await;
                self.nodes[place].signal(Signal::CONT)
            }
            Fault::PowerLoss => {
                self.end_all(Signal::KILL).await?;
                self.store.lose_power().await?;
                self.spawn_all().await
            }
            Fault::FullDisk => {
                self.store.set_full(true).await?;
                sleep(LEASE).await;
                self.store.set_full(false).await
            }
            Fault::Cut => self.store.pair()?.cut(&node::application_name(process)).await,
            Fault::Silence => self.store.pair()?.silence().await,
            Fault::Crash => self.store.pair()?.crash().await,
            Fault::Failover => self.store.pair()?.fail_over().await,
            Fault::Upgrade => self.upgrade().await,
        }
    }

    /// The first new node migrates the store while two released ones are still at work, and the last of
    /// those is left running beside the new ones for a while.
    async fn upgrade(&mut self) -> Result<()> {
        self.program = std::env::current_exe()?;
        self.replace(0, Signal::TERM).await?;
        self.replace(1, Signal::KILL).await?;
        sleep(LEASE).await;
        self.replace(2, Signal::TERM).await
    }

    async fn replace(&mut self, place: usize, signal: Signal) -> Result<()> {
        end(&mut self.nodes[place], place, signal, &self.load).await?;
        self.nodes[place] = self.spawn(place).await?;
        Ok(())
    }

    pub(crate) async fn stop(mut self) -> Result<()> {
        self.end_all(Signal::TERM).await?;
        self.store.check_integrity()
    }

    async fn end_all(&mut self, signal: Signal) -> Result<()> {
        let nodes = self.nodes.iter_mut().enumerate();
        try_join_all(nodes.map(|(place, node)| end(node, place, signal, &self.load))).await?;
        self.nodes.clear();
        Ok(())
    }
}

async fn end(node: &mut Node, place: usize, signal: Signal, load: &Load) -> Result<()> {
    node.end(signal).await?;
    load.log.write(&Entry::Gone(node.process));
    // Its port is free now, and could become anybody's.
    load.route(place, None)
}
