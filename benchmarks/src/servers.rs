//! The servers under load. Each is this program, started again as a process of its own.

use std::{net::SocketAddr, path::Path, process::Stdio, sync::OnceLock, time::Duration};

use axum::{Json, Router, routing::post};
use forrst_client::Client;
use forrst_server::{
    Builder, Call, Caller, Error, Function, LogLevel, MessageType, Operation, Policy, Postgres,
    Service, Store,
};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::{Child, Command},
};

use crate::Fallible;

pub const NOTHING: Function<Job, ()> = Function::new("bench.nothing", "1.0.0");
pub const KEYED: Function<Job, ()> = Function::new("bench.keyed", "1.0.0");
pub const SLEEPER: Function<Job, ()> = Function::new("bench.sleeper", "1.0.0");
pub const WAITER: Function<Job, ()> = Function::new("bench.waiter", "1.0.0");
pub const FAN_OUT: Function<Width, usize> = Function::new("bench.fan_out", "1.0.0");
pub const FAILING: Function<Job, ()> = Function::new("bench.failing", "1.0.0");
pub const FILE: Function<Size, ()> = Function::new("bench.file", "1.0.0");
pub const FILL: Function<Size, ()> = Function::new("bench.fill", "1.0.0");
pub const INLINE: Function<Job, usize> = Function::new("bench.inline", "1.0.0");
pub const CHATTY: Function<(), ()> = Function::new("bench.chatty", "1.0.0");
const GO: MessageType<serde_json::Value> = MessageType::new("go");
pub const PRINTER: &str = "bench.printer";
pub const QUIET_PRINTER: &str = "bench.quiet_printer";

pub const STORES: [&str; 2] = ["SQLite", "PostgreSQL"];

/// How many lines [`CHATTY`] logs.
pub const LINES: u64 = 12_000;

#[derive(Default, Serialize, Deserialize, schemars::JsonSchema)]
pub struct Job {
    pub padding: String,
    /// The concurrency key.
    #[serde(default)]
    pub key: String,
    /// Never ends.
    #[serde(default)]
    pub hold: bool,
    #[serde(default)]
    pub steps: u32,
}

#[derive(Serialize, Deserialize, schemars::JsonSchema)]
pub struct Width {
    pub children: usize,
}

#[derive(Serialize, Deserialize, schemars::JsonSchema)]
pub struct Size {
    pub size: usize,
}

#[derive(Serialize, Deserialize)]
pub enum Kind {
    Axum,
    Jsonrpsee,
    Sqlite {
        path: std::path::PathBuf,
        workers: Option<usize>,
    },
    Postgres {
        url: String,
        schema: String,
    },
    /// That store, with the functions of the neighbours and workers for all of them.
    Crowded(Box<Kind>),
    /// That store, with that retention.
    Forgetful(Box<Kind>, Duration),
}

impl Kind {
    pub fn sqlite(folder: &Path, workers: Option<usize>) -> Self {
        Self::Sqlite { path: folder.join("forrst.db"), workers }
    }
}

/// It does what the released binary's `conformance.work` does with these arguments.
async fn work(op: Operation, job: Job) -> Result<(), Error> {
    for step in 1..=job.steps {
        op.step(format!("step-{step}"), || async { Ok(op.attempt()) }).await?;
    }
    if job.hold { std::future::pending().await } else { Ok(()) }
}

async fn sleeper(op: Operation, _: Job) -> Result<(), Error> {
    op.sleep("a month", Duration::from_secs(30 * 86_400)).await
}

async fn waiter(op: Operation, _: Job) -> Result<(), Error> {
    op.wait_for("go", GO).await.map(drop)
}

async fn fan_out(op: Operation, Width { children }: Width) -> Result<usize, Error> {
    let job = Job { padding: "x".repeat(180), ..Job::default() };
    Ok(op
        .map("children", NOTHING, std::iter::repeat_n(&job, children))
        .await?
        .iter()
        .flatten()
        .count())
}

async fn file(op: Operation, Size { size }: Size) -> Result<(), Error> {
    let mut writer = op.artifact_writer("data.bin").await?;
    let piece = Vec::from_iter(std::iter::repeat_with(|| fastrand::u8(..)).take(1 << 16));
    for _ in 0..size / piece.len() {
        writer.write(&piece).await?;
    }
    writer.finish().await
}

static SERVICE: OnceLock<Service> = OnceLock::new();

/// Runs that many operations of 100 callers in 10 tenants, each with a key and a label. One in 1,000 fails.
async fn fill(_: Call, Size { size }: Size) -> Result<(), Error> {
    let (service, job) =
        (SERVICE.get().ok_or("no service")?, &Job { padding: "x".repeat(180), ..Job::default() });
    let submit = |number: usize| {
        let caller = Caller::new(format!("caller-{}", number % 100))
            .with_tenant(format!("tenant-{}", number % 10));
        let call = service
            .call(if number.is_multiple_of(1000) { FAILING } else { NOTHING }, job)
            .caller(caller);
        call.idempotency_key(format!("key-{number:07}"))
            .label("order", (number / 100).to_string())
            .into_future()
    };
    let mut ends = stream::iter(0..size).map(submit).buffer_unordered(256);
    while let Some(end) = ends.next().await {
        end.or_else(
            |error| if error.code == "BROKEN" { Ok(()) } else { Err(Error::from_object(error)) },
        )?;
    }
    Ok(())
}

async fn chatty(op: Operation, _: ()) -> Result<(), Error> {
    (0..LINES).for_each(|line| op.log(LogLevel::Info, line.to_string()));
    op.receive().await.map(drop)
}

fn with_neighbours(builder: Builder) -> Builder {
    // It ends by itself, should its server be killed.
    let printer = |name, to| {
        let script = format!("for _ in $(seq 600); do seq 20000 {to} || exit; sleep 0.5; done");
        forrst_server::Command::new(name, ["sh", "-c", &script])
    };
    builder
        .workers(256)
        .operation_with(CHATTY, chatty, Policy::new().retention(Duration::from_millis(1)))
        .command(printer(PRINTER, ""))
        .command(printer(QUIET_PRINTER, ">/dev/null"))
}

/// Prints its address, and serves until it is killed.
pub async fn serve(kind: Kind) -> Fallible<()> {
    let builder = Service::builder("bench")
        .operation(NOTHING, work)
        .operation(SLEEPER, sleeper)
        .operation(WAITER, waiter)
        .operation(FAN_OUT, fan_out)
        .operation(FILE, file)
        .operation(FAILING, async |_, _| Err(Error::new("BROKEN", "as planned")))
        .function(FILL, fill)
        .operation_with(
            KEYED,
            work,
            Policy::new().attempts(u32::MAX).concurrency_per_key(1, |job: &Job| job.key.clone()),
        )
        .function(INLINE, async |_, job: Job| Ok(job.padding.len()));
    let (builder, kind) = match kind {
        Kind::Crowded(store) => (with_neighbours(builder), *store),
        Kind::Forgetful(store, retention) => (builder.retention(retention), *store),
        kind => (builder, kind),
    };
    let builder = match kind {
        Kind::Crowded(_) | Kind::Forgetful(..) => return Err("that server needs a store".into()),
        Kind::Axum => {
            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
            println!("{}", listener.local_addr()?);
            let handler = async |Json(job): Json<Job>| Json(job.padding.len());
            return Ok(axum::serve(listener, Router::new().route("/", post(handler))).await?);
        }
        Kind::Jsonrpsee => {
            let server = jsonrpsee::server::Server::builder().build("127.0.0.1:0").await?;
            println!("{}", server.local_addr()?);
            let mut module = jsonrpsee::RpcModule::new(());
            module.register_method(INLINE.name(), |params, _, _| {
                params.parse::<Job>().map(|job| job.padding.len())
            })?;
            server.start(module).stopped().await;
            return Ok(());
        }
        Kind::Sqlite { path, workers } => {
            workers.into_iter().fold(builder.store(Store::sqlite(path)), |it, n| it.workers(n))
        }
        Kind::Postgres { url, schema } => {
            builder.store(Store::postgres(Postgres::new(url).schema(schema)))
        }
    };
    let service = builder.start().await?;
    let service = SERVICE.get_or_init(|| service);
    let server = service.bind("127.0.0.1:0").await?.merge(forrst_dashboard::router(service));
    println!("{}", server.local_addr());
    server.run_until(std::future::pending()).await;
    Ok(())
}

/// Starts a program, and returns it with the first line that it prints.
pub async fn launch(command: &mut Command) -> Fallible<(Child, String)> {
    let mut child = command.stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let line =
        BufReader::new(child.stdout.as_mut().ok_or("no output")?).lines().next_line().await?;
    Ok((child, line.ok_or("a server did not start")?))
}

pub struct Server {
    child: Child,
    pub address: SocketAddr,
}

impl Server {
    pub async fn start(kind: Kind) -> Fallible<Self> {
        let mut command = Command::new(std::env::current_exe()?);
        let (child, line) =
            launch(command.arg("--serve").arg(serde_json::to_string(&kind)?)).await?;
        Ok(Self { child, address: line.parse()? })
    }

    /// The released `program`, with its test service on `store`.
    pub async fn released(program: &Path, store: &str) -> Fallible<Self> {
        let mut command = Command::new(program);
        command.args(["serve", "--test-service", "--listen", "127.0.0.1:0", "--store", store]);
        let (child, line) = launch(command.env("RUST_LOG", "error")).await?;
        Ok(Self { child, address: line.rsplit('/').next().unwrap_or_default().parse()? })
    }

    /// One on the store of that name: a file in `folder`, or the schema `name` at `url`.
    pub async fn on(store: &str, folder: &Path, url: &str, name: &str) -> Fallible<Self> {
        match store {
            "SQLite" => Self::sqlite(folder, None).await,
            _ => Self::start(Kind::Postgres { url: url.to_owned(), schema: name.to_owned() }).await,
        }
    }

    pub fn client(&self) -> Fallible<Client> {
        Ok(Client::new(format!("http://{}/forrst", self.address))?)
    }

    pub async fn sqlite(folder: &Path, workers: Option<usize>) -> Fallible<Self> {
        Self::start(Kind::sqlite(folder, workers)).await
    }

    /// A line of `/proc/PID/status` in bytes: `VmRSS` for now, and `VmHWM` for the peak.
    pub fn memory(&self, line: &str) -> Fallible<f64> {
        let status = std::fs::read_to_string(format!(
            "/proc/{}/status",
            self.child.id().ok_or("it has ended")?
        ))?;
        let found = status.lines().find_map(|it| it.strip_prefix(line)?.split_whitespace().nth(1));
        Ok(found.ok_or("no such line")?.parse::<f64>()? * 1024.0)
    }

    /// The processor time that its threads have had.
    pub fn processor_time(&self) -> Fallible<Duration> {
        let mut nanos = 0;
        for task in
            std::fs::read_dir(format!("/proc/{}/task", self.child.id().ok_or("it has ended")?))?
        {
            let times = std::fs::read_to_string(task?.path().join("schedstat"))?;
            nanos += times.split(' ').next().ok_or("no time")?.parse::<u64>()?;
        }
        Ok(Duration::from_nanos(nanos))
    }

    pub async fn stop(mut self) -> Fallible<()> {
        Ok(self.child.kill().await?)
    }
}
