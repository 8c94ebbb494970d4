//! Handles: logs, messages, kill, retry and delete.

use forrst_client::{Error, LogItem, Logs, MessageType};
use futures_util::{StreamExt, TryStreamExt};
use serde_json::{Value, json};

use crate::mock::*;

fn entries(seqs: &[u64], next: u64, dropped: u64) -> Reply {
    let entry = |seq| {
        json!({"seq": seq, "at": "2024-01-15T10:31:23Z", "level": "info", "source": "handler",
               "text": ""})
    };
    let entries: Vec<_> = seqs.iter().map(entry).collect();
    ok(json!({"entries": entries, "next": next, "dropped": dropped}))
}

async fn read(logs: Logs) -> Vec<String> {
    let shown = logs.map_ok(|item| match item {
        LogItem::Entry(entry) => entry.seq.to_string(),
        LogItem::Dropped(count) => format!("{count} dropped"),
    });
    shown.try_collect().await.unwrap()
}

fn argument(name: &'static str) -> impl Fn(&Seen) -> Value {
    move |seen| seen.body["call"]["arguments"][name].clone()
}

#[tokio::test]
async fn a_log_is_read_page_after_page_and_gaps_are_reported_in_place() {
    let mock = Mock::script([entries(&[4, 5], 5, 3), entries(&[7], 7, 1)]);
    let logs = mock.client().attach(WORK, "op_1").logs().page_size(2);
    assert_eq!(read(logs).await, ["3 dropped", "4", "5", "1 dropped", "7"]);
    assert_eq!(mock.each(argument("after")), [0, 5]);
}

#[tokio::test]
async fn a_tail_is_asked_for_once_and_gives_no_more_than_its_length() {
    let mock = Mock::script([entries(&[8, 9], 9, 0), entries(&[10, 11], 11, 0)]);
    let logs = mock.client().attach(WORK, "op_1").logs().tail(3).page_size(2);
    assert_eq!(read(logs).await, ["8", "9", "10"]);
    assert_eq!(mock.each(argument("tail")), [json!(3), Value::Null]);
}

#[tokio::test]
async fn a_page_says_where_the_next_begins() {
    let mock = Mock::script([entries(&[6], 6, 0)]);
    let page = mock.client().attach(WORK, "op_1").logs().after(5).page().await.unwrap();
    assert_eq!((page.entries.len(), page.next), (1, 6));
    assert_eq!(mock.each(argument("after")), [5]);
}

#[tokio::test]
async fn a_log_that_does_not_advance_ends_in_an_error() {
    let client = Mock::new(|_| entries(&[1], 1, 0)).client();
    let items: Vec<_> = client.attach(WORK, "op_1").logs().page_size(1).collect().await;
    assert!(matches!(items[..], [Ok(_), Err(Error::Protocol { .. })]), "{items:?}");
}

/// Says that the operation has `status`, and only then gives the pages of `late` in turn.
fn ended(status: &'static str, late: Vec<Reply>) -> Mock {
    let state = parking_lot::Mutex::new((false, late.into_iter()));
    Mock::new(move |seen| {
        let (has_ended, late) = &mut *state.lock();
        if seen.function() == STATUS {
            *has_ended = true;
            return record(status, json!({}));
        }
        let nothing = || entries(&[], argument("after")(seen).as_u64().unwrap(), 0);
        has_ended.then(|| late.next()).flatten().unwrap_or_else(nothing)
    })
}

#[tokio::test]
async fn following_reads_to_the_end_after_the_operation_has_ended_and_through_faults() {
    let mock = ended("failed", vec![reset(), entries(&[1], 1, 0)]);
    let client = mock.builder().max_retries(0).build().unwrap();
    assert_eq!(read(client.attach(WORK, "op_1").logs().follow(true)).await, ["1"]);
}

#[tokio::test]
async fn following_waits_for_a_cancelled_handlers_last_words() {
    let mock = ended("cancelled", vec![entries(&[], 0, 0), entries(&[1], 1, 0)]);
    assert_eq!(read(mock.client().attach(WORK, "op_1").logs().follow(true)).await, ["1"]);
}

#[tokio::test]
async fn a_message_or_a_retry_that_may_have_arrived_is_never_repeated_without_atomic_keys() {
    for fault in [reset(), page(502, "Bad Gateway"), refuse("UNAVAILABLE")] {
        for capabilities in [released(), refuse("FUNCTION_NOT_FOUND")] {
            let mock = Mock::script([capabilities, fault.clone(), fault.clone()]);
            let handle = mock.client().attach(WORK, "op_1");
            handle.send("approve", &()).await.unwrap_err();
            handle.retry().await.unwrap_err();
            assert_eq!(mock.functions()[0], CAPABILITIES);
            assert_eq!(mock.each(Seen::declared), [""; 3]);
        }
    }
}

#[tokio::test]
async fn with_atomic_keys_each_message_and_retry_is_repeated_under_a_key_of_its_own() {
    const VERDICT: MessageType<bool> = MessageType::new("verdict");
    let (sent, new) = (ok(json!({"seq": 1})), ok(json!({"operation_id": "op_2"})));
    let mock = Mock::script([current(), reset(), sent.clone(), sent, page(502, "down"), new]);
    let handle = mock.client().attach(WORK, "op_1");
    for _ in 0..2 {
        handle.send_message(VERDICT, &true).await.unwrap();
    }
    assert_eq!(handle.retry().await.unwrap().id().as_str(), "op_2");
    let message = json!({"operation_id": "op_1", "type": "verdict", "body": true});
    assert_eq!(mock.seen()[2].body["call"]["arguments"], message);

    let keys = mock.each(|seen| seen.options(IDEMPOTENCY)["key"].take());
    assert!(keys[1..].iter().all(Value::is_string), "{keys:?}");
    assert_eq!((&keys[1], &keys[4]), (&keys[2], &keys[5]));
    assert!(keys[2] != keys[3] && keys[3] != keys[4], "{keys:?}");
}

#[tokio::test]
async fn without_automatic_keys_a_message_is_one_request() {
    let mock = Mock::script([reset()]);
    let client = mock.builder().automatic_keys(false).build().unwrap();
    client.attach(WORK, "op_1").send("approve", &()).await.unwrap_err();
    assert_eq!(mock.each(argument("type")), ["approve"]);
    assert_eq!(mock.each(Seen::declared), [""]);
}

#[tokio::test]
async fn a_fresh_retry_never_reaches_a_server_that_would_copy_the_steps() {
    let new = || ok(json!({"operation_id": "op_2"}));
    let mock = Mock::script([current(), new(), new()]);
    let handle = mock.client().attach(WORK, "op_1");
    handle.retry_fresh().await.unwrap();
    handle.retry().await.unwrap();
    assert_eq!(mock.each(argument("fresh"))[1..], [json!(true), Value::Null]);

    let mock = Mock::script([released()]);
    let error = mock.client().attach(WORK, "op_1").retry_fresh().await.unwrap_err();
    assert!(error.to_string().contains("cannot retry afresh"), "{error}");
    assert_eq!(mock.functions(), [CAPABILITIES]);
}

#[tokio::test]
async fn a_message_that_was_turned_away_is_sent_again() {
    let mock = Mock::script([released(), refuse("RATE_LIMITED"), ok(json!({"seq": 4}))]);
    let handle = mock.client().attach(WORK, "op_1");
    let sending = tokio::spawn(async move { handle.send("approve", &[1, 2]).await });
    assert_eq!(sending.await.unwrap().unwrap().seq, 4);
    let arguments = json!({"operation_id": "op_1", "type": "approve", "body": [1, 2]});
    assert_eq!(mock.seen()[2].body["call"]["arguments"], arguments);
}

#[tokio::test]
async fn a_kill_or_a_delete_whose_answer_was_lost_succeeds() {
    let cancelled = error("ASYNC_CANNOT_CANCEL", json!({"status": "cancelled"}));
    let gone = || refuse("ASYNC_OPERATION_NOT_FOUND");
    let mock = Mock::script([reset(), cancelled, reset(), gone(), gone()]);
    let handle = mock.client().attach(WORK, "op_1");
    handle.kill().await.unwrap();
    assert_eq!(mock.functions()[0], "urn:rust:forrst:ext:operations:fn:kill");
    handle.delete().await.unwrap();
    assert_eq!(*handle.delete().await.unwrap_err().code().unwrap(), "ASYNC_OPERATION_NOT_FOUND");
}
