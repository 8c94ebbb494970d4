//! Violations of queries.

use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{options, put, remove, result},
};

fn forget(request: &mut Value, pointer: &str, name: &str) {
    options(request, "query")
        .and_then(|it| it.pointer_mut(pointer))
        .into_iter()
        .for_each(|it| remove(it, name));
}

fn mistake(request: &mut Value, operator: &str, other: &str) {
    const PLACE: &str = "/extensions/0/options/filters/self/0/operator";
    if request.pointer(PLACE).is_some_and(|it| it == operator) {
        put(request, PLACE, other.into());
    }
}

pub(super) fn sow(seeds: &mut Seeds) {
    const WRONG: &str = "INVALID_ARGUMENTS";
    seeds.of("QUERY-001", "query/document").putting("items", "/result/data/3/id", json!(4));
    seeds.of("QUERY-002", "query/document").putting("", "query/capabilities", json!(["filters"]));
    seeds.of("QUERY-003", "query/describe").removing(":describe", "/result/versions/0/pagination");
    seeds
        .of("QUERY-004", "query/operators")
        .asking(|it| mistake(it, "less_than", "less_than_or_equal_to"))
        .asking(|it| mistake(it, "like", "equals"));
    seeds.of("QUERY-005", "query/booleans").asking(|it| forget(it, "/filters/self/1", "boolean"));
    seeds.of("QUERY-006", "query/order").asking(|it| forget(it, "", "sorts"));
    seeds.of("QUERY-007", "query/order").asking(|it| forget(it, "", "filters"));
    seeds.of("QUERY-008", "query/fields").opting("query", "fields", json!({"self": ["name"]}));
    seeds
        .of("QUERY-009", "query/relationships")
        .asking(|it| forget(it, "", "relationships"))
        .answering(|it| {
            result(it, "groups", |it| {
                if let Some(all) = it["included"].as_array_mut() {
                    all.extend_from_within(..1);
                }
            });
        });
    seeds.of("QUERY-010", "query/relationships").asking(|it| forget(it, "", "filters"));
    seeds
        .of("QUERY-011", "query/offset")
        .asking(|it| put(it, "/extensions/0/options/pagination/offset", json!(9)))
        .putting("items", "/result/meta/pagination/has_more", json!(true));
    seeds
        .of("QUERY-012", "query/cursor")
        .asking(|it| forget(it, "/pagination", "cursor"))
        .removing("items", "/result/meta/pagination/prev_cursor");
    seeds
        .of("QUERY-013", "query/keyset")
        .asking(|it| forget(it, "/pagination", "before_id"))
        .removing("items", "/result/meta/pagination/has_older");
    seeds
        .of("QUERY-014", "query/not-allowed")
        .asking(|it| forget(it, "", "sorts"))
        .removing(WRONG, "/errors/0/source");
    seeds.of("QUERY-015", "query/not-allowed").removing(WRONG, "/errors/0/details/available");
    seeds
        .of("QUERY-016", "query/large-limit")
        .serving(|it| it.is(WRONG))
        .removing(WRONG, "/errors/0/details/max_limit");
}
