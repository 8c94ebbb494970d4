//! Writes TypeScript.

use super::{
    model::{Arguments, Field, Function, Module, Shape, Type},
    names::{Scope, camel},
    text::{HEADING, deprecation, lines, quoted},
};

const RESERVED: &str = "arguments await break case catch class const continue debugger default delete do else enum eval \
    export extends false finally for function if implements import in instanceof interface let new null package private \
    protected public return static super switch then this throw true try typeof undefined var void while with yield";

pub(super) fn write(module: &Module<'_>) -> String {
    let (mut parts, mut names) = (Vec::new(), Scope::new(RESERVED));
    for it in &module.definitions {
        let comment = comment("", it.description.as_deref(), None);
        parts.push(match &it.shape {
            // Unlike an interface, a type can stand where any JSON is asked for.
            Shape::Object(fields) => {
                format!("{comment}export type {} = {};\n", it.name, object(fields))
            }
            Shape::Alias(it_is) => format!("{comment}export type {} = {};\n", it.name, kind(it_is)),
        });
    }
    parts.extend(module.functions.iter().map(|it| function(it, &names.take(&camel(&it.words)))));
    let body = parts.join("\n");
    let code = Vec::from_iter(body.lines().filter(|it| !it.trim_start().starts_with(['/', '*'])));
    let is_used = |name: &&str| {
        code.iter().any(|line| line.split(|it: char| !it.is_alphanumeric()).any(|it| it == *name))
    };
    let used = Vec::from_iter(["Invocation", "Json"].into_iter().filter(is_used));
    format!("// {HEADING}\n\nimport type {{ {} }} from \"forrst\";\n\n{body}", used.join(", "))
}

fn function(function: &Function<'_>, name: &str) -> String {
    let (parameter, is_optional) = match &function.arguments {
        Arguments::Fields(fields) => (object(fields), fields.iter().all(|it| !it.is_required)),
        Arguments::Other { kind: other, is_optional } => (kind(other), *is_optional),
    };
    let source = function.source;
    format!(
        "{}export function {name}(args: {parameter}{}): Invocation<{}> {{\n  \
         return {{ function: {}, version: {}, arguments: args }};\n}}\n",
        comment("", source.description.as_deref(), deprecation(source)),
        if is_optional { " = {}" } else { "" },
        kind(&function.result),
        quoted(&source.name),
        quoted(&source.version.version.to_string()),
    )
}

fn object(fields: &[Field]) -> String {
    if fields.is_empty() {
        return "Record<string, never>".into();
    }
    let member = |it: &Field| {
        let is_word = it.name.starts_with(|it: char| it.is_ascii_alphabetic())
            && it.name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_');
        let name = if is_word { it.name.clone() } else { quoted(&it.name) };
        let mark = if it.is_required { "" } else { "?" };
        format!(
            "{}  {name}{mark}: {};\n",
            comment("  ", it.description.as_deref(), None),
            kind(&it.kind)
        )
    };
    format!("{{\n{}}}", String::from_iter(fields.iter().map(member)))
}

fn kind(it: &Type) -> String {
    let joined = |all: &[Type], between| Vec::from_iter(all.iter().map(kind)).join(between);
    match it {
        Type::Any => "Json".into(),
        Type::Null => "null".into(),
        Type::Boolean => "boolean".into(),
        Type::Integer { is_wide: true } => "number | bigint".into(),
        Type::Integer { .. } | Type::Number => "number".into(),
        Type::String => "string".into(),
        Type::Literal(value) => value.as_str().map_or_else(|| value.to_string(), quoted),
        Type::List(item) => format!("Array<{}>", kind(item)),
        Type::Tuple(items) => format!("[{}]", joined(items, ", ")),
        Type::Map(value) => format!("{{ [name: string]: {} }}", kind(value)),
        Type::Union(all) => joined(all, " | "),
        Type::Named(name) => name.clone(),
    }
}

/// The text can neither end the comment, nor be read as a tag or a directive of the compiler.
fn comment(indent: &str, description: Option<&str>, deprecation: Option<String>) -> String {
    let escaped = |it: &str| it.replace("*/", "*\\/").replace('@', "\\@");
    let mut all =
        Vec::from_iter(lines(description.unwrap_or_default()).iter().map(|it| escaped(it)));
    all.extend(deprecation.map(|it| format!("@deprecated {}", escaped(&it))));
    match &all[..] {
        [] => String::new(),
        [line] => format!("{indent}/** {line} */\n"),
        _ => {
            let inner =
                all.iter().map(|it| format!("{indent} * {it}").trim_end().to_owned() + "\n");
            format!("{indent}/**\n{}{indent} */\n", String::from_iter(inner))
        }
    }
}
