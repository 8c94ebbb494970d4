//! An application's own extensions. The example `audit` shows a whole one.

use forrst_server::{
    Caller, ErrorCode, RawJson,
    extension::{
        Asked, Exchange, Extension, Failure, Functions, Name, Next, Replies, Stage, Verdict,
    },
};
use serde::Deserialize;
use serde_json::json;

use crate::support::{Backend, Draft, flows::*, jobs::in_memory, on_each_store, request};

on_each_store!(what_an_extension_keeps_reaches_children_and_retries_on_another_node_and_no_caller);

const OWN: Function<(), u8> = Function::new("urn:acme:forrst:ext:probe-0:fn:seven", "1.0.0");
const URNS: [&str; 9] = [
    "urn:acme:forrst:ext:probe-0",
    "urn:acme:forrst:ext:probe-1",
    "urn:acme-2:forrst:ext:probe-2",
    "urn:forrst:ext:example:audit",
    "urn:cline:forrst:ext:audit",
    "urn:rust:forrst:ext:audit",
    "urn:Acme:forrst:ext:audit",
    "urn:acme:forrst:ext:2audit",
    "urn:acme:forrst:ext:audit:more",
];

/// Notes its turns, and does what its options say. The first is at the arrival, and the others at the last stage.
struct Probe<const N: usize>(Seen);

#[derive(Default, Deserialize)]
#[serde(default)]
struct Orders {
    answer: Option<u8>,
    refuse: bool,
    panic: bool,
    keep: Option<String>,
}

impl<const N: usize> Extension for Probe<N> {
    type Options = Orders;

    const NAME: Name = Name::Vendor(URNS[N]);
    const STAGE: Stage = if N == 0 { Stage::Arrival } else { Stage::Storing };

    fn functions(&self, functions: &mut Functions) {
        if N == 0 || self.0.count("misname") > 0 {
            functions.function(OWN, async |_, ()| Ok(7));
        }
    }

    async fn around_call(
        &self,
        asked: Option<Asked<Orders>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let asked = asked.ok_or_else(|| Error::from("it does not join unasked"))?;
        self.0.note(format!("{N} in"));
        assert!(!asked.options.panic, "as planned");
        if asked.options.refuse {
            return Err(asked.not_applicable(Self::NAME, exchange.function(), "not today").into());
        }
        if let Some(answer) = asked.options.answer {
            return Ok(RawJson::from(json!(answer)).into());
        }
        exchange.keep(Self::NAME, &asked.options.keep)?;
        let verdict = next.run(exchange).await;
        self.0.note(format!("{N} out"));
        let data = json!({"operation": exchange.operation_id()});
        exchange.replies().add(Self::NAME, &data);
        verdict
    }

    fn after_failure(&self, failure: &Failure, _: &mut Replies) {
        if N == 0 {
            self.0.note(&failure.errors()[0].code);
        }
    }
}

fn declaring(mut draft: Draft, entries: &[(usize, Value)]) -> Draft {
    let mut list = draft.0["extensions"].as_array().cloned().unwrap_or_default();
    list.extend(
        entries.iter().map(|(number, options)| json!({"urn": URNS[*number], "options": options})),
    );
    draft.0["extensions"] = list.into();
    draft
}

async fn flow(op: Op, plan: Value) -> Result<Value, Error> {
    op.state().note(format!("ran with {:?}", op.kept::<String>(Probe::<0>::NAME)));
    if plan["child"] == true {
        op.call("child", FLOW, &json!({})).await?;
        return Err(Error::new("BAD", "bad"));
    }
    Ok(Value::Null)
}

async fn start(node: Builder, seen: &Seen) -> Service {
    let node = node.extension(Probe::<1>(seen.clone())).extension(Probe::<0>(seen.clone()));
    serve(node.extension(Probe::<2>(seen.clone())), seen, flow).await
}

#[tokio::test]
async fn turns_go_by_stage_whatever_the_request_says_and_only_when_asked() {
    let seen = Seen::default();
    let service = start(in_memory(), &seen).await;
    let plain = request(FLOW.name(), json!({})).send(&service).await;
    assert_eq!(
        (&plain.0["extensions"], seen.all()),
        (&Value::Null, vec!["ran with None".to_owned()])
    );
    let all = [1, 2, 0].map(|number| (number, json!({})));
    let reply = declaring(request(FLOW.name(), json!({})), &all).send(&service).await;
    assert_eq!(
        seen.all()[1..],
        ["0 in", "2 in", "1 in", "ran with None", "1 out", "2 out", "0 out"]
    );
    let id = &found(&service, |_| ()).await[1].id;
    assert_eq!(reply.0["extensions"][2], json!({"urn": URNS[0], "data": {"operation": id}}));

    let capabilities = request("urn:cline:forrst:fn:capabilities", json!({})).send(&service).await;
    let listed = capabilities.result()["extensions"].as_array().unwrap();
    assert!(URNS[..3].iter().all(|urn| listed.contains(&json!({"urn": urn}))), "{listed:?}");
}

#[tokio::test]
async fn an_extension_that_refuses_answers_or_panics_leaves_nothing_behind() {
    let seen = Seen::default();
    let service = start(in_memory(), &seen).await;
    let keyed = || request(FLOW.name(), json!({})).with("idempotency", json!({"key": "k"}));
    for (entries, fault) in [
        (vec![(1, json!({"refuse": true}))], ("EXTENSION_NOT_APPLICABLE", "/extensions/1")),
        (vec![(1, json!({"refuse": 1}))], ("INVALID_ARGUMENTS", "/extensions/1/options/refuse")),
        (vec![(1, json!({})), (1, json!({}))], ("INVALID_REQUEST", "/extensions/2")),
        (vec![(1, json!({"panic": true}))], ("INTERNAL_ERROR", "")),
        (vec![(1, json!({"keep": "x".repeat(8 << 10)}))], ("INVALID_ARGUMENTS", "")),
    ] {
        assert_eq!(declaring(keyed(), &entries).send(&service).await.fault(), fault);
        assert_eq!(seen.all().last().unwrap(), fault.0);
    }
    assert_eq!(declaring(keyed(), &[(1, json!({"answer": 3}))]).send(&service).await.result(), 3);
    assert!(service.counts().await.unwrap().is_empty());
    assert_eq!(keyed().send(&service).await.data("idempotency")["status"], "processed");
}

#[tokio::test]
async fn its_functions_are_authorized_as_the_applications_are() {
    let node = in_memory().authenticate(async |_| Ok(Caller::new("anybody"))).authorize(
        async |caller, _| match caller.id() {
            "ann" => Ok(()),
            _ => Err(Error::new(ErrorCode::Forbidden, "no")),
        },
    );
    let service = start(node, &Seen::default()).await;
    let call =
        async |name| service.call(OWN, &()).caller(Caller::new(name)).await.map_err(|it| it.code);
    assert_eq!((call("ann").await, call("bob").await), (Ok(7), Err(ErrorCode::Forbidden)));
}

#[tokio::test]
async fn a_name_that_is_not_a_vendors_own_stops_the_start() {
    let (node, seen) = (|| Service::builder("test"), Seen::default);
    let misnamed = seen();
    misnamed.note("misname");
    for (builder, cause) in [
        (node().extension(Probe::<3>(seen())), "the protocol's"),
        (node().extension(Probe::<4>(seen())), "the protocol's"),
        (node().extension(Probe::<5>(seen())), "this library"),
        (node().extension(Probe::<6>(seen())), "lower-case"),
        (node().extension(Probe::<7>(seen())), "lower-case"),
        (node().extension(Probe::<8>(seen())), "lower-case"),
        (node().extension(Probe::<1>(seen())).extension(Probe::<1>(seen())), "added twice"),
        (node().extension(Probe::<1>(misnamed)), "urn:acme:forrst:ext:probe-1:fn:NAME"),
    ] {
        let error = builder.start().await.unwrap_err().to_string();
        assert!(error.contains(cause) && error.contains("urn:"), "{error}");
    }
}

async fn what_an_extension_keeps_reaches_children_and_retries_on_another_node_and_no_caller(
    db: Backend,
) {
    let seen = Seen::default();
    let front = start(db.node().workers(0), &Seen::default()).await;
    let call = request(FLOW.name(), json!({"child": true})).preferring_async();
    let id = declaring(call, &[(0, json!({"keep": "a secret"}))]).send(&front).await.operation_id();
    // This node does not even have the extension.
    let _worker = serve(db.node(), &seen, flow).await;
    ended(&front, &id, Status::Failed).await;
    ended(&front, &front.retry_fresh(&id).await.unwrap().operation_id, Status::Failed).await;
    assert!(
        seen.all().len() >= 4 && seen.count("ran with Some(\"a secret\")") == seen.all().len(),
        "{:?}",
        seen.all()
    );
    assert!(!json!(front.inspect(&id).await.unwrap()).to_string().contains("a secret"));
}
