//! The entry point for message queues. The example `rabbitmq` tries it with a real broker.

use forrst_server::{Call, Caller, Delivered, Delivery, ErrorCode, Settlement, Timestamp};
use serde_json::json;

use crate::support::{Draft, Reply, flows::*, jobs::in_memory, request, soon};

const FACTS: Function<Value, Value> = Function::new("test.facts", "1.0.0");

async fn facts(call: Call, asked: Value) -> Result<Value, Error> {
    if let Some(code) = asked["fail"].as_str() {
        return Err(Error::new(code, "as asked").retry_after(7 * SECOND));
    }
    let (caller, trace) =
        (call.caller().map(|it| it.id().to_owned()), call.trace().map(|it| &it.trace_id));
    Ok(json!([caller, trace, call.time_left().map(|it| it.as_secs().div_ceil(100))]))
}

async fn flow(op: Op, _: Value) -> Result<Value, Error> {
    Ok(json!(op.wait_for("note", NOTE).await?.body))
}

async fn start(node: Builder) -> Service {
    with_flow(node.node("first").function(FACTS, facts), &Seen::default(), Policy::new(), flow)
        .start()
        .await
        .unwrap()
}

fn message(Draft(mut request): Draft, fill: impl FnOnce(&mut Delivery)) -> Delivery {
    let mut it = Delivery::default();
    request["id"] = "in-body".into();
    it.body = request.to_string().into();
    (it.reply_to, it.correlation_id) = (Some("replies".into()), Some("in-properties".into()));
    fill(&mut it);
    it
}

fn response(delivered: &Delivered) -> Reply {
    Reply(serde_json::from_slice(&delivered.reply.as_ref().unwrap().body).unwrap())
}

fn from_now(seconds: i64) -> Option<Timestamp> {
    Some(Timestamp::from_unix_millis(Timestamp::now().unix_millis() + seconds * 1000))
}

#[tokio::test]
async fn properties_fill_in_what_the_body_leaves_out_and_the_body_wins() {
    let service = start(in_memory()).await;
    let properties = |it: &mut Delivery| {
        (it.caller, it.trace_id, it.expires_at) =
            (Some("header".into()), Some("t-header".into()), from_now(100));
        it.content_type = Some("Application/JSON; charset=utf-8".into());
    };
    let plain = service.deliver(message(request(FACTS.name(), json!({})), properties)).await;
    assert_eq!(
        (response(&plain).result(), plain.settlement),
        (&json!(["header", "t-header", 1]), Settlement::Acknowledge)
    );
    let reply = plain.reply.unwrap();
    assert_eq!(
        (&*reply.to, reply.correlation_id.as_deref(), reply.node.as_deref()),
        ("replies", Some("in-body"), Some("first"))
    );

    let mut own =
        request(FACTS.name(), json!({})).with("deadline", json!({"value": 300, "unit": "second"}));
    own.0["context"] = json!({"caller": "body", "trace_id": "t-body"});
    assert_eq!(
        response(&service.deliver(message(own, properties)).await).result(),
        &json!(["body", "t-body", 3])
    );
}

#[tokio::test]
async fn what_has_expired_or_cannot_be_read_starts_nothing_and_goes_to_the_dead_letters() {
    let service = start(in_memory()).await;
    type Spoil = fn(&mut Delivery);
    let cases: [(Spoil, _, _); 4] = [
        (|it| it.expires_at = from_now(-1), "DEADLINE_EXCEEDED", "in-body"),
        (|it| it.body = "{".into(), "PARSE_ERROR", "in-properties"),
        (|it| it.body = vec![b' '; (1 << 20) + 1].into(), "INVALID_REQUEST", "in-properties"),
        (|it| it.content_type = Some("text/plain".into()), "INVALID_REQUEST", "in-properties"),
    ];
    for (spoil, code, id) in cases {
        let delivered = service
            .deliver(message(request(FLOW.name(), json!({})).preferring_async(), spoil))
            .await;
        assert_eq!(
            (response(&delivered).fault().0, delivered.settlement),
            (code, Settlement::DeadLetter)
        );
        assert_eq!(delivered.reply.unwrap().correlation_id.unwrap(), id);
    }
    assert!(service.counts().await.unwrap().is_empty());
}

#[tokio::test]
async fn a_busy_service_has_the_message_come_again_five_times_in_all_and_other_failures_are_answers()
 {
    let service = start(in_memory()).await;
    let failing = async |code: &str, earlier| {
        service
            .deliver(message(request(FACTS.name(), json!({"fail": code})), |it| {
                it.earlier_deliveries = earlier
            }))
            .await
    };
    let again = failing("UNAVAILABLE", 3).await;
    assert_eq!((again.reply.is_none(), again.settlement), (true, Settlement::Requeue(7 * SECOND)));
    for (code, earlier, settlement) in
        [("UNAVAILABLE", 4, Settlement::DeadLetter), ("NO_STOCK", 0, Settlement::Acknowledge)]
    {
        let last = failing(code, earlier).await;
        assert_eq!((response(&last).fault().0, last.settlement), (code, settlement));
    }
    let streamed = request(FLOW.name(), json!({})).with("stream", json!({"accept": true}));
    assert_eq!(
        response(&service.deliver(message(streamed, |_| ())).await).fault().0,
        "EXTENSION_NOT_APPLICABLE"
    );
}

#[tokio::test]
async fn without_a_reply_address_an_operation_is_stored_and_not_awaited() {
    let service = start(in_memory().sync_wait(DAY)).await;
    let delivered =
        soon(service.deliver(message(request(FLOW.name(), json!({})), |it| it.reply_to = None)))
            .await;
    assert_eq!((delivered.reply.is_none(), delivered.settlement), (true, Settlement::Acknowledge));
    assert_eq!(found(&service, |_| ()).await.len(), 1);
}

#[tokio::test]
async fn with_an_authenticator_only_the_brokers_word_names_the_caller() {
    let service = start(in_memory().authenticate(async |_| Ok(Caller::new("anybody")))).await;
    let claimed = |sender: Option<&str>| {
        message(request(FACTS.name(), json!({})), |it| {
            (it.caller, it.sender) = (Some("admin".into()), sender.map(Caller::new))
        })
    };
    assert_eq!(
        response(&service.deliver(claimed(None)).await).fault().0,
        ErrorCode::Unauthorized.as_str()
    );
    assert_eq!(response(&service.deliver(claimed(Some("ann"))).await).result()[0], "ann");
}
