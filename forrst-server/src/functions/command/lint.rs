//! What is allowed in a command, but can hardly be meant. JSON Schema passes over any keyword that it
//! does not know, so a misspelt one turns a check off without a word.

use forrst_core::spelling;
use serde_json::{Map, Value};

use super::{
    definition::{Command, CommandError},
    program::Program,
    template::{self, Part},
};
use crate::model::schema::{MAPS, NESTS};

/// The keywords that apply to values of one type only.
const TYPED: [(&str, &[&str]); 4] = [
    ("string", &["pattern", "minLength", "maxLength"]),
    ("number", &["minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf"]),
    (
        "array",
        &[
            "items",
            "prefixItems",
            "contains",
            "minItems",
            "maxItems",
            "uniqueItems",
            "minContains",
            "maxContains",
            "unevaluatedItems",
        ],
    ),
    (
        "object",
        &[
            "properties",
            "patternProperties",
            "additionalProperties",
            "propertyNames",
            "required",
            "minProperties",
            "maxProperties",
            "dependentRequired",
            "dependentSchemas",
            "dependencies",
            "unevaluatedProperties",
        ],
    ),
];

const UNTYPED: &[&str] = &[
    "type",
    "enum",
    "const",
    "default",
    "format",
    "title",
    "description",
    "examples",
    "deprecated",
    "readOnly",
    "writeOnly",
    "allOf",
    "anyOf",
    "oneOf",
    "not",
    "if",
    "then",
    "else",
    "definitions",
    "contentEncoding",
    "contentMediaType",
    "contentSchema",
    "$schema",
    "$id",
    "$ref",
    "$defs",
    "$comment",
    "$anchor",
    "$dynamicRef",
    "$dynamicAnchor",
];

const FORMATS: &[&str] = &[
    "date",
    "date-time",
    "time",
    "duration",
    "email",
    "idn-email",
    "hostname",
    "idn-hostname",
    "ipv4",
    "ipv6",
    "uri",
    "uri-reference",
    "iri",
    "iri-reference",
    "uri-template",
    "uuid",
    "json-pointer",
    "relative-json-pointer",
    "regex",
];

/// JSON's types, each with what other languages call it.
const TYPES: [(&str, &[&str]); 7] = [
    ("string", &["str", "text", "path", "file"]),
    ("integer", &["int", "long", "i32", "i64", "u32", "u64"]),
    ("number", &["float", "double", "decimal", "real", "num", "f64"]),
    ("boolean", &["bool", "flag"]),
    ("array", &["list", "vec", "tuple"]),
    ("object", &["dict", "map", "table", "hash"]),
    ("null", &["none", "nil"]),
];

impl Command {
    /// What can hardly be meant. A service logs these at its start, unless they were taken here. With
    /// `runs`, the program is looked for too.
    #[doc(hidden)]
    pub fn take_warnings(&mut self, runs: bool) -> Vec<CommandError> {
        if std::mem::replace(&mut self.has_warned, true) {
            return Vec::new();
        }
        let mut warnings = Vec::new();
        let mut warn = |member: String, why| warnings.push(CommandError { member, why });
        for (name, schema) in &self.arguments {
            walk(schema, &format!("arguments.{name}"), &mut |schema, place| {
                for (keyword, value) in schema {
                    if let Some(why) = doubt(schema, keyword, value) {
                        warn(format!("{place}.{keyword}"), why);
                    }
                }
            });
        }
        if runs
            && let Some(why) = self.program().and_then(|it| Program::new(self, it.as_ref()).fault())
        {
            warn("run".into(), format!("the program cannot be started: {why}"));
        }
        if let Some(script) = self.missing_script().filter(|_| runs) {
            warn("run".into(), format!("there is no script {script:?} in the working directory"));
        }
        let is_operator =
            |word: &&String| ["|", "&&", "||", ">", ">>", "<", "2>&1"].contains(&word.as_str());
        if let Some(word) = self.run.iter().find(is_operator) {
            warn(
                "run".into(),
                format!("{word} is given to the program as it is, since no shell is involved"),
            );
        }
        warnings
    }

    /// The file that an interpreter is given as its first argument, if it is not there.
    fn missing_script(&self) -> Option<&String> {
        let [program, script, ..] = &self.run[..] else { return None };
        let name = program
            .rsplit('/')
            .next()?
            .trim_end_matches(|it: char| it.is_ascii_digit() || it == '.');
        let is_interpreter = ["sh", "bash", "python", "node", "ruby", "perl"].contains(&name);
        let is_file = !script.starts_with('-') && !script.contains('{') && script.contains('.');
        let folder = self.working_dir.as_deref().unwrap_or(".".as_ref());
        (is_interpreter && is_file && !folder.join(script).exists()).then_some(script)
    }

    /// Whether the program is there, under the name that the command has for it.
    #[doc(hidden)]
    pub fn finds_program(&self) -> bool {
        self.program().is_none_or(|it| Program::new(self, it.as_ref()).is_found())
    }

    /// The program's name, unless it has a placeholder.
    fn program(&self) -> Option<String> {
        match &template::parse(self.run.first()?).ok()?[..] {
            [Part::Text(name)] => Some(name.clone()),
            _ => None,
        }
    }
}

/// Visits `schema` and each schema within it.
fn walk(schema: &Value, place: &str, visit: &mut impl FnMut(&Map<String, Value>, &str)) {
    let Some(members) = schema.as_object() else { return };
    visit(members, place);
    for (keyword, value) in members {
        let place = format!("{place}.{keyword}");
        match value {
            Value::Object(named) if MAPS.contains(&&**keyword) => {
                named.iter().for_each(|(name, it)| walk(it, &format!("{place}.{name}"), visit));
            }
            Value::Array(list) if NESTS.contains(&&**keyword) => {
                list.iter().for_each(|it| walk(it, &place, visit));
            }
            _ if NESTS.contains(&&**keyword) => walk(value, &place, visit),
            _ => {}
        }
    }
}

fn doubt(schema: &Map<String, Value>, keyword: &str, value: &Value) -> Option<String> {
    let stated = schema.get("type").and_then(Value::as_str);
    let kind = stated.map(|it| if it == "integer" { "number" } else { it });
    let own =
        TYPED.iter().filter(|(name, _)| kind.is_none_or(|it| it == *name)).flat_map(|it| it.1);
    if let Some((name, _)) = TYPED.iter().find(|(_, keywords)| keywords.contains(&keyword)) {
        return match stated {
            Some(stated) if kind != Some(name) => Some(format!(
                "it checks nothing, since it is for a {name} and the type is {stated}"
            )),
            None if !schema.contains_key("type")
                && !schema.contains_key("enum")
                && *name == "string" =>
            {
                Some("it lets any value pass that is no string; add type = \"string\"".into())
            }
            _ => None,
        };
    }
    if keyword == "format" && kind.is_none_or(|it| it == "string") {
        let format = value.as_str().filter(|it| !FORMATS.contains(it))?;
        let hint = spelling::hint(if format == "url" { "uri" } else { format }, FORMATS.to_vec());
        return Some(format!("the format {format:?} is not known, so it checks nothing{hint}"));
    }
    if UNTYPED.contains(&keyword) || keyword.starts_with("x-") {
        return None;
    }
    let meant = match keyword {
        "regex" | "regexp" | "matches" => "pattern",
        "choices" | "values" | "options" | "allowed" => "enum",
        "min" | "max" => {
            own.clone().find(|it| it.starts_with(keyword) && kind.is_some()).unwrap_or(&keyword)
        }
        other => other,
    };
    let hint = spelling::hint(meant, own.chain(UNTYPED).copied());
    Some(format!("this is no keyword of JSON Schema, so it has no effect{hint}"))
}

/// What to write in place of a `schema` that is not valid, if the mistake is a common one.
pub(super) fn advice(schema: &Value) -> Option<String> {
    if !schema.is_object() {
        return Some("a schema is a table, such as { type = \"string\" }".into());
    }
    let mut advice = None;
    walk(schema, "", &mut |schema, place| {
        let kinds = schema
            .get("type")
            .map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice));
        let mut kinds = kinds.into_iter().flatten().filter_map(Value::as_str);
        if let Some(word) = kinds.find(|word| TYPES.iter().all(|(name, _)| name != word)) {
            let names = TYPES.map(|(name, _)| name);
            let alias =
                TYPES.iter().find(|it| it.1.contains(&&*word.to_lowercase())).map(|it| it.0);
            advice = Some(match alias.or(spelling::nearest(word, names)) {
                Some(meant) => format!("{word:?} is no type; write type = \"{meant}\""),
                None => format!("{word:?} is no type; the types are {}", names.join(", ")),
            });
        } else if schema.get("required").is_some_and(Value::is_boolean) {
            advice = Some(match place {
                "" => "remove `required`: an argument is required unless it has a default, such as default = \"\"",
                _ => "`required` is a list of names, and stands beside `properties`",
            }.into());
        }
    });
    advice
}
