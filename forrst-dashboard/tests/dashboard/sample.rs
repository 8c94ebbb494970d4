//! The service that the tests look at.

use std::{future::ready, sync::Arc, time::Duration};

use forrst_dashboard::SignIn;
use forrst_server::{
    ActionKind, Builder, Caller, Error, ErrorCode, Function, LogLevel, MessageType, Operation,
    Policy, RawJson, Ruling, Schedule, Service,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// It leaves any attribute, text area or script, and would then make an element. `support.mjs` has it too.
pub(crate) const MARKUP: &str = r#""'><textarea><img class=injected src=x>&amp;"#;

pub(crate) const JOB: Function<Job, RawJson> = Function::new("test.job", "1.0.0");
pub(crate) const HIDDEN: Function<Job, RawJson> = Function::new("test.hidden", "1.0.0");
pub(crate) const FAMILY: Function<Family, ()> = Function::new("test.family", "1.0.0");
const MARKED: Function<Value, Value> =
    Function::new("test.marked", "1.0.0").with_description(MARKUP);
const FORM: Function<Form, Form> = Function::new("test.form", "1.0.0");
const ECHO: Function<RawJson, RawJson> = Function::new("test.echo", "1.0.0");

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct Job {
    /// It logs each message, takes a number as its progress, and ends at one of the type `done`.
    pub(crate) hold: bool,
    pub(crate) fail: bool,
    pub(crate) result: RawJson,
    /// Makes the result a string of that length.
    pub(crate) bytes: usize,
    pub(crate) steps: usize,
    pub(crate) lines: usize,
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Family {
    /// How many children each generation has.
    pub(crate) widths: Vec<usize>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Form {
    #[schemars(description = MARKUP)]
    text: String,
    #[schemars(range(min = 1))]
    count: u64,
    ratio: Option<f64>,
    urgent: Option<bool>,
    level: Option<Level>,
    #[serde(default, rename = "\"'><textarea><img class=injected src=x>&amp;")]
    list: Vec<u8>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
enum Level {
    Low,
    #[serde(rename = "\"'><textarea><img class=injected src=x>&amp;")]
    Marked,
}

async fn job(op: Operation, job: Job) -> Result<RawJson, Error> {
    for number in 1..=job.steps {
        op.step(format!("part-{number}"), || async move { Ok(number) }).await?;
    }
    (1..=job.lines).for_each(|number| op.log(LogLevel::Info, format!("line {number}.")));
    if job.hold {
        op.artifact("März #1 50%.csv", "a,b\n").await?;
        while let Some(message) = Some(op.receive().await?).filter(|it| it.kind() != "done") {
            op.log(LogLevel::Info, format!("got {}", message.kind()));
            op.progress(message.body().parse::<f64>().ok(), message.kind());
        }
    }
    match job {
        Job { fail: true, .. } => Err(Error::new("BROKEN", "as planned")),
        Job { bytes: 1.., .. } => Ok(RawJson::new(&"x".repeat(job.bytes))?),
        _ => Ok(job.result),
    }
}

async fn family(op: Operation, Family { widths }: Family) -> Result<(), Error> {
    let Some((width, rest)) = widths.split_first() else { return Ok(()) };
    let below = Family { widths: rest.to_vec() };
    op.map("children", FAMILY, std::iter::repeat_n(&below, *width)).await.map(drop)
}

/// Writes [`MARKUP`] wherever a handler can, waits for two messages of that type, and then fails if told to.
async fn marked(op: Operation, arguments: Value) -> Result<Value, Error> {
    let (all, name) = (json!({MARKUP: MARKUP}), |number| format!("{number}{MARKUP}"));
    let error = || Error::new(MARKUP, MARKUP).with_detail(MARKUP, MARKUP).with_cause(MARKUP);
    if op.attempt() == 1 {
        return Err(error().retryable());
    }
    op.label(MARKUP, MARKUP).await?;
    op.undo(name(1), JOB, &Job::default()).await?;
    op.step(name(2), async || {
        op.log_with(LogLevel::Warn, MARKUP, &all);
        Ok(all.clone())
    })
    .await?;
    op.call(name(3), JOB, &Job::default()).await?;
    let mut file = op.artifact_writer(MARKUP).await?;
    file.write(MARKUP).await?;
    file.finish().await?;
    op.emit(&all)?;
    op.progress(0.5, MARKUP);
    for number in [4, 5] {
        op.wait_for(name(number), MessageType::<Value>::new(MARKUP)).await?;
    }
    if arguments["fail"] == true { Err(error()) } else { Ok(all) }
}

/// A token is `TENANT/ID`. The ids `admin` and `operator` have those roles.
pub(crate) fn caller(token: &str) -> Option<Caller> {
    let (tenant, id) = token.split_once('/')?;
    Some(
        Caller::new(id)
            .with_tenant(tenant)
            .with_admin(id == "admin")
            .with_operator(id == "operator"),
    )
}

/// Its sessions are the tokens in hexadecimal. None works once it is closed.
#[derive(Default)]
pub(crate) struct Door {
    pub(crate) is_closed: std::sync::atomic::AtomicBool,
}

impl SignIn for Door {
    fn open(&self, token: &str) -> Option<String> {
        caller(token).map(|_| hex::encode(token))
    }

    fn caller(&self, session: &str) -> Option<Caller> {
        let is_open = !self.is_closed.load(std::sync::atomic::Ordering::SeqCst);
        caller(&String::from_utf8(hex::decode(session).ok()?).ok()?).filter(|_| is_open)
    }
}

pub(crate) fn functions() -> Builder {
    let soon = Duration::from_millis(1);
    Service::builder("sample")
        .node(MARKUP)
        .version(MARKUP)
        .operation_with(JOB, job, Policy::new().attempts(10))
        .operation_with(HIDDEN, job, Policy::new().internal())
        .operation(FAMILY, family)
        .operation_with(MARKED, marked, Policy::new().backoff(soon, soon))
        .operation_with(
            FORM,
            async |_, form| Ok(form),
            Policy::new().throttle(100, Duration::from_secs(1)).steps([MARKUP]),
        )
        .function(ECHO, async |_, arguments| Ok(arguments))
        .schedule(
            "declared",
            Schedule::cron("30 2 1 1 *").timezone("Asia/Tokyo"),
            JOB,
            &Job::default(),
        )
}

/// With an authenticator, and a hook that protects what has the label `locked`.
pub(crate) fn guarded() -> Builder {
    functions()
        .authenticate(|head| {
            let header = head.headers.get("authorization").and_then(|it| it.to_str().ok());
            let caller = header.and_then(|it| caller(it.strip_prefix("Bearer ")?));
            ready(caller.ok_or_else(|| Error::new(ErrorCode::Unauthorized, "who are you?")))
        })
        .authorize_action(async |_, action| {
            match action.operation.labels.contains_key("locked")
                && action.kind == ActionKind::Delete
            {
                true => Err(Error::new(ErrorCode::Forbidden, "it is locked")),
                false => Ok(Ruling::AsUsual),
            }
        })
}

pub(crate) fn router(service: &Service, door: &Arc<Door>) -> axum::Router {
    forrst_dashboard::router_with_sign_in(service, door.clone())
}
