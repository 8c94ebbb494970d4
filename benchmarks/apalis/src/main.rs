//! The common work on apalis: `apalis-benchmark URL SECONDS`, where the URL is SQLite's or PostgreSQL's.
//! It prints jobs per second, and the median milliseconds from submit to finished when idle.

use std::time::{Duration, Instant};

use apalis::prelude::*;
use apalis_postgres::PostgresStorage;
use apalis_sqlite::SqliteStorage;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};

const CONCURRENCY: usize = 64;
const BATCH: usize = 256;

#[derive(Clone, serde::Serialize, serde::Deserialize)]
struct Job {
    padding: String,
}

async fn nothing(_: Job) -> Result<(), BoxDynError> {
    Ok(())
}

/// Wakes a worker each millisecond to look for jobs. It never yields, since apalis does not poll a
/// stream or an interval again that was ready, and an idle worker would then sleep for good.
fn ticks() -> impl futures_util::Stream<Item = ()> + Unpin + Send + Sync {
    let mut interval = tokio::time::interval(Duration::from_millis(1));
    interval.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    futures_util::stream::poll_fn(move |context| {
        while interval.poll_tick(context).is_ready() {}
        std::task::Poll::Pending
    })
}

/// The two stores have no trait in common that covers this.
macro_rules! measure {
    ($pool:expr, $backend:expr, $sink:expr, $unfinished:literal, $seconds:expr) => {{
        let worker = WorkerBuilder::new("worker").backend($backend).concurrency(CONCURRENCY);
        let job = Job { padding: "x".repeat(180) };
        let drained = async || -> Result<(), BoxDynError> {
            while sqlx::query($unfinished).fetch_optional(&$pool).await?.is_some() {
                tokio::time::sleep(Duration::from_micros(500)).await;
            }
            Ok(())
        };
        let round = async |time: Duration| -> Result<f64, BoxDynError> {
            let (began, mut submitters) = (Instant::now(), tokio::task::JoinSet::new());
            for _ in 0..CONCURRENCY {
                let (mut sink, job) = ($sink.clone(), job.clone());
                submitters.spawn(async move {
                    let mut count = 0;
                    while began.elapsed() < time {
                        sink.push(job.clone()).await.expect("a push succeeds");
                        count += 1;
                    }
                    count
                });
            }
            let count: u32 = submitters.join_all().await.into_iter().sum();
            drained().await?;
            Ok(f64::from(count) / began.elapsed().as_secs_f64())
        };
        let measuring = async {
            // Without statistics, the query that fetches jobs reads the whole table.
            round(Duration::from_millis(500)).await?;
            sqlx::query("ANALYZE").execute(&$pool).await?;
            let (mut sink, mut idle) = ($sink.clone(), Vec::new());
            for _ in 0..100 {
                tokio::time::sleep(Duration::from_millis(5)).await;
                let began = Instant::now();
                sink.push(job.clone()).await?;
                while sqlx::query($unfinished).fetch_optional(&$pool).await?.is_some() {}
                idle.push(began.elapsed());
            }
            idle.sort();
            println!("{} {}", round($seconds).await?, idle[idle.len() / 2].as_secs_f64() * 1e3);
            Ok::<_, BoxDynError>(())
        };
        tokio::select! {
            measured = measuring => measured,
            stopped = tokio::spawn(worker.build(nothing).run()) => Err(format!("the worker stopped: {stopped:?}").into()),
        }
    }};
}

#[tokio::main]
async fn main() -> Result<(), BoxDynError> {
    let mut arguments = std::env::args().skip(1);
    let (url, seconds) = arguments.next().zip(arguments.next()).ok_or("expected URL SECONDS")?;
    let seconds = Duration::from_secs_f64(seconds.parse()?);
    if url.starts_with("postgres") {
        let pool =
            sqlx::postgres::PgPoolOptions::new().max_connections(16).test_before_acquire(false);
        let pool = pool.connect(&url).await?;
        sqlx::query("DROP SCHEMA IF EXISTS apalis CASCADE").execute(&pool).await?;
        PostgresStorage::setup(&pool).await?;
        let config = apalis_postgres::Config::default().batch_size(BATCH).lock_tasks(false);
        let sink = PostgresStorage::<Job>::new(&pool).with_config(config);
        let backend = sink.clone().with_pubsub().poll_with_stream(ticks());
        measure!(
            pool,
            backend,
            sink,
            "SELECT 1 FROM apalis.jobs WHERE status IN ('Pending', 'Queued', 'Running') LIMIT 1",
            seconds
        )
    } else {
        // Its own `setup` would turn syncing off. One connection spares it SQLite's busy waits.
        let options = url.parse::<SqliteConnectOptions>()?.create_if_missing(true);
        let options =
            options.journal_mode(SqliteJournalMode::Wal).synchronous(SqliteSynchronous::Full);
        let pool = SqlitePoolOptions::new().max_connections(1).test_before_acquire(false);
        let pool = pool.connect_with(options.pragma("cache_size", "64000")).await?;
        SqliteStorage::migrations().run(&pool).await?;
        let config = apalis_sqlite::Config::default().batch_size(BATCH).lock_tasks(false);
        let sink = SqliteStorage::<Job>::new(&pool).with_config(config);
        let backend = sink.clone().poll_with_stream(ticks());
        measure!(
            pool,
            backend,
            sink,
            "SELECT 1 FROM Jobs WHERE status IN ('Pending', 'Queued', 'Running') LIMIT 1",
            seconds
        )
    }
}
