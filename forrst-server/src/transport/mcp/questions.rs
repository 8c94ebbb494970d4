//! A handler's question as a form, and the form's content as the body of its message.

use forrst_core::{Question, RawJson};
use rmcp::model::{ElicitRequest, ElicitRequestParams, ElicitationSchema, InputRequest};
use serde_json::{Value, json};

use super::{json, schema::plain};

/// The field of a form that has only one.
const FIELD: &str = "answer";

/// A form has nothing but flat fields of text, numbers and booleans.
pub(super) enum Form {
    /// The body is an object of such fields.
    Fields(ElicitationSchema),
    /// The body is one such value.
    Single(ElicitationSchema),
    /// There is no body, and the form only confirms.
    Empty,
    /// The body is typed as JSON.
    Json,
}

fn fields(schema: Value) -> Option<ElicitationSchema> {
    serde_json::from_value(schema).ok()
}

fn single(field: Value) -> Option<ElicitationSchema> {
    fields(json!({"type": "object", "properties": {FIELD: field}, "required": [FIELD]}))
}

/// A form says that a field is optional by not requiring it, and has no null.
fn without_null(field: &mut Value) {
    if let Some(Value::Array(kinds)) = field.get_mut("type") {
        kinds.retain(|it| it != "null");
        if let [only] = &kinds[..] {
            field["type"] = only.clone();
        }
    }
}

impl Form {
    pub(super) fn of(question: &Question) -> Self {
        let mut schema = plain(question.schema.parse().unwrap_or_default());
        schema.remove("$schema");
        let properties = schema.get_mut("properties").and_then(Value::as_object_mut);
        properties.into_iter().flat_map(|it| it.values_mut()).for_each(without_null);
        match schema.get("type").and_then(Value::as_str) {
            Some("null") => Some(Self::Empty),
            Some("object") => fields(schema.into()).map(Self::Fields),
            Some(_) => single(schema.into()).map(Self::Single),
            None => None,
        }
        .unwrap_or(Self::Json)
    }

    pub(super) fn request(self, question: &Question) -> Option<InputRequest> {
        let requested_schema = match self {
            Self::Fields(schema) | Self::Single(schema) => schema,
            Self::Empty => fields(json!({"type": "object", "properties": {}}))?,
            Self::Json => {
                let hint = format!("JSON that fits this schema: {}", json::text(&question.schema));
                single(json!({"type": "string", "description": hint}))?
            }
        };
        let (meta, message) = (None, question.text.clone());
        let form = ElicitRequestParams::FormElicitationParams { meta, message, requested_schema };
        Some(InputRequest::Elicitation(ElicitRequest::new(form)))
    }

    /// A body that does not fit is refused here, since the handler would only skip it.
    pub(super) fn body(
        &self,
        question: &Question,
        content: Option<Value>,
    ) -> Result<RawJson, String> {
        let content = content.unwrap_or_else(|| json!({}));
        let body = match self {
            Self::Fields(_) => content,
            Self::Single(_) => content[FIELD].clone(),
            Self::Empty => Value::Null,
            Self::Json => serde_json::from_str(content[FIELD].as_str().unwrap_or_default())
                .map_err(|why| format!("the answer is not JSON: {why}"))?,
        };
        if let Ok(validator) =
            jsonschema::validator_for(&question.schema.parse().unwrap_or_default())
        {
            validator.validate(&body).map_err(|why| format!("the answer does not fit: {why}"))?;
        }
        Ok(body.into())
    }
}
