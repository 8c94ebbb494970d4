//! The application's functions as tools.

use std::sync::Arc;

use forrst_core::{Invocation, system::ToolKind};
use rmcp::model::{CallToolResult, JsonObject, Tool, ToolAnnotations};
use serde_json::{Value, json};

use super::{
    backend::Offered,
    json::object,
    names::{self, WAIT},
    reply,
    schema::Input,
};

impl Offered {
    pub(super) fn is_hidden(&self) -> bool {
        self.version.tool == Some(ToolKind::Hidden)
    }

    /// The schemas of its arguments and its result, each with what it refers to.
    fn schemas(&self) -> [Value; 2] {
        let Some(schemas) = &self.version.schema else { return [json!({}), json!({})] };
        [&schemas.arguments, &schemas.returns].map(|schema| {
            let mut schema = object(schema.parse().unwrap_or_default());
            let definitions = schemas.definitions.as_ref().and_then(|it| it.parse().ok());
            schema.extend(definitions.map(|it| ("definitions".to_owned(), it)));
            schema.into()
        })
    }

    pub(super) fn tool(&self) -> Tool {
        let mut description =
            self.description.clone().unwrap_or_else(|| format!("Calls {}.", self.name));
        if self.version.operation == Some(true) {
            description += &format!(
                "\n\nThis runs in the background. If it takes long, you get an operation_id in place of the \
                 result; follow that with {WAIT}, and do not call this again."
            );
        }
        if self.version.deprecated.is_some() {
            description += "\n\nThis is deprecated.";
        }
        let [arguments, returns] = self.schemas();
        let output = reply::schema(returns);
        let tool = Tool::new(names::of(&self.name), description, Input::new(arguments).schema);
        let (tool, hints) = (
            tool.with_title(&self.name).with_raw_output_schema(Arc::new(output)),
            ToolAnnotations::new(),
        );
        match self.version.tool {
            Some(ToolKind::ReadOnly) => tool.annotate(hints.read_only(true)),
            Some(ToolKind::Additive) => tool.annotate(hints.read_only(false).destructive(false)),
            Some(ToolKind::Destructive) => tool.annotate(hints.read_only(false).destructive(true)),
            _ => tool,
        }
    }

    /// Leaves a result that does not fit its schema, as a masked one may not, to the text alone. A host would
    /// refuse the whole reply for it.
    pub(super) fn fit(&self, mut reply: CallToolResult) -> CallToolResult {
        let [_, returns] = self.schemas();
        if let Some(report) =
            reply.structured_content.as_mut().filter(|it| it.get("result").is_some())
            && !jsonschema::options()
                .should_validate_formats(true)
                .build(&reply::schema(returns).into())
                .is_ok_and(|it| it.is_valid(report))
        {
            report.as_object_mut().map(|it| it.remove("result"));
        }
        reply
    }

    pub(super) fn invocation(&self, given: JsonObject) -> Invocation {
        let [arguments, _] = self.schemas();
        let arguments = Input::new(arguments).arguments(given).into();
        Invocation::new(&self.name, Some(self.version.version.clone()), arguments)
    }
}
