//! A function's schemas in the form that hosts take. Many drop all of a server's tools for one odd schema.

use serde_json::{Value, json};

use super::json::{Object, object};
use crate::model::schema::{MAPS, NESTS};

/// The member that holds arguments which are no object.
const WRAPPED: &str = "arguments";

/// Calls `visit` on each schema within `schema`, after it has made an object of that.
fn walk(schema: &mut Value, visit: &mut dyn FnMut(&mut Object)) {
    match schema {
        Value::Bool(false) => *schema = json!({"not": {}}),
        Value::Object(_) => {}
        // PHP writes an empty schema as a list.
        _ => *schema = json!({}),
    }
    let Value::Object(schema) = schema else { return };
    visit(schema);
    for (keyword, value) in schema {
        match value {
            Value::Object(inner) if MAPS.contains(&&**keyword) => {
                inner.values_mut().for_each(|it| walk(it, visit))
            }
            // In draft 7, each of these is a schema or a list of names.
            Value::Object(inner) if keyword == "dependencies" => {
                inner.values_mut().filter(|it| !it.is_array()).for_each(|it| walk(it, visit))
            }
            _ if MAPS.contains(&&**keyword) => *value = json!({}),
            Value::Array(inner) if NESTS.contains(&&**keyword) => {
                inner.iter_mut().for_each(|it| walk(it, visit))
            }
            // Every host knows these two as booleans.
            Value::Bool(_) if keyword.ends_with("Properties") => {}
            _ if NESTS.contains(&&**keyword) => walk(value, visit),
            _ => {}
        }
    }
}

/// With no boolean for a schema, and with no format of a number, which validators warn of.
pub(super) fn plain(mut schema: Value) -> Object {
    walk(&mut schema, &mut |schema| {
        let is_numeric =
            |it: &str| ["int", "uint", "float", "double"].iter().any(|kind| it.starts_with(kind));
        if schema.get("format").and_then(Value::as_str).is_some_and(is_numeric) {
            schema.remove("format");
        }
    });
    object(schema)
}

/// Makes `inner` the member `name` of `outer`, with its references still right.
pub(super) fn embed(outer: Value, name: &str, inner: Value) -> Object {
    let mut inner = Value::Object(plain(inner));
    walk(&mut inner, &mut |schema| {
        schema.remove("$schema");
        if let Some(Value::String(target)) = schema.get_mut("$ref")
            && let Some(path) =
                target.strip_prefix('#').filter(|it| it.is_empty() || it.starts_with('/'))
            && !path.starts_with("/$defs/")
        {
            *target = format!("#/properties/{name}{path}");
        }
    });
    let (mut outer, definitions) = (outer, inner.as_object_mut().and_then(|it| it.remove("$defs")));
    outer["properties"][name] = inner;
    let mut outer = object(outer);
    outer.extend(definitions.map(|it| ("$defs".to_owned(), it)));
    outer
}

/// How a tool takes a function's arguments.
pub(super) struct Input {
    pub(super) schema: Object,
    is_wrapped: bool,
}

impl Input {
    pub(super) fn new(arguments: Value) -> Self {
        let kinds =
            arguments.get("type").map(|it| it.as_array().cloned().unwrap_or(vec![it.clone()]));
        let takes = |kind: &str| kinds.as_ref().is_none_or(|all| all.iter().any(|it| it == kind));
        if !takes("object") && !takes("null") {
            let outer = json!({"type": "object", "properties": {}, "required": [WRAPPED]});
            return Self { schema: embed(outer, WRAPPED, arguments), is_wrapped: true };
        }
        let mut schema = if takes("object") { plain(arguments) } else { Object::new() };
        schema.insert("type".into(), "object".into());
        schema.entry("properties").or_insert_with(|| json!({}));
        Self { schema, is_wrapped: false }
    }

    pub(super) fn arguments(&self, mut given: Object) -> Value {
        if self.is_wrapped { given.remove(WRAPPED).unwrap_or_default() } else { given.into() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reference_under_any_keyword_follows_a_schema_that_is_wrapped() {
        let schema = |target: &str| {
            let it = json!({"$ref": target});
            json!({
                "type": "array", "items": {}, "if": it, "additionalItems": it, "contentSchema": it,
                "dependencies": {"a": it, "b": ["a"]},
            })
        };
        let made = Input::new(schema("#/items")).schema;
        assert_eq!(made["properties"][WRAPPED], schema("#/properties/arguments/items"));
    }

    #[test]
    fn properties_that_are_no_object_become_an_empty_one() {
        for odd in [json!(null), json!(true), json!([]), json!(["a"]), json!("a")] {
            let made = Input::new(json!({"properties": odd, "patternProperties": odd})).schema;
            let expected = json!({"type": "object", "properties": {}, "patternProperties": {}});
            assert_eq!(Value::from(made), expected);
        }
    }
}
