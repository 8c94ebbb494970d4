//! Fields for a function's arguments, made from its JSON Schema.
//!
//! The schema decides only which control a member gets. The service checks the call, as it does any other.

use forrst_core::RawJson;
use maud::{Markup, html};
use serde_json::Value;

use super::values::{self, unfit};
use crate::view::{Fields, Problem, parts};

/// A schema with more members than this is filled in as JSON.
const MOST_MEMBERS: usize = 100;

enum Control {
    Text,
    Number,
    /// One of these values.
    Choice(Vec<Value>),
    Json,
}

pub(crate) struct Member<'a> {
    name: &'a str,
    description: &'a str,
    is_required: bool,
    default: Option<&'a Value>,
    control: Control,
}

/// The members of the arguments, the required ones first, unless the schema names none.
pub(crate) fn members(root: &Value) -> Option<Vec<Member<'_>>> {
    let schema = resolve(root, root);
    let properties = schema["properties"].as_object()?;
    let required = schema["required"].as_array().map(Vec::as_slice).unwrap_or_default();
    let mut members = Vec::from_iter(properties.iter().map(|(name, own)| {
        let schema = resolve(root, own);
        Member {
            name,
            description: own["description"]
                .as_str()
                .or(schema["description"].as_str())
                .unwrap_or_default(),
            is_required: required.iter().any(|it| it == name),
            default: own.get("default").filter(|it| !it.is_null()),
            control: control(schema),
        }
    }));
    members
        .sort_by_key(|it| required.iter().position(|name| name == it.name).unwrap_or(usize::MAX));
    // The members of its variants would have no field.
    let has_variants = ["oneOf", "anyOf", "allOf"].iter().any(|it| schema.get(it).is_some());
    Some(members).filter(|it| (1..=MOST_MEMBERS).contains(&it.len()) && !has_variants)
}

/// Follows references, and looks through "this or null". A circle ends after a few rounds.
fn resolve<'a>(root: &'a Value, mut schema: &'a Value) -> &'a Value {
    for _ in 0..8 {
        let target = schema["$ref"].as_str().and_then(|it| root.pointer(it.strip_prefix('#')?));
        let not_null = match schema["anyOf"].as_array().map(Vec::as_slice) {
            Some([one, null] | [null, one]) if null["type"] == "null" => Some(one),
            _ => None,
        };
        match target.or(not_null) {
            Some(next) => schema = next,
            None => break,
        }
    }
    schema
}

fn control(schema: &Value) -> Control {
    let listed =
        |it: &Value| it["enum"].as_array().cloned().or(it.get("const").map(|it| vec![it.clone()]));
    let variants = || schema["oneOf"].as_array()?.iter().map(listed).collect::<Option<Vec<_>>>();
    if let Some(choices) = listed(schema).or_else(|| Some(variants()?.concat())) {
        return Control::Choice(choices);
    }
    let types =
        schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    match Vec::from_iter(types.iter().filter_map(Value::as_str).filter(|it| *it != "null"))[..] {
        ["string"] => Control::Text,
        ["integer" | "number"] => Control::Number,
        ["boolean"] => Control::Choice(vec![false.into(), true.into()]),
        _ => Control::Json,
    }
}

fn title(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

impl Member<'_> {
    fn field_name(&self) -> String {
        format!("argument.{}", self.name)
    }

    pub(crate) fn field(&self, typed: &Fields) -> Markup {
        let name = self.field_name();
        let (text, default) = (typed.text(&name), self.default.map(title).unwrap_or_default());
        let control = match &self.control {
            Control::Text => html! { input name=(name) value=(text) placeholder=(default); },
            // A browser would round the digits of an input of the type `number`.
            Control::Number => {
                html! { input name=(name) value=(text) placeholder=(default) required[self.is_required]; }
            }
            Control::Choice(values) => html! {
                select name=(name) required[self.is_required] {
                    option value="" { @if !default.is_empty() { "Default: " (default) } }
                    @for value in values {
                        @let json = value.to_string();
                        option value=(json) selected[json == text] { (title(value)) }
                    }
                }
            },
            Control::Json => parts::text_area(
                &name,
                text,
                &self.default.map(Value::to_string).unwrap_or_default(),
            ),
        };
        let kind = match self.control {
            Control::Number => "number",
            Control::Json => "JSON",
            _ => "",
        };
        let notes = [kind, if self.is_required { "" } else { "optional" }];
        let notes = Vec::from_iter(notes.into_iter().filter(|it| !it.is_empty())).join(", ");
        let label = html! { (parts::name(self.name)) @if !notes.is_empty() { " " em { (notes) } } };
        parts::field(label, control, self.description)
    }

    /// Its JSON text, unless it is left out.
    fn read(&self, typed: &Fields) -> Result<Option<String>, Problem> {
        let text = typed.text(&self.field_name());
        Ok(match self.control {
            Control::Text => {
                (self.is_required || !text.is_empty()).then(|| Value::from(text).to_string())
            }
            _ if text.trim().is_empty() => None,
            Control::Number => {
                let is_number = |it: &RawJson| {
                    it.as_str().starts_with(|it: char| it == '-' || it.is_ascii_digit())
                };
                let number = text.trim().parse().ok().filter(is_number);
                Some(
                    number
                        .ok_or_else(|| {
                            unfit(self.name, text, "is not a number such as 12 or -0.5")
                        })?
                        .into(),
                )
            }
            _ => Some(values::json(self.name, text)?.into()),
        })
    }
}

/// The object that the fields make. A number keeps the digits that were typed.
pub(crate) fn read(members: &[Member<'_>], typed: &Fields) -> Result<RawJson, Problem> {
    let mut pairs = Vec::new();
    for member in members {
        pairs
            .extend(member.read(typed)?.map(|json| format!("{}:{json}", Value::from(member.name))));
    }
    values::json("Arguments", &format!("{{{}}}", pairs.join(",")))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn made(query: &str) -> Result<String, String> {
        let schema = json!({
            "type": "object",
            "required": ["to", "n"],
            "properties": {
                "to": {"type": "string"}, "n": {"type": "integer"}, "note": {"type": ["string", "null"]},
                "level": {"anyOf": [{"$ref": "#/$defs/Level"}, {"type": "null"}]},
                "tree": {"$ref": "#/$defs/Loop"}, "any": true,
            },
            "$defs": {"Level": {"oneOf": [{"const": "low"}, {"enum": ["high"]}]}, "Loop": {"$ref": "#/$defs/Loop"}},
        });
        let members = members(&schema).unwrap();
        assert!(
            members
                .iter()
                .any(|it| matches!(&it.control, Control::Choice(all) if *all == ["low", "high"]))
        );
        read(&members, &Fields::parse(query.as_bytes())).map(String::from).map_err(|it| it.text)
    }

    #[test]
    fn fields_become_the_members_that_were_typed() {
        assert_eq!(
            made("argument.n=+9007199254740993+").unwrap(),
            r#"{"to":"","n":9007199254740993}"#
        );
        assert_eq!(
            made(
                r#"argument.to=a","x":"&argument.level="low"&argument.any=[0.10]&argument.other=1"#
            )
            .unwrap(),
            r#"{"to":"a\",\"x\":\"","any":[0.10],"level":"low"}"#
        );
        for query in [r#"argument.n=1,"x":2"#, "argument.n=true", r#"argument.any=1,"x":2"#] {
            assert!(made(query).unwrap_err().contains("is not"), "{query}");
        }
    }
}
