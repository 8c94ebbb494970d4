//! An import of many files that a manager has to approve, and that is undone if they do not.
//!
//! ```sh
//! cargo run --example import
//! ```

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use forrst_client::Client;
use forrst_server::{
    Builder, Error, Function, MessageType, Operation, Policy, Schedule, Service, Store,
};
use futures_util::TryStreamExt;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const IMPORT: Function<Import, Summary> = Function::new("files.import", "1.0.0");
const FILE: Function<File, usize> = Function::new("files.store", "1.0.0");
const REMOVE: Function<Order, ()> = Function::new("files.remove", "1.0.0");
const CLEAN: Function<(), ()> = Function::new("files.clean", "1.0.0");
const VERDICT: MessageType<Verdict> = MessageType::new("verdict");

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Import {
    order: u32,
    urls: Vec<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct File {
    order: u32,
    url: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Order {
    order: u32,
}

#[derive(Serialize, Deserialize)]
struct Verdict {
    approved: bool,
}

#[derive(Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Summary {
    stored: usize,
    failed: usize,
}

async fn import(op: Operation<World>, Import { order, urls }: Import) -> Result<Summary, Error> {
    // This runs if the import fails or is cancelled, once all its children have stopped.
    op.undo("remove", REMOVE, &Order { order }).await?;
    let files = urls.iter().cloned().map(|url| File { order, url });
    let sizes = op.map("files", FILE, files).concurrency(20).progress(0.0..0.8).await?;

    // The operation holds no worker while it waits, and outlives any number of restarts.
    let mut verdict = op.wait_for("first", VERDICT).timeout(DAY).await?;
    if verdict.is_none() {
        op.step("remind", || op.state().remind(order)).await?;
        verdict = op.wait_for("second", VERDICT).timeout(2 * DAY).await?;
    }
    match verdict.map(|verdict| verdict.body.approved) {
        None => return Err(Error::new("NO_VERDICT", "nobody answered within three days")),
        Some(false) => return Err(Error::new("REJECTED", "the manager said no")),
        Some(true) => {}
    }
    let mut report = String::from("url,bytes\n");
    for (url, size) in urls.iter().zip(&sizes) {
        let size = size.as_ref().map(usize::to_string).unwrap_or_default();
        report += &format!("\"{}\",{size}\n", url.replace('"', "\"\""));
    }
    op.artifact("report.csv", report).await?;
    let stored = sizes.iter().flatten().count();
    Ok(Summary { stored, failed: sizes.len() - stored })
}

async fn file(op: Operation<World>, File { order, url }: File) -> Result<usize, Error> {
    let content = fetch(&url).await?;
    op.state().lock().files.entry(order).or_default().insert(url, content.clone());
    Ok(content.len())
}

async fn remove(op: Operation<World>, Order { order }: Order) -> Result<(), Error> {
    op.state().lock().files.remove(&order);
    Ok(())
}

async fn clean(op: Operation<World>, _: ()) -> Result<(), Error> {
    op.state()
        .lock()
        .files
        .values_mut()
        .for_each(|files| files.retain(|_, content| !content.is_empty()));
    Ok(())
}

fn service(world: &World) -> Builder<World> {
    Service::builder("imports")
        .state(world.clone())
        .operation(IMPORT, import)
        .operation_with(FILE, file, Policy::new().internal().throttle(5, SECOND))
        .operation_with(REMOVE, remove, Policy::new().internal())
        .operation_with(CLEAN, clean, Policy::new().internal())
        .schedule("nightly", Schedule::cron("30 2 * * *").timezone("Europe/Berlin"), CLEAN, &())
}

/// Stands in for a file store and a mail server.
#[derive(Clone, Default)]
struct World(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    files: BTreeMap<u32, BTreeMap<String, String>>,
    reminders: Vec<u32>,
}

impl World {
    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }

    async fn remind(&self, order: u32) -> Result<(), Error> {
        self.lock().reminders.push(order);
        Ok(())
    }
}

/// Stands in for a download.
async fn fetch(url: &str) -> Result<String, Error> {
    let content = url.strip_prefix("data:,").map(str::to_owned);
    content.ok_or_else(|| Error::new("BAD_URL", format!("cannot fetch {url}")))
}

fn job() -> Import {
    let urls =
        (1..=9).map(|number| format!("data:,file {number}")).chain(["gopher://lost".to_owned()]);
    Import { order: 4711, urls: urls.collect() }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let service = service(&World::default()).store(Store::memory()).start().await?;
    let server = service.bind("127.0.0.1:0").await?;
    let client = Client::new(server.url())?;
    tokio::spawn(server.run_until(std::future::pending()));

    let import = client.start(IMPORT, &job()).await?;
    let mut updates = import.updates();
    while let Some(record) = updates.try_next().await? {
        let waiting = record.waiting.map(|it| it.reason.to_string()).unwrap_or_default();
        println!(
            "{:>3.0}% {:<10} {waiting}",
            record.progress.unwrap_or(0.0) * 100.0,
            record.status
        );
        if waiting == "message" {
            service.send(import.id(), VERDICT, &Verdict { approved: true }).await?;
        }
    }
    let Summary { stored, failed } = import.wait().await?;
    println!("{stored} files are stored, and {failed} failed");
    let report = service.read_artifact(import.id(), "report.csv").await?.bytes().await?;
    print!("{}", String::from_utf8(report)?);
    service.shutdown().await;
    Ok(())
}

#[cfg(test)]
mod tests {
    use forrst_server::{Status, testing::Trial};

    use super::*;

    /// An import whose files are stored, and that waits for its verdict.
    async fn awaiting_verdict() -> (Trial<Summary>, World) {
        let world = World::default();
        let trial = Trial::start(service(&world), IMPORT, &job()).await.unwrap();
        trial.crash_after_each_step();
        let record =
            trial.until(|it| it.steps.iter().any(|step| step.name == "first")).await.unwrap();
        assert_eq!((record.progress, world.lock().files[&4711].len()), (Some(0.8), 9));
        (trial, world)
    }

    async fn assert_undone(trial: &Trial<Summary>, world: &World, code: &str) {
        assert_eq!(trial.outcome().await.unwrap_err().code, code);
        let undos = trial.undos().await.unwrap();
        assert_eq!(Vec::from_iter(undos.iter().map(|it| it.status)), [Status::Completed]);
        assert!(world.lock().files.is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn an_approval_after_the_reminder_keeps_the_files() {
        let (trial, world) = awaiting_verdict().await;
        trial.skip(2 * DAY).await.unwrap();
        trial.send(VERDICT, &Verdict { approved: true }).await.unwrap();
        assert_eq!(trial.outcome().await.unwrap(), Summary { stored: 9, failed: 1 });
        assert_eq!(trial.undos().await.unwrap(), []);
        let report = trial
            .service()
            .read_artifact(trial.id(), "report.csv")
            .await
            .unwrap()
            .bytes()
            .await
            .unwrap();
        assert!(report.ends_with(b"\"data:,file 9\",6\n\"gopher://lost\",\n"));
        assert_eq!(trial.crashes(), ["remove", "files", "first", "remind", "second"]);
        let world = world.lock();
        assert_eq!((world.files[&4711].len(), &*world.reminders), (9, &[4711][..]));
    }

    #[tokio::test(start_paused = true)]
    async fn a_rejection_removes_them() {
        let (trial, world) = awaiting_verdict().await;
        trial.send(VERDICT, &Verdict { approved: false }).await.unwrap();
        assert_undone(&trial, &world, "REJECTED").await;
        assert!(world.lock().reminders.is_empty());
    }

    #[tokio::test(start_paused = true)]
    async fn three_days_of_silence_remove_them() {
        let (trial, world) = awaiting_verdict().await;
        trial.skip(3 * DAY - SECOND).await.unwrap();
        assert_eq!(trial.status().await.unwrap().status, Status::Processing);
        trial.skip(SECOND).await.unwrap();
        assert_eq!(trial.status().await.unwrap().status, Status::Failed);
        assert_undone(&trial, &world, "NO_VERDICT").await;
    }

    #[tokio::test(start_paused = true)]
    async fn a_cancel_in_mid_import_stops_the_children_and_removes_what_they_stored() {
        let world = World::default();
        let trial = Trial::start(service(&world), IMPORT, &job()).await.unwrap();
        trial.skip(SECOND / 2).await.unwrap();
        assert_eq!(world.lock().files[&4711].len(), 3);
        trial.cancel().await.unwrap();
        assert_undone(&trial, &world, "CANCELLED").await;
        let children = trial.children().await.unwrap();
        assert_eq!(children.iter().filter(|it| it.status == Status::Cancelled).count(), 7);
    }
}
