//! Writes Python.

use serde_json::Value;

use super::{
    model::{Arguments, Definition, Field, Function, Module, Shape, Type},
    names::{Scope, words},
    text::{HEADING, deprecation, lines, quoted},
};

/// The keywords, and the names that the code itself uses.
const RESERVED: &str = "and annotations as assert async await bool break class continue def del dict elif else except \
    finally float for from global if import in int is lambda list nonlocal not or pass raise return str sys try tuple \
    while with yield";

const IMPORTS: &str = "\
# ruff: noqa

from __future__ import annotations

import sys
from typing import Any, Literal, TypeAlias

from forrst import OMITTED, Invocation, Omitted

if sys.version_info >= (3, 11):
    from typing import NotRequired, TypedDict
else:
    from typing_extensions import NotRequired, TypedDict
";

pub(super) fn write(module: &Module<'_>) -> String {
    let mut names = Scope::new(RESERVED);
    let functions =
        module.functions.iter().map(|it| function(it, &names.take(&it.words.join("_"))));
    let parts = Vec::from_iter(module.definitions.iter().map(definition).chain(functions));
    format!("\"\"\"{HEADING}\"\"\"\n{IMPORTS}\n\n{}", parts.join("\n\n"))
}

fn is_plain(name: &str) -> bool {
    name.starts_with(|it: char| it.is_ascii_lowercase())
        && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_')
        && !RESERVED.split_whitespace().any(|it| it == name)
}

fn definition(Definition { name, description, shape }: &Definition) -> String {
    let member = |it: &Field| {
        if it.is_required { kind(&it.kind) } else { format!("NotRequired[{}]", kind(&it.kind)) }
    };
    let doc = |indent| docstring(indent, &lines(description.as_deref().unwrap_or_default()));
    match shape {
        // In quotes, it may name a type that comes later.
        Shape::Alias(it_is) => format!("{name}: TypeAlias = {}\n{}", quoted(&kind(it_is)), doc("")),
        Shape::Object(fields)
            if !fields.is_empty() && fields.iter().all(|it| is_plain(&it.name)) =>
        {
            let line = |it: &Field| {
                let doc = docstring("    ", &lines(it.description.as_deref().unwrap_or_default()));
                format!("    {}: {}\n{doc}", it.name, member(it))
            };
            format!(
                "class {name}(TypedDict):\n{}{}",
                doc("    "),
                String::from_iter(fields.iter().map(line))
            )
        }
        Shape::Object(fields) => {
            let line = |it: &Field| format!("    {}: {},\n", quoted(&it.name), quoted(&member(it)));
            format!(
                "{name} = TypedDict(\"{name}\", {{\n{}}})\n{}",
                String::from_iter(fields.iter().map(line)),
                doc("")
            )
        }
    }
}

fn function(function: &Function<'_>, name: &str) -> String {
    let source = function.source;
    let mut doc = lines(source.description.as_deref().unwrap_or_default());
    let mut more = Vec::from_iter(deprecation(source).map(|it| format!("Deprecated: {it}")));
    let (parameters, arguments) = match &function.arguments {
        Arguments::Fields(fields) if fields.is_empty() => (String::new(), "{}".to_owned()),
        Arguments::Fields(fields) => {
            let (mut names, mut parameters, mut members) =
                (Scope::new(RESERVED), String::new(), String::new());
            for it in fields {
                let own = names.take(&words(&it.name).join("_"));
                let default = if it.is_required { "" } else { " | Omitted = OMITTED" };
                parameters += &format!("    {own}: {}{default},\n", kind(&it.kind));
                members += &format!("        {}: {own},\n", quoted(&it.name));
                more.extend(
                    it.description.as_deref().map(|it| format!("{own}: {}", lines(it).join(" "))),
                );
            }
            (format!("\n    *,\n{parameters}"), format!("{{\n{members}    }}"))
        }
        Arguments::Other { kind: other, is_optional } => {
            let default = if *is_optional { " | None = None" } else { "" };
            (format!("arguments: {}{default}, /", kind(other)), "arguments".to_owned())
        }
    };
    doc.extend((!doc.is_empty() && !more.is_empty()).then(String::new));
    doc.extend(more);
    format!(
        "def {name}({parameters}) -> Invocation[{}]:\n{}    return Invocation({}, {arguments}, {})\n",
        kind(&function.result),
        docstring("    ", &doc),
        quoted(&source.name),
        quoted(&source.version.version.to_string()),
    )
}

fn kind(it: &Type) -> String {
    let joined = |all: &[Type], between| Vec::from_iter(all.iter().map(kind)).join(between);
    match it {
        Type::Any => "Any".into(),
        Type::Null => "None".into(),
        Type::Boolean => "bool".into(),
        Type::Integer { .. } => "int".into(),
        Type::Number => "float".into(),
        Type::String => "str".into(),
        Type::Literal(Value::Bool(true)) => "Literal[True]".into(),
        Type::Literal(Value::Bool(false)) => "Literal[False]".into(),
        Type::Literal(value) => {
            format!("Literal[{}]", value.as_str().map_or_else(|| value.to_string(), quoted))
        }
        Type::List(item) => format!("list[{}]", kind(item)),
        // A tuple can be sent, and a list comes back.
        Type::Tuple(items) => format!("tuple[{}] | list[Any]", joined(items, ", ")),
        Type::Map(value) => format!("dict[str, {}]", kind(value)),
        Type::Union(all) => joined(all, " | "),
        Type::Named(name) => name.clone(),
    }
}

/// No line of the text begins one of the file, where a type checker would take it for a setting.
fn docstring(indent: &str, lines: &[String]) -> String {
    let escaped = |it: &String| it.replace('\\', "\\\\").replace('"', "\\\"");
    let Some((first, rest)) = lines.split_first() else { return String::new() };
    let rest = String::from_iter(
        rest.iter().map(|it| format!("\n    {}", escaped(it)).trim_end_matches(' ').to_owned()),
    );
    let end = if rest.is_empty() { String::new() } else { format!("\n{indent}") };
    format!("{indent}\"\"\"{}{rest}{end}\"\"\"\n", escaped(first))
}
