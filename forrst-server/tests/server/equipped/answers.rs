//! The extensions that shape an answer, asked for and read through the client's types.

use forrst_client::{
    Client, Error as Failure,
    extension::{
        CachingData, CachingOptions, DeprecationData, Locale, LocaleOptions, LockData, LockOptions,
        RateLimitData, RateLimitOptions, RedactOptions, SimulationOptions,
    },
    query::{Direction, Document, Operator, PageInfo, QueryOptions, Resource},
};
use forrst_server::{
    Caching, Call, Deprecation, Preview, QueryRules, RateLimit, Redaction, Scenario,
};

use super::*;
use crate::support::jobs::in_memory;

on_each_store!(an_operation_keeps_its_locale_and_its_query_for_the_node_that_runs_it);

const LIST: Function<Value, Document> = Function::new("test.list", "1.0.0");

fn echo() -> Builder {
    in_memory().function(INLINE, async |_, it| Ok(it)).operation(FLOW, async |_, it| Ok(it))
}

async fn client_of(node: Builder) -> Client {
    Client::new(url_of(&node.start().await.unwrap()).await).unwrap()
}

#[tokio::test]
async fn a_cached_answer_is_not_taken_for_a_null_result_and_its_tag_hides_nothing() {
    let client = client_of(
        echo().caching(INLINE, Caching::new()).redact(INLINE, Redaction::new().mask(["pin"])),
    )
    .await;
    let first =
        client.call(INLINE, &json!({"pin": 1})).with(CachingOptions::default()).answer().await;
    let tag =
        CachingOptions::if_none_match(format!("W/{}", first.data::<CachingData>().unwrap().etag));
    assert!(!first.is_cached());
    // A tag of the whole result would let a caller try out pins.
    let again = client.call(INLINE, &json!({"pin": 2})).with(tag.clone()).answer().await;
    assert!(again.is_cached() && matches!(again.result(), Err(Failure::Decode { .. })));
    assert_eq!(
        client.call(INLINE, &json!({"n": 2})).with(tag.clone()).await.unwrap(),
        json!({"n": 2})
    );
    let refusal = client.call(FLOW, &json!({})).with(tag).await.unwrap_err();
    assert_eq!(refusal.code().unwrap().as_str(), "EXTENSION_NOT_APPLICABLE");
}

#[tokio::test]
async fn a_refusal_has_its_data_and_a_held_lock_is_not_tried_again() {
    let client = client_of(echo().rate_limit(INLINE, RateLimit::global(3, HOUR))).await;
    let call = || {
        client
            .call(INLINE, &json!({}))
            .with(LockOptions::new("k", HOUR).keep("me"))
            .with(RateLimitOptions::default())
    };
    assert!(call().answer().await.data::<LockData>().unwrap().acquired);
    let refused = call().idempotency_key("so that a retry would be safe").answer().await;
    assert_eq!(refused.data::<RateLimitData>().unwrap().usage.unwrap().remaining, 1);
    assert!(!refused.data::<LockData>().unwrap().acquired);
    assert_eq!(refused.result().unwrap_err().code().unwrap().as_str(), "LOCK_ACQUISITION_FAILED");
    let too_long =
        client.call(INLINE, &json!({})).with(LockOptions::new("k", HOUR).block(300 * SECOND)).await;
    assert!(too_long.unwrap_err().to_string().contains("transport_timeout"));
}

#[tokio::test]
async fn only_a_call_that_gives_a_deprecated_argument_is_warned_of_it() {
    let node = echo().deprecate(FLOW, Deprecation::argument("page.size", "Use limit"));
    let client =
        client_of(node.deprecate(FLOW, Deprecation::version("Use 2.0.0").sunset("2020-01-01")))
            .await;
    for (arguments, expected) in [
        (json!({"page": {}}), &["test.flow@1.0.0"][..]),
        (json!({"page": {"size": 3}}), &["test.flow:arguments.page.size", "test.flow@1.0.0"]),
    ] {
        let handle = client.start(FLOW, &arguments).await.unwrap();
        let warnings = handle.data::<DeprecationData>().unwrap().warnings;
        assert_eq!(Vec::from_iter(warnings.iter().map(|it| &*it.target)), expected);
        assert_eq!(handle.wait().await.unwrap(), arguments);
    }
}

#[tokio::test]
async fn an_operation_is_previewed_and_simulated_inline() {
    let preview = async |_: Call, it: Value| match it["id"].as_u64() {
        Some(id) => {
            Ok(Preview::default().affects("delete", "user", id).diff(json!({"pin": 1, "id": id})))
        }
        None => Err(Error::new("NOT_FOUND", "no such user")),
    };
    let node = echo().preview(FLOW, preview).redact(FLOW, Redaction::new().mask(["pin"]));
    let client =
        client_of(node.scenario(FLOW, Scenario::returning("usual", &json!({"pin": 2})))).await;
    let preview = client.call(FLOW, &json!({"id": 7})).dry_run().await.unwrap();
    assert_eq!(
        (preview.valid, preview.diff.unwrap().parse::<Value>().unwrap()),
        (true, json!({"pin": "***", "id": 7}))
    );
    let preview = client.call(FLOW, &json!({})).dry_run().await.unwrap();
    assert_eq!((preview.valid, &*preview.validation_errors[0].code), (false, "NOT_FOUND"));
    assert_eq!(
        client.call(FLOW, &json!({})).with(SimulationOptions::default()).await.unwrap(),
        json!({"pin": "***"})
    );
    assert_eq!(client.stats().await.unwrap().functions.len(), 0);
}

#[tokio::test]
async fn the_polls_of_a_call_ask_for_its_mode_of_redaction_too() {
    let client = client_of(echo().redact(FLOW, Redaction::new().mask(["pin"]))).await;
    let (arguments, whole) = (json!({"pin": 1}), RedactOptions::unmasked("a dispute"));
    let handle = client.start(FLOW, &arguments).with(whole.clone()).await.unwrap();
    assert_eq!(handle.wait().await.unwrap(), arguments);
    let attached = client.attach(FLOW, handle.id());
    assert_eq!(attached.wait().await.unwrap(), json!({"pin": "***"}));
    assert_eq!(attached.redact(&whole).wait().await.unwrap(), arguments);
}

async fn an_operation_keeps_its_locale_and_its_query_for_the_node_that_runs_it(db: Backend) {
    let list = async |op: Operation, _| {
        let language = &op.locale().unwrap().language;
        let rows = (1..=9)
            .map(|id| Resource::new("row", id, json!({"odd": id % 2 == 1, "language": language})));
        op.query()?.run(&Vec::from_iter(rows), &[])
    };
    let rules = QueryRules::new().filters("self", ["odd"]).sorts(["id"]);
    let node =
        || db.node().operation(LIST, list).query(LIST, rules.clone()).languages(LIST, ["en", "de"]);
    let (client, _worker) = (client_of(node().workers(0)).await, node().start().await.unwrap());
    let mut query = QueryOptions::default()
        .filter("odd", Operator::Equals, true)
        .sort("id", Direction::Desc)
        .limit(2);
    let mut seen = Vec::new();
    loop {
        let answer = client
            .call(LIST, &json!({}))
            .with(query.clone())
            .with(LocaleOptions::new("DE-ch"))
            .answer()
            .await;
        assert!(answer.data::<Locale>().unwrap().fallback_used);
        let page = answer.result().unwrap();
        seen.extend(
            page.data
                .as_slice()
                .iter()
                .map(|it| format!("{}{}", it.id, it.attributes["language"].as_str().unwrap())),
        );
        let Some(PageInfo::Cursor { next_cursor: Some(cursor), .. }) = page.pagination() else {
            break;
        };
        query = query.cursor(cursor);
    }
    assert_eq!(seen, ["9de", "7de", "5de", "3de", "1de"]);
}
