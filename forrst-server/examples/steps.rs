//! A job of three steps that reports its progress. One run goes to its end, and one is cancelled.
//!
//! ```sh
//! cargo run --example steps
//! ```

use forrst_client::{Client, Handle};
use forrst_server::{Error, Function, Operation, Policy, Record, Service, Status, Store};
use futures_util::TryStreamExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

const COUNT: Function<Bound, u64> = Function::new("primes.count", "1.0.0");

/// How many numbers are tried between two progress reports.
const CHUNK: u64 = 20_000;

#[derive(Serialize, Deserialize, JsonSchema)]
struct Bound {
    below: u32,
}

async fn count(op: Operation, Bound { below }: Bound) -> Result<u64, Error> {
    // Each step's value is saved. After a crash the handler starts again, and skips what is done.
    let divisors: Vec<u64> = op
        .step("divisors", || async {
            let numbers = 2..=u64::from(below).isqrt();
            Ok(numbers.filter(|n| (2..=n.isqrt()).all(|divisor| n % divisor != 0)).collect())
        })
        .await?;
    let counts = op.step("search", || search(&op, &divisors, below.into())).await?;
    op.step("total", || async { Ok(counts.iter().sum()) }).await
}

/// The number of primes in each chunk.
async fn search(op: &Operation, divisors: &[u64], below: u64) -> Result<Vec<u64>, Error> {
    let mut counts = Vec::new();
    for start in (2..below).step_by(CHUNK as usize) {
        // A handler that is told to stop has a grace period to tidy up, and is then dropped.
        if op.is_cancelled() {
            return Err(Error::new("STOPPED", format!("stopped at {start}")));
        }
        op.progress(start as f64 / below as f64, format!("Searching from {start}"));
        let divisors = divisors.to_vec();
        let is_prime = move |n: &u64| {
            divisors.iter().take_while(|it| *it * *it <= *n).all(|it| !n.is_multiple_of(*it))
        };
        let chunk = start..below.min(start + CHUNK);
        counts.push(spawn_blocking(move || chunk.filter(is_prime).count() as u64).await?);
    }
    Ok(counts)
}

/// Prints the operation's changes until one meets `enough`, or it ends.
async fn show(handle: &Handle<u64>, enough: fn(&Record) -> bool) -> Fallible<()> {
    let mut updates = handle.updates();
    while let Some(record) = updates.try_next().await? {
        let steps = record.steps.iter().map(|step| format!("{}: {}", step.title, step.status));
        let percent = record.progress.unwrap_or(0.0) * 100.0;
        println!("{percent:>3.0}% {:<10} {}", record.status, Vec::from_iter(steps).join(", "));
        if enough(&record) {
            break;
        }
    }
    Ok(())
}

/// The result of the first run, and the last record of the second.
async fn run() -> Fallible<(u64, Record)> {
    // Declared steps show in the record from the start.
    let policy = Policy::new().steps(["divisors", "search", "total"]);
    let builder = Service::builder("primes").operation_with(COUNT, count, policy);
    let service = builder.store(Store::memory()).start().await?;
    let server = service.bind("127.0.0.1:0").await?;
    let client = Client::new(server.url())?;
    tokio::spawn(server.run_until(std::future::pending()));

    let small = client.start(COUNT, &Bound { below: 1_000_000 }).await?;
    show(&small, |_| false).await?;
    let primes = small.wait().await?;

    let huge = client.start(COUNT, &Bound { below: u32::MAX }).await?;
    show(&huge, |record| record.message.is_some()).await?;
    huge.cancel().await?;
    let cancelled = huge.status().await?;
    service.shutdown().await;
    Ok((primes, cancelled))
}

#[tokio::main]
async fn main() -> Fallible<()> {
    let (primes, second) = run().await?;
    let done = second.steps.iter().filter(|step| step.status == Status::Completed).count();
    println!("{primes} primes are below a million");
    println!("the second run is {}, with {done} of its steps done", second.status);
    Ok(())
}

#[tokio::test]
async fn one_run_ends_with_its_result_and_one_is_cancelled_in_its_second_step() {
    let (primes, second) = run().await.unwrap();
    assert_eq!((primes, second.status), (78_498, Status::Cancelled));
    let done = second.steps.iter().map(|step| step.status == Status::Completed);
    assert_eq!(Vec::from_iter(done), [true, false, false]);
}
