//! Reads JSON Schemas as types. What no type can say, such as a pattern, is left to the server.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde_json::{Map, Value};

use super::{
    model::{Arguments, Definition, Field, Function, Module, Shape, Source, Type},
    names::{Scope, pascal, words},
};
use crate::ui::output;

/// The names that either language, or the code around the types, has a use for.
const RESERVED: &str = "Any Array BigInt Boolean Date Error False Function Invocation Json Literal Map None NotRequired \
    Number Object Omitted Promise Record Set String Symbol True TypeAlias TypedDict";
/// What is nested deeper, with its references, has any type.
const DEPTH: usize = 48;
/// Each reference is compared by the text of all that it leads to. Past so much of that for one function,
/// a further reference has any type.
const COMPARED_BYTES: usize = 64 << 20;
const LARGEST_EXACT: f64 = 9_007_199_254_740_991.0;

pub(super) fn read(sources: &[Source]) -> Module<'_> {
    let mut reader = Reader {
        module: Module::default(),
        names: Scope::new(RESERVED),
        referred: BTreeMap::new(),
        root: Value::Null,
        compared: 0,
    };
    for source in sources {
        let version = source.is_pinned.then(|| format!(" v{}", source.version.version));
        let words = words(&format!("{}{}", source.name, version.unwrap_or_default()));
        let (schemas, base) = (source.version.schema.as_ref(), pascal(&words));
        let shared = schemas.and_then(|it| it.definitions.as_ref()?.parse::<Value>().ok());
        let [arguments, returns] = [schemas.map(|it| &it.arguments), schemas.map(|it| &it.returns)]
            .map(|schema| {
                let mut schema: Value = schema.and_then(|it| it.parse().ok()).unwrap_or_default();
                if let (Some(root), Some(shared)) = (schema.as_object_mut(), &shared) {
                    root.entry("definitions").or_insert(shared.clone());
                }
                schema
            });
        reader.root = arguments.clone();
        let arguments = reader.arguments(&arguments, &base);
        reader.root = returns.clone();
        let result = match closure(&returns, &returns).contains_key("#") {
            true => reader.referred("#", &format!("{base}Result"), 0),
            false => reader.kind(&returns, &format!("{base}Result"), 0),
        };
        if std::mem::take(&mut reader.compared) > COMPARED_BYTES {
            output::note(format!(
                "warning: the references in the schemas of {:?} lead to more than {} MiB, so the rest \
                 have any type",
                source.name,
                COMPARED_BYTES >> 20
            ));
        }
        reader.module.functions.push(Function { source, words, arguments, result });
    }
    reader.module
}

struct Reader<'a> {
    module: Module<'a>,
    names: Scope,
    /// The type of each reference, by all that it leads to. So functions share a type that they have in common.
    referred: BTreeMap<String, Type>,
    /// The schema that references start from.
    root: Value,
    /// What the present function has used of [`COMPARED_BYTES`].
    compared: usize,
}

impl Reader<'_> {
    fn arguments(&mut self, schema: &Value, base: &str) -> Arguments {
        if let Some(fields) = self.fields(schema, base, 0) {
            return Arguments::Fields(fields);
        }
        match self.kind(schema, &format!("{base}Arguments"), 0) {
            Type::Null => Arguments::Fields(Vec::new()),
            Type::Any => Arguments::Other { kind: Type::Map(Type::Any.into()), is_optional: true },
            kind => Arguments::Other { is_optional: matches!(kind, Type::Map(_)), kind },
        }
    }

    /// `hint` is the name that it gets if it needs one.
    fn kind(&mut self, schema: &Value, hint: &str, depth: usize) -> Type {
        let Some(keywords) = schema.as_object().filter(|_| depth < DEPTH) else { return Type::Any };
        if let Some(reference) = schema["$ref"].as_str() {
            let own = reference.rsplit_once('/').map(|it| pascal(&words(it.1)));
            return self.referred(reference, own.as_deref().unwrap_or(hint), depth);
        }
        if let Some(values) =
            keywords.get("const").map(std::slice::from_ref).or(list(&schema["enum"]))
        {
            return union(values.iter().map(literal));
        }
        if let Some(fields) = self.fields(schema, hint, depth) {
            let name = self.names.take(hint);
            return self.define(name, schema, Shape::Object(fields));
        }
        let choices = list(&schema["anyOf"])
            .or(list(&schema["oneOf"]))
            .or(list(&schema["allOf"]).filter(|it| it.len() == 1));
        if let Some(choices) = choices.filter(|_| !keywords.contains_key("properties")) {
            let kinds =
                choices.iter().map(|it| self.kind(it, &format!("{hint}{}", tag(it)), depth + 1));
            return union(Vec::from_iter(kinds));
        }
        let names = list(&schema["type"]).unwrap_or(std::slice::from_ref(&schema["type"]));
        // A name that stood twice would double the work on each level.
        let mut seen = HashSet::new();
        let names = names.iter().map(Value::as_str).filter(|it| seen.insert(*it));
        union(Vec::from_iter(names.map(|it| self.simple(it, keywords, hint, depth))))
    }

    fn simple(
        &mut self,
        name: Option<&str>,
        keywords: &Map<String, Value>,
        hint: &str,
        depth: usize,
    ) -> Type {
        let get = |keyword| keywords.get(keyword).unwrap_or(&Value::Null);
        let mut inner =
            |schema: &Value, more: &str| self.kind(schema, &format!("{hint}{more}"), depth + 1);
        match name {
            Some("null") => Type::Null,
            Some("boolean") => Type::Boolean,
            Some("number") => Type::Number,
            Some("string") => Type::String,
            Some("integer") => {
                let is_small = get("format")
                    .as_str()
                    .is_some_and(|it| ["t8", "t16", "t32"].iter().any(|end| it.ends_with(end)));
                let is_near =
                    |bound| get(bound).as_f64().is_some_and(|it| it.abs() <= LARGEST_EXACT);
                Type::Integer { is_wide: !(is_small || (is_near("minimum") && is_near("maximum"))) }
            }
            Some("array") => match list(get("prefixItems")) {
                Some(items) if get("minItems") == items.len() && get("maxItems") == items.len() => {
                    Type::Tuple(items.iter().map(|it| inner(it, "Item")).collect())
                }
                Some(_) => Type::List(Type::Any.into()),
                None => Type::List(inner(get("items"), "Item").into()),
            },
            // One that may also be null.
            Some("object") if is_record(keywords) => {
                let mut alone = keywords.clone();
                alone.insert("type".into(), "object".into());
                inner(&alone.into(), "")
            }
            Some("object")
                if keywords.contains_key("properties")
                    || keywords.contains_key("patternProperties") =>
            {
                Type::Map(Type::Any.into())
            }
            Some("object") => Type::Map(inner(get("additionalProperties"), "Value").into()),
            _ => Type::Any,
        }
    }

    /// Its members, if it is an object that names them all.
    fn fields(&mut self, schema: &Value, hint: &str, depth: usize) -> Option<Vec<Field>> {
        let is_object = schema["type"] == "object" || schema["type"].is_null();
        schema.as_object().filter(|it| is_object && is_record(it))?;
        let required = list(&schema["required"]).unwrap_or_default();
        let required: HashSet<_> = required.iter().filter_map(Value::as_str).collect();
        let field = |(name, it): (&String, &Value)| Field {
            name: name.clone(),
            description: it["description"].as_str().map(str::to_owned),
            kind: self.kind(it, &format!("{hint}{}", pascal(&words(name))), depth + 1),
            is_required: required.contains(name.as_str()),
        };
        Some(schema["properties"].as_object().into_iter().flatten().map(field).collect())
    }

    fn referred(&mut self, reference: &str, hint: &str, depth: usize) -> Type {
        if self.compared > COMPARED_BYTES {
            return Type::Any;
        }
        // A reference to another document is not fetched.
        let Some(schema) = target(&self.root, reference).cloned() else { return Type::Any };
        if is_only_itself(&self.root, reference) {
            return Type::Any;
        }
        let key = format!(
            "{reference} {} {:?}",
            without_definitions(&schema),
            closure(&self.root, &schema)
        );
        self.compared += key.len();
        if let Some(known) = self.referred.get(&key) {
            return known.clone();
        }
        let name = self.names.take(hint);
        self.referred.insert(key, Type::Named(name.clone()));
        let shape = match self.fields(&schema, &name, depth + 1) {
            Some(fields) => Shape::Object(fields),
            None => Shape::Alias(self.kind(&schema, &name, depth + 1)),
        };
        self.define(name, &schema, shape)
    }

    fn define(&mut self, name: String, schema: &Value, shape: Shape) -> Type {
        let description = schema["description"].as_str().map(str::to_owned);
        self.module.definitions.push(Definition { name: name.clone(), description, shape });
        Type::Named(name)
    }
}

fn list(value: &Value) -> Option<&[Value]> {
    value.as_array().map(Vec::as_slice).filter(|it| !it.is_empty())
}

/// Whether it lists its properties, and says nothing of others. A flattened enum or map does.
fn is_record(keywords: &Map<String, Value>) -> bool {
    let others = keywords.get("additionalProperties");
    let is_closed = others == Some(&Value::Bool(false));
    let is_mixed = ["anyOf", "oneOf", "allOf", "$ref", "patternProperties"]
        .iter()
        .any(|it| keywords.contains_key(*it));
    !is_mixed && (is_closed || (others.is_none() && keywords.contains_key("properties")))
}

/// What tells a variant of an enum from the others: the value of its tag, or its one member.
fn tag(schema: &Value) -> String {
    let Some(members) = schema["properties"].as_object() else { return String::new() };
    let only = members.keys().next().filter(|_| members.len() == 1).map(String::as_str);
    members
        .values()
        .find_map(|it| it["const"].as_str())
        .or(only)
        .map(|it| pascal(&words(it)))
        .unwrap_or_default()
}

fn literal(value: &Value) -> Type {
    match value {
        Value::Null => Type::Null,
        Value::Bool(_) | Value::String(_) => Type::Literal(value.clone()),
        Value::Number(it) if it.is_f64() => Type::Number,
        Value::Number(it) if it.as_f64().is_some_and(|it| it.abs() <= LARGEST_EXACT) => {
            Type::Literal(value.clone())
        }
        Value::Number(_) => Type::Integer { is_wide: true },
        _ => Type::Any,
    }
}

fn union(kinds: impl IntoIterator<Item = Type>) -> Type {
    let (mut all, mut seen) = (Vec::new(), HashSet::new());
    for kind in
        kinds.into_iter().flat_map(|it| if let Type::Union(inner) = it { inner } else { vec![it] })
    {
        if seen.insert(kind.clone()) {
            all.push(kind);
        }
    }
    match all.len() {
        _ if all.contains(&Type::Any) => Type::Any,
        1 => all.remove(0),
        _ => Type::Union(all),
    }
}

fn target<'a>(root: &'a Value, reference: &str) -> Option<&'a Value> {
    root.pointer(
        &percent_encoding::percent_decode_str(reference.strip_prefix('#')?).decode_utf8().ok()?,
    )
}

fn without_definitions(schema: &Value) -> Value {
    let mut schema = schema.clone();
    schema
        .as_object_mut()
        .into_iter()
        .for_each(|it| it.retain(|name, _| name != "$defs" && name != "definitions"));
    schema
}

/// The text of each schema that `schema` leads to, by its reference.
fn closure(root: &Value, schema: &Value) -> BTreeMap<String, String> {
    let (mut found, mut open) = (BTreeMap::new(), vec![schema]);
    while let Some(value) = open.pop() {
        let members = value.as_object().into_iter().flatten();
        open.extend(members.filter(|it| it.0 != "$defs" && it.0 != "definitions").map(|it| it.1));
        open.extend(value.as_array().into_iter().flatten());
        let reference = value["$ref"].as_str().filter(|it| !found.contains_key(*it));
        if let Some((reference, other)) = reference.and_then(|it| Some((it, target(root, it)?))) {
            found.insert(reference.to_owned(), without_definitions(other).to_string());
            open.push(other);
        }
    }
    found
}

/// Whether it leads back to itself with no array or object between, which neither language can say.
fn is_only_itself(root: &Value, reference: &str) -> bool {
    let (mut seen, mut open) = (BTreeSet::new(), Vec::from_iter(target(root, reference)));
    while let Some(schema) = open.pop() {
        open.extend(
            ["anyOf", "oneOf", "allOf"].iter().filter_map(|it| list(&schema[it])).flatten(),
        );
        open.extend(
            schema["$ref"].as_str().filter(|it| seen.insert(*it)).and_then(|it| target(root, it)),
        );
    }
    seen.contains(reference)
}
