//! The sample shop of `forrst serve --demo`. Its handlers only let time pass, and fail by chance.

use std::time::Duration;

use forrst_server::{
    Builder, Caller, Error, ErrorCode, ErrorObject, Function, LogLevel, MessageType, Operation,
    Policy, Schedule, Service,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

const IMPORT: Function<Import, Imported> = Function::new("catalog.import", "1.0.0")
    .with_description("Imports a supplier's files, waits for an approval, and writes a report");
const FILE: Function<File, u32> =
    Function::new("catalog.store-file", "1.0.0").with_description("Fetches and stores one file");
const REMOVE: Function<Import, ()> =
    Function::new("catalog.remove", "1.0.0").with_description("Undoes an import");
const ORDER: Function<Order, Shipped> = Function::new("orders.fulfil", "1.0.0")
    .with_description("Reserves the goods, charges the card, ships, and tells the customer");
const RELEASE: Function<Order, ()> =
    Function::new("orders.release", "1.0.0").with_description("Undoes a reservation");
const EMAIL: Function<Email, ()> = Function::new("email.send", "1.0.0")
    .with_description("Sends a message through a mail server that is often busy");
const REPORT: Function<(), u32> =
    Function::new("reports.sales", "1.0.0").with_description("Sums up the day's sales");
const APPROVE: MessageType<serde_json::Value> = MessageType::new("approve");

const SECOND: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize, JsonSchema)]
struct Import {
    /// Whose files to import.
    supplier: String,
    /// How many files there are.
    #[schemars(range(min = 1, max = 500))]
    files: u32,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Imported {
    stored: usize,
    failed: usize,
    approved_by: Option<String>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct File {
    name: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Order {
    /// Leave it out for a new number.
    number: Option<u32>,
    /// Whether the parcel goes by air.
    #[serde(default)]
    express: bool,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Shipped {
    order: u32,
    parcel: String,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Email {
    /// The address. Nothing is really sent.
    to: String,
    template: Template,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Template {
    Newsletter,
    Shipped,
    Reminder,
}

/// Takes about that many milliseconds, and then fails in that part of all cases.
async fn toil(millis: u64, chance: f64, failure: impl FnOnce() -> Error) -> Result<(), Error> {
    tokio::time::sleep(Duration::from_millis(fastrand::u64(millis / 2..=millis * 3 / 2))).await;
    if fastrand::f64() < chance { Err(failure()) } else { Ok(()) }
}

fn busy(who: &str) -> impl FnOnce() -> Error {
    move || Error::new(ErrorCode::Unavailable, format!("{who} is busy"))
}

async fn import(op: Operation, job: Import) -> Result<Imported, Error> {
    op.label("supplier", &job.supplier).await?;
    op.undo("remove", REMOVE, &job).await?;
    let names = Vec::from_iter((1..=job.files).map(|it| format!("prices-{it:03}.csv")));
    let files = names.iter().map(|name| File { name: name.clone() });
    op.progress(None, format!("Storing {} files", job.files));
    let rows =
        op.map(("files", "Store the files"), FILE, files).concurrency(6).progress(0.0..0.8).await?;

    op.progress(0.8, "Waiting for a message of the type \"approve\", or for 90 seconds");
    let approval =
        op.wait_for(("approval", "Wait for approval"), APPROVE).timeout(90 * SECOND).await?;
    let approved_by = approval.and_then(|it| Some(it.sender?.id().to_owned()));
    op.step(("publish", "Publish the prices"), || toil(2000, 0.0, busy("the shop"))).await?;
    let line = |(name, rows): (&String, &Result<u32, _>)| {
        format!("{name},{}\n", rows.as_ref().unwrap_or(&0))
    };
    op.artifact(
        "report.csv",
        String::from("file,rows\n") + &String::from_iter(names.iter().zip(&rows).map(line)),
    )
    .await?;
    let stored = rows.iter().flatten().count();
    op.log(LogLevel::Info, format!("Published {stored} of {} files", job.files));
    Ok(Imported { stored, failed: rows.len() - stored, approved_by })
}

async fn file(op: Operation, File { name }: File) -> Result<u32, Error> {
    for part in 0..4 {
        op.progress(f64::from(part) / 4.0, format!("Fetching {name}"));
        toil(400, 0.01, || Error::new("BAD_FILE", format!("{name} has no header line"))).await?;
    }
    Ok(fastrand::u32(100..5000))
}

async fn order(op: Operation, Order { number, express }: Order) -> Result<Shipped, Error> {
    let new = || async move { Ok(number.unwrap_or_else(|| fastrand::u32(10_000..100_000))) };
    let order = op.step(("number", "Take the order"), new).await?;
    op.label("order", order.to_string()).await?;
    op.undo("release", RELEASE, &Order { number: Some(order), express }).await?;
    op.step(("reserve", "Reserve the goods"), async || {
        op.log_with(LogLevel::Info, "Reserving the goods", json!({"order": order}));
        toil(900, 0.12, busy("the warehouse")).await
    })
    .await?;
    op.progress(0.35, "Charging the card");
    let declined = || {
        Error::new("CARD_DECLINED", "the bank has declined the card").with_detail("order", order)
    };
    op.step(("charge", "Charge the card"), || toil(1200, 0.12, declined)).await?;
    op.progress(0.6, "Waiting for the courier");
    op.sleep(("courier", "Wait for the courier"), if express { 2 * SECOND } else { 8 * SECOND })
        .await?;
    op.progress(0.9, "Telling the customer");
    let email = Email { to: format!("customer-{order}@example.com"), template: Template::Shipped };
    // An order is shipped even if its email fails.
    let _sent = op.start(("email", "Tell the customer"), EMAIL, &email).await?.join().await?;
    op.log(LogLevel::Info, "The parcel is on its way");
    Ok(Shipped { order, parcel: format!("PX{order}DE") })
}

async fn email(op: Operation, Email { to, .. }: Email) -> Result<(), Error> {
    op.log(LogLevel::Info, format!("Sending to {to}"));
    toil(500, 0.25, busy("the mail server")).await
}

async fn report(op: Operation, _: ()) -> Result<u32, Error> {
    let mut sum = 0;
    for store in 1..=30 {
        toil(1000, 0.0, busy("a store")).await?;
        sum += fastrand::u32(200..900);
        op.emit(json!({"stores": store, "sales": sum}))?;
        op.progress(f64::from(store) / 30.0, format!("Store {store} of 30"));
        op.log(LogLevel::Info, format!("Store {store} brings the sum to {sum}"));
    }
    Ok(sum)
}

pub(crate) fn register(builder: Builder) -> Builder {
    let overlapping =
        |seconds| Schedule::every(seconds * SECOND).overlap(forrst_server::Overlap::Allow);
    let newsletter = Email { to: "reader@example.com".into(), template: Template::Newsletter };
    builder
        .operation(IMPORT, import)
        .operation_with(FILE, file, Policy::new().internal().throttle(5, SECOND))
        .operation_with(REMOVE, |_, _| toil(1500, 0.0, busy("the shop")), Policy::new().internal())
        .operation_with(ORDER, order, Policy::new().concurrency(10))
        .operation_with(
            RELEASE,
            |_, _| toil(600, 0.0, busy("the warehouse")),
            Policy::new().internal(),
        )
        .operation_with(EMAIL, email, Policy::new().throttle(2, SECOND).timeout(30 * SECOND))
        .operation(REPORT, report)
        .schedule("orders", overlapping(3), ORDER, &Order { number: None, express: false })
        .schedule("newsletter", overlapping(7), EMAIL, &newsletter)
        .schedule(
            "imports",
            overlapping(70),
            IMPORT,
            &Import { supplier: "Nordholz".into(), files: 60 },
        )
        .schedule("sales", Schedule::cron("*/2 * * * *"), REPORT, &())
        .schedule("nightly", Schedule::cron("30 2 * * *").timezone("Europe/Berlin"), REPORT, &())
}

/// Starts some work at once, so that the first look at the dashboard is not at an empty one.
pub(crate) async fn begin(service: &Service) -> Result<(), ErrorObject> {
    let buyer = service.acting_as(Caller::new("purchasing"));
    for (supplier, files) in [("Tannwerk", 4), ("Birkenhof", 120)] {
        buyer.submit(IMPORT, &Import { supplier: supplier.into(), files }).await?;
    }
    service.submit(REPORT, &()).await?;
    let shop = service.acting_as(Caller::new("webshop"));
    for number in 4711..4731 {
        shop.submit(ORDER, &Order { number: Some(number), express: number % 2 == 0 }).await?;
    }
    let reminder = Email { to: "customer-4711@example.com".into(), template: Template::Reminder };
    shop.submit(EMAIL, &reminder).label("order", "4711").delay(3600 * SECOND).await.map(drop)
}
