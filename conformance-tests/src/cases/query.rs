//! The query extension, on 100 items whose `number` is their id, in 10 groups of ten.

use std::collections::BTreeSet;

use forrst_core::system::DESCRIBE;
use serde_json::{Value, json};

use super::system::ask;
use crate::{
    case::{Check, cases, skip},
    exchange::Exchange,
    forms::items,
    session::Session,
    shape::{COUNT, LIST, NAME, OBJECT, SWITCH, Shape, shape},
};

cases! {
    "query/document": ["QUERY-001", "QUERY-002"] => document,
    "query/describe": ["QUERY-003"] => describe,
    "query/operators": ["QUERY-004"] => operators,
    "query/booleans": ["QUERY-005"] => booleans,
    "query/order": ["QUERY-006", "QUERY-007"] => order,
    "query/fields": ["QUERY-008"] => fields,
    "query/relationships": ["QUERY-009", "QUERY-010"] => relationships,
    "query/offset": ["QUERY-011"] => offset,
    "query/cursor": ["QUERY-012"] => cursor,
    "query/keyset": ["QUERY-013"] => keyset,
    "query/not-allowed": ["QUERY-014", "QUERY-015"] => not_allowed,
    "query/large-limit": ["QUERY-016"] => large_limit,
}

const QUERY: &str = "query";

async fn query(session: &Session, options: Value) -> Check<Exchange<'_>> {
    session.test_call_with(("items", json!({})), QUERY, options)?.send().await
}

fn rising() -> Value {
    json!([{"attribute": "number", "direction": "asc"}])
}

fn number(operator: &str, value: Value) -> Value {
    json!({"attribute": "number", "operator": operator, "value": value})
}

async fn filtered(session: &Session, conditions: Value) -> Check<Exchange<'_>> {
    query(
        session,
        json!({"filters": {"self": conditions}, "sorts": rising(), "pagination": {"limit": 100}}),
    )
    .await
}

/// A page in the order of `number`, or a skip if the function does not have that style.
async fn page(session: &Session, pagination: Value) -> Check<Exchange<'_>> {
    let answer = query(session, json!({"sorts": rising(), "pagination": pagination})).await?;
    match answer.has_error("INVALID_ARGUMENTS") {
        true => skip(format!("conformance.items does not take the page {pagination}")),
        false => Ok(answer),
    }
}

fn ids_in(list: &Value) -> Vec<u32> {
    items(list)
        .iter()
        .map(|it| it["id"].as_str().and_then(|it| it.parse().ok()).unwrap_or(0))
        .collect()
}

fn require_ids(
    answer: &Exchange<'_>,
    requirement: &'static str,
    expected: impl IntoIterator<Item = u32>,
) -> Check {
    let expected = Vec::from_iter(expected);
    let holds = ids_in(&answer.require_result(requirement)?["data"]) == expected;
    answer.require(requirement, holds, format!("the ids {expected:?}"))
}

fn paging<'a>(answer: &'a Exchange<'_>) -> &'a Value {
    &answer.json["result"]["meta"]["pagination"]
}

fn paged<'a>(answer: &'a Exchange<'_>) -> Shape<'a> {
    shape("meta.pagination", paging(answer))
}

async fn document(session: &Session) -> Check {
    let answer = query(session, json!({})).await?;
    let result = answer.returned().has("data", LIST);
    let result = result.each("data", |it| {
        it.is(json!({"type": "item"})).has("id", NAME).has("attributes", OBJECT)
    });
    answer.require_fit("QUERY-001", result)?;
    let known = ["filtering", "sorting", "pagination", "relationships", "sparse_fieldsets"];
    let listed = items(&answer.data(QUERY)["capabilities"]);
    // PHP lists those that the request has used, which here are none.
    let holds = answer.data(QUERY)["capabilities"].is_array()
        && listed.iter().all(|it| known.iter().any(|name| it == name));
    answer.require("QUERY-002", holds, format!("capabilities among {}", known.join(", ")))
}

async fn describe(session: &Session) -> Check {
    session.test_call_with(("items", json!({})), QUERY, json!({}))?;
    let answer = ask(session, DESCRIBE.name(), json!({"function": "conformance.items"})).await?;
    let result = &answer.json["result"];
    let is_mapped = result["extensions"]
        .as_object()
        .is_some_and(|it| it.keys().any(|it| it.ends_with(":query")));
    let version = shape("the version", &result["versions"][0]);
    answer.require_fit(
        "QUERY-003",
        if is_mapped { version } else { version.has("capabilities pagination", OBJECT) },
    )
}

async fn operators(session: &Session) -> Check {
    type Test = fn(&u32) -> bool;
    let table: [(&str, Value, Test); 12] = [
        ("equals", json!(7), |it| *it == 7),
        ("not_equals", json!(7), |it| *it != 7),
        ("greater_than", json!(97), |it| *it > 97),
        ("greater_than_or_equal_to", json!(97), |it| *it >= 97),
        ("less_than", json!(11), |it| *it < 11),
        ("less_than_or_equal_to", json!(11), |it| *it <= 11),
        ("in", json!([2, 30, 500]), |it| [2, 30].contains(it)),
        ("not_in", json!([2, 30]), |it| ![2, 30].contains(it)),
        ("between", json!([9, 12]), |it| (9..=12).contains(it)),
        ("not_between", json!([3, 98]), |it| !(3..=98).contains(it)),
        ("is_null", Value::Null, |_| false),
        ("is_not_null", Value::Null, |_| true),
    ];
    let mut all = Vec::new();
    for (operator, value, keeps) in table {
        let mut condition = number(operator, value);
        condition.as_object_mut().into_iter().for_each(|it| it.retain(|_, value| !value.is_null()));
        let answer = filtered(session, json!([condition])).await?;
        require_ids(&answer, "QUERY-004", (1..=100).filter(keeps))?;
        all = items(&answer.json["result"]["data"]).to_vec();
    }
    let name = |id: u32| all[id as usize - 1]["attributes"]["name"].as_str().unwrap_or_default();
    for (operator, keeps) in [("like", true), ("not_like", false)] {
        let condition =
            json!({"attribute": "name", "operator": operator, "value": format!("{}%", name(1))});
        let expected = (1..=100).filter(|id| name(*id).starts_with(name(1)) == keeps);
        require_ids(&filtered(session, json!([condition])).await?, "QUERY-004", expected)?;
    }
    Ok(())
}

async fn booleans(session: &Session) -> Check {
    let both = json!([number("greater_than", json!(3)), number("less_than", json!(6))]);
    require_ids(&filtered(session, both).await?, "QUERY-005", [4, 5])?;
    let mut either = json!([number("equals", json!(3)), number("greater_than", json!(98))]);
    either[1]["boolean"] = "or".into();
    require_ids(&filtered(session, either).await?, "QUERY-005", [3, 99, 100])
}

async fn order(session: &Session) -> Check {
    let mut options = json!({"sorts": [{"attribute": "number", "direction": "desc"}], "pagination": {"limit": 100}});
    require_ids(&query(session, options.clone()).await?, "QUERY-006", (1..=100).rev())?;
    options["filters"] = json!({"self": [number("less_than", json!(50))]});
    options["pagination"]["limit"] = 3.into();
    require_ids(&query(session, options).await?, "QUERY-007", [49, 48, 47])
}

async fn fields(session: &Session) -> Check {
    for names in [vec!["name"], vec![]] {
        let answer =
            query(session, json!({"fields": {"self": names}, "pagination": {"limit": 1}})).await?;
        let first = &answer.require_result("QUERY-008")?["data"][0];
        let kept = first["attributes"].as_object().into_iter().flat_map(|it| it.keys());
        answer.require(
            "QUERY-008",
            kept.eq(&names),
            format!("the attributes {names:?} and no others"),
        )?;
        answer.require_fit("QUERY-008", shape("a resource", first).has("type id", NAME))?;
    }
    Ok(())
}

async fn relationships(session: &Session) -> Check {
    let groups = |options| session.test_call_with(("groups", json!({})), QUERY, options);
    let options =
        json!({"relationships": ["items"], "sorts": rising(), "pagination": {"limit": 2}});
    let answer = groups(options)?.send().await?;
    if answer.has_error("FUNCTION_NOT_FOUND") {
        return skip("the test service has no conformance.groups");
    }
    let result = answer.require_result("QUERY-009")?;
    let mut included = ids_in(&result["included"]);
    included.sort_unstable();
    let linked =
        items(&result["data"]).iter().flat_map(|it| ids_in(&it["relationships"]["items"]["data"]));
    let holds =
        included.iter().copied().eq(1..=20) && BTreeSet::from_iter(linked).into_iter().eq(1..=20);
    answer.require(
        "QUERY-009",
        holds,
        "the items 1 to 20 in included, each once and referred to",
    )?;
    let options =
        json!({"filters": {"items": [number("in", json!([15, 16, 71]))]}, "sorts": rising()});
    require_ids(&groups(options)?.send().await?, "QUERY-010", [2, 8])
}

async fn offset(session: &Session) -> Check {
    for (offset, ids, has_more) in [(10, 11..=14, true), (97, 98..=100, false)] {
        let answer = page(session, json!({"limit": 4, "offset": offset})).await?;
        require_ids(&answer, "QUERY-011", ids)?;
        let expected = json!({"limit": 4, "offset": offset, "has_more": has_more});
        answer.require_fit("QUERY-011", paged(&answer).is(expected).may_have("total", COUNT))?;
    }
    Ok(())
}

async fn cursor(session: &Session) -> Check {
    let mut answer = page(session, json!({"limit": 40, "cursor": null})).await?;
    if ["offset", "newest_id"].iter().any(|it| !paging(&answer)[it].is_null()) {
        return skip("conformance.items does not page by cursor");
    }
    require_ids(&answer, "QUERY-012", 1..=40)?;
    for (way, ids) in
        [("next_cursor", 41..=80), ("next_cursor", 81..=100), ("prev_cursor", 41..=80)]
    {
        let has_more = json!({"limit": 40, "has_more": way == "next_cursor"});
        answer.require_fit("QUERY-012", paged(&answer).has(way, NAME).is(has_more))?;
        answer.require(
            "QUERY-012",
            paging(&answer)["next_cursor"].is_null() == (way == "prev_cursor"),
            "no next_cursor on the last page",
        )?;
        let options =
            json!({"sorts": rising(), "pagination": {"limit": 40, "cursor": paging(&answer)[way]}});
        answer = query(session, options).await?;
        require_ids(&answer, "QUERY-012", ids)?;
    }
    Ok(())
}

async fn keyset(session: &Session) -> Check {
    let answer = page(session, json!({"limit": 10, "after_id": "20", "before_id": "24"})).await?;
    require_ids(&answer, "QUERY-013", 21..=23)?;
    let expected = json!({"limit": 10, "oldest_id": "21", "newest_id": "23"});
    answer.require_fit("QUERY-013", paged(&answer).is(expected).has("has_newer has_older", SWITCH))
}

async fn not_allowed(session: &Session) -> Check {
    let condition = json!({"attribute": "colour", "operator": "equals", "value": "red"});
    for (options, details, list) in [
        (
            json!({"filters": {"self": [condition]}}),
            json!({"attribute": "colour"}),
            Some("allowed"),
        ),
        (json!({"sorts": [{"attribute": "colour", "direction": "asc"}]}), json!({}), None),
        (
            json!({"fields": {"self": ["colour"]}}),
            json!({"field": "colour", "resource": "*"}),
            Some("allowed"),
        ),
        (json!({"relationships": ["maker"]}), json!({"relationship": "maker"}), Some("available")),
    ] {
        let answer = query(session, options).await?;
        let pointer =
            answer.require_error("QUERY-014", "INVALID_ARGUMENTS")?["source"]["pointer"].as_str();
        let points = pointer.is_some_and(|it| it.starts_with("/extensions/0/options/"));
        answer.require("QUERY-014", points, "a pointer below /extensions/0/options")?;
        let details =
            list.into_iter().fold(answer.details().is(details), |it, list| it.has(list, LIST));
        answer.require_fit("QUERY-015", details)?;
    }
    Ok(())
}

async fn large_limit(session: &Session) -> Check {
    const LIMIT: u64 = 1_000_000;
    let answer = query(session, json!({"pagination": {"limit": LIMIT}})).await?;
    if answer.result().is_some() {
        let is_cut = paging(&answer)["limit"].as_u64().is_some_and(|it| it < LIMIT);
        return answer.require(
            "QUERY-016",
            is_cut,
            "an error, or a smaller limit in meta.pagination",
        );
    }
    answer.require_error("QUERY-016", "INVALID_ARGUMENTS")?;
    answer.require_fit(
        "QUERY-016",
        answer.details().is(json!({"requested": LIMIT})).has("max_limit", COUNT),
    )
}
