//! Mutated query options and cursors.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use forrst_core::{
    ErrorCode,
    query::{Document, Identifier, PageInfo, QueryOptions, Resource},
};
use forrst_testkit::fuzz::{self, Parser};
use serde_json::{Value, json};

use super::rules::QueryRules;
use crate::model::{Position, Query};

const ATTRIBUTES: [&str; 4] = ["id", "status", "total", "created_at"];
const OPTIONS: [&str; 4] = [
    r#"{"filters":{"self":[{"attribute":"status","operator":"like","value":"%p%n"},
        {"attribute":"total","operator":"between","value":[1,2.5],"boolean":"or"}]},
        "sorts":[{"attribute":"total","direction":"desc"}],"pagination":{"limit":2}}"#,
    r#"{"filters":{"next":[{"attribute":"id","operator":"not_in","value":[9,"10"]}]},
        "fields":{"self":["status"]},"relationships":["next.next"],"pagination":{"offset":1}}"#,
    r#"{"filters":[{"attribute":"created_at","operator":"greater_than","value":"2030-01-02T00:00:00Z"}],
        "sorts":{"self":[{"attribute":"status"},{"attribute":"id","direction":"asc"}]},"fields":[]}"#,
    r#"{"pagination":{"limit":3,"after_id":"8","before_id":"x","since":"2030-01-01T00:00:00+01:00"}}"#,
];

fn checked(text: &str) -> Option<Query> {
    let rules = QueryRules::new()
        .filters("self", ATTRIBUTES)
        .sorts(ATTRIBUTES)
        .fields("self", ATTRIBUTES)
        .relationships(["next.next"])
        .filters("next", ["id"]);
    let options: QueryOptions = serde_json::from_str(text).ok()?;
    let query = rules.check(options, "/options".into());
    query.inspect_err(|error| assert_eq!(error.code, ErrorCode::InvalidArguments)).ok()
}

fn resources() -> Vec<Resource> {
    let totals =
        [json!(1), json!(2.5), Value::Null, json!(u64::MAX), json!("2"), json!(1), json!([])];
    let resource = |(total, id): (Value, usize)| {
        let (status, at) = (["open", "é", "paid"][id % 3], format!("2030-01-{id:02}T00:00:00Z"));
        Resource::new("order", id, json!({"status": status, "total": total, "created_at": at}))
            .to_one("next", Some(Identifier::new("order", id + 1)))
    };
    totals.into_iter().zip(7..).map(resource).collect()
}

fn ids(page: &Document) -> Vec<String> {
    page.data.as_slice().iter().map(|it| it.id.clone()).collect()
}

fn next_cursor(page: &Document) -> Option<String> {
    let Some(PageInfo::Cursor { next_cursor, .. }) = page.pagination() else { panic!() };
    next_cursor.clone()
}

#[test]
fn fuzz_queries_and_cursors() {
    let all = resources();
    let run =
        |query: &Query, limit, position| Query { limit, position, ..query.clone() }.run(&all, &[]);
    let whole = |query: &Query| ids(&run(query, 100, Position::Offset(0)).unwrap());

    let options = |text: &str| {
        let Some(query) = checked(text) else { return false };
        let filtered = query.filters.values().flatten().map(|it| &it.attribute);
        let mut named = filtered.chain(query.sorts.iter().map(|it| &it.attribute));
        assert!(named.all(|it| ATTRIBUTES.contains(&&**it)) && (1..=100).contains(&query.limit));
        let (expected, mut walked, mut cursor) = (whole(&query), Vec::new(), None);
        match query.run(&all, &[]).map(|page| ids(&page)) {
            Ok(page) => {
                assert!(page.len() as u64 <= query.limit);
                let mut rest = expected.iter();
                assert!(page.iter().all(|id| rest.any(|it| it == id)), "{page:?}");
            }
            Err(_) => assert!(matches!(query.position, Position::Cursor(Some(_)))),
        }
        while walked.len() <= all.len() {
            let page = run(&query, 3, Position::Cursor(cursor)).unwrap();
            walked.extend(ids(&page));
            cursor = next_cursor(&page);
            if cursor.is_none() {
                break;
            }
        }
        assert_eq!(walked, expected);
        true
    };

    let sorted = checked(r#"{"sorts":[{"attribute":"total"},{"attribute":"status"}]}"#).unwrap();
    let real = next_cursor(&run(&sorted, 2, Position::Cursor(None)).unwrap()).unwrap();
    let real = String::from_utf8(URL_SAFE_NO_PAD.decode(real).unwrap()).unwrap();
    let (cursors, order) = ([real.replace("false", "true"), real], whole(&sorted));
    // Wherever a cursor points, its page is a stretch of the order.
    let cursor =
        |json: &[u8]| match run(&sorted, 2, Position::Cursor(Some(URL_SAFE_NO_PAD.encode(json)))) {
            Ok(page) => {
                let page = ids(&page);
                assert!(page.is_empty() || order.windows(page.len()).any(|it| it == page));
                assert!(page.len() <= 2);
                true
            }
            Err(error) => {
                assert_eq!(error.publish().code, ErrorCode::InvalidArguments);
                false
            }
        };
    fuzz::run([
        Parser::of_text("query options", &OPTIONS, options).cases(1000),
        Parser::of_bytes("query cursors", &cursors, cursor).cases(1000),
    ]);
}
