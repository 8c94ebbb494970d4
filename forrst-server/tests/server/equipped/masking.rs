//! A redacted field leaves the server by no way.

use forrst_server::{LogLevel, Redaction, forrst_core::extension::Maintenance};

use super::*;
use crate::{
    jsonrpc::Site,
    slop::peer::Peer,
    support::{Events, jobs::manage_with, scripted::ask},
};

on_each_store!(
    what_the_author_has_marked_shows_at_no_exit,
    what_the_request_has_named_shows_at_no_exit,
    only_those_who_may_are_shown_all,
    a_stream_a_message_and_a_schedule_are_masked_as_asked,
);

const HIDDEN: &str = "7391-hidden";
const CHILD: Function<Value, Value> = Function::new("test.child", "1.0.0");

fn arguments(fails: bool) -> Value {
    json!({"card": {"pin": HIDDEN}, "fails": fails})
}

/// Puts its `card` wherever a handler can put JSON.
async fn spill(op: Op, arguments: Value) -> Result<Value, Error> {
    let card = &arguments["card"];
    op.label("pin", HIDDEN).await?;
    op.step("load", async || Ok(card.clone())).await?;
    op.step("pin", async || Ok(HIDDEN.to_owned())).await?;
    op.call("child", CHILD, card).await?;
    op.log_with(LogLevel::Info, "loaded", card);
    op.emit(json!({"card": card}))?;
    op.post_event("tell", "card.loaded", card).await?;
    let error = |code| Error::new(code, "no luck").with_detail("card", card);
    match (op.attempt(), arguments["fails"] == true) {
        (1, _) => Err(error("UNAVAILABLE")),
        (_, true) => Err(error("DECLINED")),
        _ => Ok(arguments),
    }
}

fn node(db: &Backend) -> Builder<Seen> {
    let node =
        with_flow(posting(db.node()), &Seen::default(), Policy::new().backoff(MS, MS), spill);
    let node = node.operation(CHILD, async |_, it| Ok(it)).function(INLINE, async |_, it| Ok(it));
    node.webhook_events(FLOW, ["card.loaded"]).replay(FLOW)
}

/// What has left the server, by the name of its way out.
#[derive(Default)]
struct Exits(Vec<(&'static str, String)>);

impl Exits {
    /// `shown` is known to have the field, so it has to have its mask.
    #[track_caller]
    fn masked(&mut self, exit: &'static str, shown: impl ToString) {
        let shown = shown.to_string();
        assert!(shown.contains("***"), "{exit} has no mask: {shown}");
        self.0.push((exit, shown));
    }

    fn any(&mut self, exit: &'static str, shown: impl ToString) {
        self.0.push((exit, shown.to_string()));
    }

    fn assert_tight(self) {
        assert_eq!(
            Vec::from_iter(self.0.iter().filter(|it| it.1.contains(HIDDEN))),
            [] as [&(&str, String); 0]
        );
    }
}

/// Runs `spill` under the request that `adjust` makes, and looks at it in every way there is.
async fn look_everywhere(
    service: &Service,
    fails: bool,
    adjust: fn(Draft) -> Draft,
    exits: &mut Exits,
) {
    let (mut inbox, site, mut peer) =
        (Inbox::open(0).await, Site::of(service).await, Peer::of(service).await);
    let (url, mut socket) = (url_of(service).await, site.open(&[]).await);
    socket.subscribe(json!({})).await;
    let bare = || request(FLOW.name(), arguments(fails));
    let keyed = |draft: Draft| draft.with("idempotency", json!({"key": format!("k{fails}")}));
    let posted = keyed(adjust(bare())).with("async", json!({"callback_url": inbox.url}));
    let id = posted
        .with("webhook", json!({"callback_url": inbox.url}))
        .send(service)
        .await
        .operation_id();
    for _ in ["the handler's own event", "the webhook", "the callback"] {
        exits.masked("a post", inbox.json().await);
    }
    loop {
        let event = socket.event().await;
        exits.any("an event over JSON-RPC", &event);
        if event["operation"]["operation_id"] == json!(id)
            && ["completed", "failed"].contains(&event["type"].as_str().unwrap())
        {
            break exits.masked("the last event over JSON-RPC", event);
        }
    }
    exits.masked("status", ask(service, "status", &id).await.0);
    exits.masked("a repeat", keyed(bare()).send(service).await.0);
    for function in ["wait", "logs", "inspect"] {
        exits.masked(function, manage_with(service, function, json!({"operation_id": id})).await.0);
    }
    exits.masked("search", manage_with(service, "search", json!({})).await.0);
    exits.masked(
        "list",
        request("urn:cline:forrst:ext:async:fn:list", json!({})).send(service).await.0,
    );
    for child in children_of(service, &id).await {
        exits.masked(
            "a child",
            manage_with(service, "inspect", json!({"operation_id": child.id})).await.0,
        );
    }
    let status = json!({"jsonrpc": "2.0", "id": 1, "method": "urn:cline:forrst:ext:async:fn:status", "params": {"operation_id": id}});
    exits.masked("JSON-RPC", site.post(&[], status).await);
    exits.any(
        "a task over SLOP",
        peer.task(&format!("/tasks/{id}"), if fails { "failed" } else { "done" }).await,
    );
    exits.masked("the tree over SLOP", peer.query("/", -1).await);
    let http = reqwest::Client::builder().no_proxy().build().unwrap();
    for route in ["", "/events"] {
        let page = http.get(format!("{url}/operations/{id}{route}")).send().await.unwrap();
        exits.masked("a plain route", soon(page.text()).await.unwrap());
    }

    exits.masked("an answer", adjust(bare()).send(service).await.0);
    let mut events = Events::at(&url, adjust(bare())).await;
    while let Some((_, data)) = events.next().await {
        exits.any("a stream", data);
    }
    if fails {
        let again = service.retry(&id).await.unwrap().operation_id;
        ended(service, &again, Status::Failed).await;
        exits.masked("a retry", ask(service, "status", &again).await.0);
    }

    let mut inbox = Inbox::open(0).await;
    service.maintenance(Maintenance::on("a test")).await.unwrap();
    let queued =
        adjust(bare()).with("replay", json!({"callback": {"url": inbox.url}})).send(service).await;
    service.maintenance(Maintenance::off()).await.unwrap();
    exits.masked("the callback of a replay", inbox.json().await);
    let target = json!({"replay_id": queued.data("replay")["replay_id"]});
    exits.masked(
        "the status of a replay",
        request("forrst.replay.status", target).send(service).await.0,
    );
}

async fn what_the_author_has_marked_shows_at_no_exit(db: Backend) {
    let marked = || Redaction::new().mask(["PIN"]);
    let (service, mut exits) = (
        node(&db).redact(FLOW, marked()).redact(INLINE, marked()).start().await.unwrap(),
        Exits::default(),
    );
    for fails in [false, true] {
        look_everywhere(&service, fails, |it| it, &mut exits).await;
    }
    let inline =
        request(INLINE.name(), arguments(false)).with("idempotency", json!({"key": "inline"}));
    exits.masked("an inline answer", inline.send(&service).await.0);
    exits.masked("its repeat", inline.send(&service).await.0);
    let call =
        json!({"jsonrpc": "2.0", "id": 1, "method": INLINE.name(), "params": arguments(false)});
    exits.masked("an inline answer over JSON-RPC", Site::of(&service).await.post(&[], call).await);
    exits.masked(
        "an inline answer over SLOP",
        Peer::of(&service).await.invoke("/", INLINE.name(), arguments(false)).await,
    );
    exits.assert_tight();
    assert_eq!(service.call(FLOW, &arguments(false)).await.unwrap(), arguments(false));
}

async fn what_the_request_has_named_shows_at_no_exit(db: Backend) {
    let (service, mut exits) = (node(&db).start().await.unwrap(), Exits::default());
    for fails in [false, true] {
        look_everywhere(
            &service,
            fails,
            |it| it.with("redact", json!({"fields": ["pin"]})),
            &mut exits,
        )
        .await;
    }
    exits.assert_tight();
    assert!(db.holds(HIDDEN).await);
}

async fn only_those_who_may_are_shown_all(db: Backend) {
    let rules = Redaction::new().mask(["pin"]).visible_to(|it| it.id() == "ann");
    let node = node(&db).redact(FLOW, rules).redact(INLINE, Redaction::new().never_show(["pin"]));
    let service = node.start().await.unwrap();
    let whole =
        |draft: Draft| draft.with("redact", json!({"mode": "none", "purpose": "a dispute"}));
    let reply =
        whole(request(FLOW.name(), arguments(false))).send_as(&service, caller("a/ann")).await;
    assert_eq!(reply.result(), &arguments(false));
    let id = &found(&service, |it| it.function = Some(FLOW.name().into())).await[0].id;
    let status = || request("urn:cline:forrst:ext:async:fn:status", json!({"operation_id": id}));
    for (draft, who, pin) in [
        (status(), "a/ann", "***"),
        (whole(status()), "a/ann", HIDDEN),
        (status(), "a/admin", "***"),
    ] {
        assert_eq!(
            draft.send_as(&service, caller(who)).await.result()["result"]["card"]["pin"],
            pin
        );
    }
    for (draft, who, expected) in [
        (status(), "a/admin", "FORBIDDEN"),
        (request(FLOW.name(), arguments(false)), "a/bob", "FORBIDDEN"),
        (request(INLINE.name(), arguments(false)), "a/ann", "FORBIDDEN"),
        (request(INLINE.name(), arguments(false)), "a/admin", "REDACTION_REQUIRED"),
    ] {
        let reply = whole(draft).send_as(&service, caller(who)).await;
        assert_eq!(
            (code(&reply), &reply.data("redact")["policy"]),
            (expected, &json!("access_denied")),
            "{who}"
        );
    }
    assert_eq!(found(&service, |it| it.function = Some(FLOW.name().into())).await.len(), 1);

    // An admin may ask these for unmasked data, and the function's own rules still hold in what they read.
    let (child, mut exits) = (&children_of(&service, id).await[0].id, Exits::default());
    for (function, arguments) in
        [("search", json!({})), ("inspect", json!({"operation_id": child}))]
    {
        let draft =
            whole(request(&format!("urn:rust:forrst:ext:operations:fn:{function}"), arguments));
        exits.masked(function, draft.send_as(&service, caller("a/admin")).await.result());
    }
    exits.assert_tight();
}

async fn a_stream_a_message_and_a_schedule_are_masked_as_asked(db: Backend) {
    const WAIT: Function<Value, Value> = Function::new("test.wait", "1.0.0");
    let wait = async |op: Op, _| {
        op.step("card", async || Ok(json!({"number": HIDDEN}))).await?;
        op.wait_for("first", MessageType::<Value>::new("pin")).await?;
        op.wait_for("second", MessageType::<Value>::new("card")).await?;
        Ok(Value::Null)
    };
    let node =
        node(&db).operation(WAIT, wait).redact(WAIT, Redaction::new().mask(["pin", "card.number"]));
    let (service, mut exits) = (node.start().await.unwrap(), Exits::default());

    let keyed =
        request(CHILD.name(), json!({"email": HIDDEN})).with("idempotency", json!({"key": "k"}));
    assert_eq!(keyed.send(&service).await.result()["email"], HIDDEN);
    let mut events = Events::of(&service, keyed.with("redact", json!({}))).await;
    events.expect("data").await;
    exits.masked("the stream of a repeat", events.expect("done").await);
    assert_eq!(
        Reply(events.expect("complete").await).data("redact")["redacted_fields"],
        json!(["email"])
    );

    let id = service.submit(WAIT, &Value::Null).await.unwrap();
    for (kind, body) in [("card", json!({"number": HIDDEN})), ("pin", json!(HIDDEN))] {
        manage_with(&service, "send", json!({"operation_id": id, "type": kind, "body": body}))
            .await
            .result();
        exits.masked(
            "the mailbox",
            manage_with(&service, "inspect", json!({"operation_id": id})).await.0,
        );
    }
    ended(&service, &id, Status::Completed).await;
    exits.masked("the steps", ask(&service, "status", &id).await.0);

    let set = async |arguments: Value| {
        let schedule = json!({"name": "s", "function": WAIT.name(), "cron": "@yearly", "arguments": arguments});
        manage_with(&service, "set-schedule", schedule).await
    };
    exits.masked("a new schedule", set(json!({"pin": HIDDEN, "n": 1})).await.result());
    exits.masked("the schedules", manage_with(&service, "schedules", json!({})).await.result());
    set(json!({"n": 1, "pin": "***"})).await.result();
    assert_eq!(code(&set(json!({"n": 2, "pin": "***"})).await), "INVALID_ARGUMENTS");
    assert!(db.texts("SELECT definition FROM {schedules}").await[0].contains(HIDDEN));
    exits.assert_tight();
}
