//! Mutated descriptions of functions.

use std::collections::BTreeSet;

use forrst_testkit::fuzz::{self, Parser};
use serde_json::{Value, json};

use super::{
    model::{Arguments, Field, Shape, Source, Type},
    python, schema, typescript,
};

#[test]
fn fuzz_schemas_for_generated_code() {
    let examples = [
        r##"{"title":"files.import","description":"a */ \"\"\" b\\\n@c","required":["class"],"properties":{
            "class":{"type":["array","null"],"items":{"type":"integer","format":"uint32"}},
            "a b":{"enum":["x\u2028",1,true,null],"description":"é"}}}"##,
        r##"{"$ref":"#/$defs/Tree","$defs":{"Error":{"anyOf":[{"$ref":"#/$defs/Error"},{"const":2.5}]},
            "Tree":{"type":["object","null"],"properties":{"up":{"$ref":"#"},"e":{"$ref":"#/$defs/Error"}}}}}"##,
        r##"{"oneOf":[{"properties":{"kind":{"const":"a"}},"additionalProperties":false},
            {"type":"array","prefixItems":[{"type":"string"},{}],"minItems":2,"maxItems":2},
            {"type":"object","additionalProperties":{"allOf":[{"type":"number"}]}}]}"##,
    ];
    fuzz::run([Parser::of_text("schemas for generated code", &examples, generate).cases(600)]);
}

fn generate(text: &str) -> bool {
    let Ok(schema) = serde_json::from_str::<Value>(text) else { return false };
    let version = json!({"version": "1.0.0", "schema": {"arguments": schema, "returns": schema}});
    let Ok(version) = serde_json::from_str(&version.to_string()) else { return false };
    let sources = [Source {
        name: schema["title"].as_str().unwrap_or("f").to_owned(),
        description: schema["description"].as_str().map(str::to_owned),
        version,
        is_pinned: false,
    }];
    let module = schema::read(&sources);

    let names = BTreeSet::from_iter(module.definitions.iter().map(|it| &it.name));
    assert_eq!(names.len(), module.definitions.len());
    let kinds = |fields: &[Field]| Vec::from_iter(fields.iter().map(|it| it.kind.clone()));
    let mut open = match &module.functions[0].arguments {
        Arguments::Fields(fields) => kinds(fields),
        Arguments::Other { kind, .. } => vec![kind.clone()],
    };
    open.push(module.functions[0].result.clone());
    open.extend(module.definitions.iter().flat_map(|it| match &it.shape {
        Shape::Object(fields) => kinds(fields),
        Shape::Alias(kind) => vec![kind.clone()],
    }));
    while let Some(kind) = open.pop() {
        match kind {
            Type::Named(name) => assert!(names.contains(&name), "{name} is not defined"),
            Type::List(inner) | Type::Map(inner) => open.push(*inner),
            Type::Tuple(all) | Type::Union(all) => {
                assert!(!all.is_empty());
                open.extend(all);
            }
            _ => {}
        }
    }

    let quotes = ("\"", "\"");
    stays_text(&typescript::write(&module), &[("//", "\n"), ("/*", "*/"), quotes]);
    stays_text(&python::write(&module), &[("#", "\n"), ("\"\"\"", "\"\"\""), quotes]);
    true
}

/// Every comment and string ends, and what lies between them is plain code whose brackets match.
fn stays_text(code: &str, marks: &[(&str, &str)]) {
    assert!(
        !code.contains(|it: char| it != '\n' && (it.is_control() || it == '\u{2028}')),
        "{code}"
    );
    let (mut rest, mut open) = (code.as_bytes(), Vec::new());
    while let [first, after @ ..] = rest {
        if let Some((start, end)) = marks.iter().find(|it| rest.starts_with(it.0.as_bytes())) {
            rest = &rest[start.len()..];
            while !rest.starts_with(end.as_bytes()) {
                assert!(!rest.is_empty() && (*end != "\"" || rest[0] != b'\n'), "{code}");
                rest = &rest[if rest[0] == b'\\' && end.starts_with('"') { 2 } else { 1 }..];
            }
            rest = &rest[end.len()..];
            continue;
        }
        match first {
            b'(' => open.push(b')'),
            b'[' => open.push(b']'),
            b'{' => open.push(b'}'),
            b')' | b']' | b'}' => assert_eq!(open.pop(), Some(*first), "{code}"),
            _ => assert!(
                first.is_ascii_alphanumeric() || b" \n_.,:;=<>|?*/-".contains(first),
                "{code}"
            ),
        }
        rest = after;
    }
    assert!(open.is_empty(), "{code}");
}
