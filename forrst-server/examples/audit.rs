//! An extension of the application's own, which keeps a trail of who has called what, and why.
//!
//! ```sh
//! cargo run --example audit
//! ```

use std::sync::{Arc, Mutex, MutexGuard};

use forrst_client::Client;
use forrst_server::{
    Error, Function, Operation, OperationId, Service, Store,
    extension::{Asked, Exchange, Extension, Functions, Handling, Name, Next, Stage, Verdict},
    forrst_core::extension::Declaration,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const URN: &str = "urn:acme:forrst:ext:audit";

/// Returns the entries that the caller's own calls have made.
const TRAIL: Function<(), Vec<Entry>> =
    Function::new("urn:acme:forrst:ext:audit:fn:trail", "1.0.0");

/// A real one would write to a table.
#[derive(Clone, Default)]
struct Audit(Arc<Mutex<Vec<Entry>>>);

#[derive(Serialize, Deserialize)]
struct Options {
    reason: String,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
struct Entry {
    caller: Option<String>,
    reason: Option<String>,
    operation_id: Option<OperationId>,
    what: String,
}

impl Audit {
    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.0.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
    }
}

impl Extension for Audit {
    type Options = Options;

    const NAME: Name = Name::Vendor(URN);
    // From here it also sees the calls whose arguments or caller are refused.
    const STAGE: Stage = Stage::Arrival;

    fn functions(&self, functions: &mut Functions) {
        let audit = self.clone();
        functions.function(TRAIL, move |call, ()| {
            let (caller, mut own) = (call.caller(), audit.entries().clone());
            own.retain(|entry| entry.caller.as_deref() == caller.as_ref().map(|it| it.id()));
            async { Ok(own) }
        });
    }

    /// Leaving the extension out of a request does not keep it off the trail.
    fn joins_unasked(&self, exchange: &Exchange<'_>) -> bool {
        exchange.is_operation()
    }

    async fn around_call(
        &self,
        asked: Option<Asked<Options>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        if let Some(asked) = asked.as_ref().filter(|it| it.options.reason.trim().is_empty()) {
            return Err(asked.invalid("reason", "say why you make this call").into());
        }
        let reason = asked.map(|it| it.options.reason);
        // The attempts may run on another node, and days later.
        exchange.keep(Self::NAME, &reason)?;
        let what = format!("called {}", exchange.function());
        let caller = exchange.caller().map(|it| it.id().to_owned());
        let place = {
            let mut entries = self.entries();
            entries.push(Entry { caller, reason, operation_id: None, what });
            entries.len() - 1
        };
        let verdict = next.run(exchange).await;
        let entry = &mut self.entries()[place];
        entry.operation_id = exchange.operation_id();
        if let Some(error) = verdict.as_ref().err().and_then(|it| it.errors().first()) {
            entry.what += &format!(" and got {}", error.code);
        }
        exchange.replies().add(Self::NAME, &serde_json::json!({"entry": place}));
        verdict
    }

    fn around_attempt(&self, op: &Operation, attempt: Handling) -> Handling {
        let (audit, op) = (self.clone(), op.clone());
        Box::pin(async move {
            let outcome = attempt.await;
            audit.entries().push(Entry {
                caller: op.caller().map(|it| it.id().to_owned()),
                reason: op.kept(Self::NAME),
                operation_id: Some(op.id().clone()),
                what: format!(
                    "attempt {} {}",
                    op.attempt(),
                    if outcome.is_ok() { "succeeded" } else { "failed" }
                ),
            });
            outcome
        })
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Refund {
    #[schemars(range(min = 1))]
    cents: u32,
}

const REFUND: Function<Refund, u32> = Function::new("orders.refund", "1.0.0");

async fn refund(_: Operation, Refund { cents }: Refund) -> Result<u32, Error> {
    Ok(cents)
}

/// Makes one refund and has another refused, and returns the trail.
async fn run() -> Result<Vec<Entry>, Box<dyn std::error::Error>> {
    let builder = Service::builder("orders").extension(Audit::default()).operation(REFUND, refund);
    let server = builder.store(Store::memory()).start().await?.bind("127.0.0.1:0").await?;
    let client = Client::builder(server.url()).caller("support").build()?;
    tokio::spawn(server.run_until(std::future::pending()));

    let why = Declaration::new(URN, &Options { reason: "ticket 4711".into() })?;
    client.start(REFUND, &Refund { cents: 1200 }).extension(why).await?.wait().await?;
    client.call(REFUND, &Refund { cents: 0 }).await.err().ok_or("an empty refund was made")?;
    Ok(client.call(TRAIL, &()).await?)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    for Entry { caller, what, reason, .. } in run().await? {
        println!(
            "{}: {what} ({})",
            caller.unwrap_or_default(),
            reason.as_deref().unwrap_or("no reason given")
        );
    }
    Ok(())
}

#[tokio::test]
async fn the_trail_has_each_call_and_attempt_with_its_reason() {
    let trail = run().await.unwrap();
    let seen = Vec::from_iter(trail.iter().map(|it| (&*it.what, it.reason.as_deref())));
    let expected = [
        ("called orders.refund", Some("ticket 4711")),
        ("attempt 1 succeeded", Some("ticket 4711")),
        ("called orders.refund and got INVALID_ARGUMENTS", None),
    ];
    assert_eq!(seen, expected);
    assert!(trail[0].operation_id.is_some() && trail[0].operation_id == trail[1].operation_id);
}
