//! Mutated names and schemas of functions.

use std::collections::BTreeMap;

use forrst_testkit::fuzz::{self, Parser};
use serde_json::Value;

use super::{
    names,
    schema::{Input, plain},
};

#[test]
fn fuzz_tool_names_and_schemas() {
    let schemas = [
        r##"{"type":["object","null"],"properties":{"n":{"type":"integer","format":"uint64"},
            "a":true,"b":{"$ref":"#/$defs/B"}},"additionalProperties":false,"$defs":{"B":[]}}"##,
        r##"{"$schema":"x","type":"array","items":{"anyOf":[{"$ref":"#"},{"$ref":"#/definitions/A"}]},
            "prefixItems":[false,{"$ref":"#/$defs/B"}],"definitions":{"A":{}},"$defs":{"B":{"not":{"$ref":"#"}}}}"##,
        r##"{"type":"array","contains":{"if":{"$ref":"#/items"},"then":true,"else":{"properties":[]}},"items":{}}"##,
    ];
    fuzz::run([
        Parser::of_text("tool names", &["files.import", "a_b.C9", "forrst_send.message"], name),
        Parser::of_text("tool schemas", &schemas, schema).cases(1000),
    ]);
}

/// A name is either hashed or can be read back, so no two functions share one.
fn name(function: &str) -> bool {
    let name = names::of(function);
    assert!((1..=64).contains(&name.len()), "{name}");
    assert!(name.bytes().all(|it| it.is_ascii_alphanumeric() || b"_-".contains(&it)), "{name}");
    assert!(![names::WAIT, names::LIST, names::SEND, names::CANCEL].contains(&&*name));
    assert!(name.contains("--") || name.replace('-', ".") == function, "{name}");
    !name.contains("--")
}

fn schema(text: &str) -> bool {
    let Ok(given) = serde_json::from_str::<Value>(text) else { return false };
    let once = plain(given.clone());
    assert_eq!(plain(once.clone().into()), once);

    let input = Input::new(given.clone());
    let is_wrapped = input.arguments(Default::default()).is_null();
    let made = Value::from(input.schema);
    assert!(made["type"] == "object" && made["properties"].is_object(), "{made}");
    let (before, after) = (subschemas(&given), subschemas(&made));
    for (place, schema) in &after {
        assert!(schema.is_object() || place.ends_with("Properties"), "{place} in {made}");
    }
    // A reference that led to a schema leads to where that has gone.
    let moved = |place: &str| match place.starts_with("#/$defs/") {
        true => place.to_owned(),
        false => place.replacen('#', "#/properties/arguments", 1),
    };
    for (place, schema) in before.iter().filter(|_| is_wrapped) {
        if let Some(target) = schema["$ref"].as_str().filter(|it| before.contains_key(*it)) {
            assert_eq!(after[&moved(place)]["$ref"], moved(target), "{place} in {made}");
            assert!(after.contains_key(&moved(target)), "{target} in {made}");
        }
    }
    true
}

/// Each schema within `root` by its pointer, as JSON Schema 2020-12 has them.
fn subschemas(root: &Value) -> BTreeMap<String, &Value> {
    const MAPS: &str = "properties patternProperties dependentSchemas $defs definitions";
    const LISTS: &str = "prefixItems allOf anyOf oneOf";
    const SINGLE: &str = "items contains unevaluatedItems additionalProperties propertyNames \
                          unevaluatedProperties not if then else contentSchema";
    let (mut found, mut open) = (BTreeMap::new(), vec![("#".to_owned(), root)]);
    while let Some((place, schema)) = open.pop() {
        for (keyword, value) in schema.as_object().into_iter().flatten() {
            let is_in = |words: &str| words.split(' ').any(|it| it == keyword);
            let at = format!("{place}/{keyword}");
            match value {
                Value::Object(all) if is_in(MAPS) => open.extend(all.iter().map(|(name, it)| {
                    (format!("{at}/{}", name.replace('~', "~0").replace('/', "~1")), it)
                })),
                Value::Array(all) if is_in(LISTS) => {
                    open.extend(all.iter().enumerate().map(|(n, it)| (format!("{at}/{n}"), it)));
                }
                Value::Object(_) | Value::Bool(_) if is_in(SINGLE) => open.push((at, value)),
                _ => {}
            }
        }
        found.insert(place, schema);
    }
    found
}
