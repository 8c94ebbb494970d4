//! Checks a call's arguments against the function's type and against the schema that it publishes.

mod fields;

use std::collections::BTreeMap;

use forrst_core::{ErrorObject, RawJson};
use jsonschema::{ValidationError, Validator, error::ValidationErrorKind};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use self::fields::Fields;
use crate::model::{decode, invalid, segment};

const BASE: &str = "/call/arguments";
const MAX_ERRORS: usize = 10;

pub(crate) struct Checker {
    pub(crate) schema: Value,
    shape: Shape,
    /// Serde's other names for the arguments, which the schema does not have.
    aliases: Vec<(&'static str, &'static str)>,
    /// None if the schema allows anything.
    validator: Option<Validator>,
    /// What a schema cannot say. It judges arguments that the validator has passed.
    pub(crate) rule: Option<Rule>,
}

type Rule = Box<dyn Fn(&RawJson) -> Result<(), ErrorObject> + Send + Sync>;

#[derive(Clone)]
pub(crate) enum Shape {
    /// `()`, which stands for no arguments.
    Unit,
    /// A struct, with the names that positional arguments take.
    Fields(Vec<String>),
    /// A tuple or a list, which is given as an array.
    Sequence,
    Other,
}

impl Checker {
    pub(crate) fn of<Args: DeserializeOwned + JsonSchema>() -> Result<Self, String> {
        let schema = schemars::schema_for!(Args).to_value();
        let Fields { names, aliases } = Fields::of::<Args>(&schema);
        match schema["type"].as_str() {
            Some("null") => Self::new(json!({"type": "object"}), Shape::Unit),
            Some("array") => Self::new(schema, Shape::Sequence),
            Some("string" | "integer" | "number" | "boolean") => Err(format!(
                "its arguments are a bare {}, but a call's are an object; wrap it in a struct",
                std::any::type_name::<Args>()
            )),
            _ if names.is_empty() => Self::new(schema, Shape::Other),
            _ => Ok(Self { aliases, ..Self::new(schema, Shape::Fields(names))? }),
        }
    }

    pub(crate) fn new(schema: Value, shape: Shape) -> Result<Self, String> {
        let is_note = |keyword: &String| matches!(&**keyword, "$schema" | "title" | "description");
        let validator = match schema.as_object().is_some_and(|schema| schema.keys().all(is_note)) {
            true => None,
            false => Some(jsonschema::options().should_validate_formats(true).build(&schema)),
        };
        let validator =
            validator.transpose().map_err(|why| format!("its schema is wrong: {why}"))?;
        Ok(Self { schema, shape, aliases: Vec::new(), validator, rule: None })
    }

    /// The names that positional arguments take, in order.
    pub(crate) fn positions(&self) -> &[String] {
        match &self.shape {
            Shape::Fields(names) => names,
            _ => &[],
        }
    }

    /// The names of all arguments, including those of a flattened member, which have no position.
    pub(crate) fn names(&self) -> Vec<&str> {
        let listed = self.schema["properties"].as_object().into_iter().flat_map(|it| it.keys());
        let unlisted = self.positions().iter().filter(|it| self.schema["properties"][it].is_null());
        listed.chain(unlisted).map(String::as_str).collect()
    }

    /// For a type whose own deserialization checks all that its schema states.
    pub(crate) fn trusting_the_type(self) -> Self {
        Self { validator: None, ..self }
    }

    /// Gives positional arguments their names, and checks them all.
    pub(crate) fn check<Args: DeserializeOwned>(
        &self,
        arguments: &mut RawJson,
    ) -> Result<Args, Vec<ErrorObject>> {
        let positional = arguments.as_str().starts_with('[');
        let names = match &self.shape {
            Shape::Fields(names) if positional => Some(names.as_slice()),
            Shape::Unit if positional => Some(&[][..]),
            Shape::Sequence if arguments.as_str() == "{}" => {
                *arguments = json!([]).into();
                None
            }
            _ => None,
        };
        let Some(names) = names else { return self.check_named(arguments) };
        *arguments = name(arguments, names).map_err(|error| vec![error])?;
        let places = Vec::from_iter(names.iter().map(String::as_str).zip(0..));
        self.check_named(arguments)
            .map_err(|errors| errors.into_iter().map(|it| as_sent(it, &places)).collect())
    }

    fn check_named<Args: DeserializeOwned>(
        &self,
        arguments: &RawJson,
    ) -> Result<Args, Vec<ErrorObject>> {
        let typed = self.decode(arguments).map_err(|error| vec![error])?;
        let Some(validator) = &self.validator else { return Ok(typed) };
        let mut value: Value = decode(arguments.as_str(), BASE).map_err(|error| vec![error])?;
        let places = self.resolve_aliases(&mut value);
        if validator.is_valid(&value) {
            self.rule.iter().try_for_each(|rule| rule(arguments)).map_err(|error| vec![error])?;
            return Ok(typed);
        }
        let errors = validator.iter_errors(&value).take(MAX_ERRORS);
        Err(errors.map(|error| as_sent(violation(&error), &places)).collect())
    }

    /// Moves what was sent under an alias to the name that the schema knows, and returns each such
    /// name with its alias.
    fn resolve_aliases(&self, arguments: &mut Value) -> Vec<(&str, &str)> {
        let moved = self.aliases.iter().filter_map(|&(alias, name)| {
            let value = arguments.as_object_mut()?.remove(alias)?;
            arguments[name] = value;
            Some((name, alias))
        });
        moved.collect()
    }

    /// Reads arguments that were checked when they were stored.
    pub(crate) fn decode<Args: DeserializeOwned>(
        &self,
        arguments: &RawJson,
    ) -> Result<Args, ErrorObject> {
        decode(if matches!(self.shape, Shape::Unit) { "null" } else { arguments.as_str() }, BASE)
    }
}

fn name(arguments: &RawJson, names: &[String]) -> Result<RawJson, ErrorObject> {
    let values: Vec<RawJson> = decode(arguments.as_str(), BASE)?;
    if values.len() > names.len() {
        let why = format!("the function takes at most {} arguments", names.len());
        return Err(invalid(BASE, &format!("/{}", names.len()), &why));
    }
    let named: BTreeMap<&String, RawJson> = names.iter().zip(values).collect();
    RawJson::new(&named).map_err(|error| invalid(BASE, "", &error.to_string()))
}

/// Points an error at the place where an argument stands in the request: its position or its alias.
fn as_sent(error: ErrorObject, places: &[(&str, impl ToString)]) -> ErrorObject {
    let Some(forrst_core::Source::Pointer(pointer)) = &error.source else { return error };
    let renamed = places.iter().find_map(|(name, place)| {
        let rest = pointer.strip_prefix(BASE)?.strip_prefix(&segment(name))?;
        let whole = rest.is_empty() || rest.starts_with('/');
        whole.then(|| format!("{BASE}{}{rest}", segment(&place.to_string())))
    });
    match renamed {
        Some(pointer) => error.with_pointer(pointer),
        None => error,
    }
}

/// The broken constraint behind `error`, or none if the value has the wrong shape.
///
/// An `Option` or an enum is a choice of schemas, and its error says only that none fits. The
/// alternative that was meant is the one whose shape the value has.
fn constraint<'e, 'i>(error: &'e ValidationError<'i>) -> Option<&'e ValidationError<'i>> {
    use ValidationErrorKind as Kind;
    match error.kind() {
        Kind::AnyOf { context } | Kind::OneOfNotValid { context } => {
            context.iter().find_map(|alternative| {
                let broken: Option<Vec<_>> = alternative.iter().map(constraint).collect();
                broken?.first().copied()
            })
        }
        Kind::Type { .. }
        | Kind::Constant { .. }
        | Kind::Enum { .. }
        | Kind::Required { .. }
        | Kind::AdditionalProperties { .. } => None,
        _ => Some(error),
    }
}

fn violation(error: &ValidationError<'_>) -> ErrorObject {
    let error = constraint(error).unwrap_or(error);
    let member = match error.kind() {
        ValidationErrorKind::Required { property } => property.as_str(),
        ValidationErrorKind::AdditionalProperties { unexpected }
        | ValidationErrorKind::UnevaluatedProperties { unexpected } => {
            unexpected.first().map(String::as_str)
        }
        _ => None,
    };
    let path = format!("{}{}", error.instance_path(), member.map(segment).unwrap_or_default());
    invalid(BASE, &path, &error.masked().to_string())
}
