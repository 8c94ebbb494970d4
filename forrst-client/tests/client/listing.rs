//! The list and its pages.

use forrst_client::{Error, Filter, List, Status};
use futures_util::StreamExt;
use serde_json::{Value, json};

use crate::mock::*;

fn listed(ids: &[&str], cursor: Value) -> Reply {
    let items: Vec<_> = ids.iter().map(|id| json!({"id": id, "status": "pending"})).collect();
    ok(json!({"operations": items, "next_cursor": cursor}))
}

async fn ids(list: List) -> Vec<String> {
    let name = |item: Result<forrst_client::ListItem, Error>| match item {
        Ok(item) => item.id.to_string(),
        Err(error) => error.to_string(),
    };
    list.map(name).collect().await
}

#[tokio::test]
async fn the_list_pages_itself_through_empty_pages_and_faults_and_keeps_its_filters() {
    let mock = Mock::script([
        listed(&["a", "b"], json!("c1")),
        listed(&[], json!("c2")),
        page(503, "down"),
        listed(&["c"], Value::Null),
    ]);
    let list = mock.client().list().status(Status::Pending).function("test.work").page_size(2);
    assert_eq!(ids(list).await, ["a", "b", "c"]);
    let arguments = mock.each(|seen| seen.body["call"]["arguments"].clone());
    assert_eq!(arguments[0], json!({"status": "pending", "function": "test.work", "limit": 2}));
    let last = json!({"status": "pending", "function": "test.work", "limit": 2, "cursor": "c2"});
    assert_eq!(arguments[3], last);
}

#[tokio::test]
async fn a_page_is_fetched_only_when_it_is_needed() {
    let mock = Mock::script([listed(&["a", "b"], json!("c1"))]);
    let list = mock.client().list().status(Status::Failed).status(Status::Pending);
    assert_eq!(list.take(2).count().await, 2);
    let filters = mock.each(|seen| seen.body["call"]["arguments"].clone());
    assert_eq!(filters, [json!({"status": ["pending", "failed"]})]);
}

#[tokio::test]
async fn a_page_without_a_cursor_is_the_last() {
    let only =
        ok(json!({"operations": [{"operation_id": "a", "status": "failed", "version": "1"}]}));
    assert_eq!(ids(Mock::script([only]).client().list()).await, ["a"]);
}

#[tokio::test]
async fn a_cursor_that_comes_again_ends_the_list_with_an_error() {
    let circle = [("a", "c1"), ("b", "c2"), ("a", "c1"), ("b", "c2")];
    let mock = Mock::script(circle.map(|(id, cursor)| listed(&[id], json!(cursor))));
    let items = ids(mock.client().list()).await;
    assert!(matches!(&items[..], [_, _, last] if last.contains("repeats a cursor")), "{items:?}");
}

#[tokio::test]
async fn a_search_keeps_its_filter_on_every_page() {
    let mock = Mock::script([listed(&["a"], json!("c1")), listed(&["b"], Value::Null)]);
    let mut filter = Filter::default();
    filter.labels.insert("order".into(), "4711".into());
    filter.parent_id = Some("op_1".into());
    assert_eq!(ids(mock.client().search(filter).status(Status::Failed)).await, ["a", "b"]);
    assert_eq!(mock.functions(), ["urn:rust:forrst:ext:operations:fn:search"; 2]);
    assert_eq!(
        mock.seen()[1].body["call"]["arguments"],
        json!({"labels": {"order": "4711"}, "parent_id": "op_1", "status": "failed", "cursor": "c1"})
    );
}
