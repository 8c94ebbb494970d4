//! `forrst describe`

use forrst_client::{Capabilities, Description, RawJson};
use serde_json::Value;

use crate::{
    args::connection::Connection,
    failure::Failure,
    ui::{report, report::field},
};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The function's name. Without it, the server's functions, extensions and limits
    function: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let (client, json) = (args.connection.client()?, args.connection.json());
    match args.function {
        Some(name) => report::print(json, &client.describe(name).await?, function),
        None => report::print(json, &client.capabilities().await?, service),
    }
}

fn service(service: &Capabilities) -> Vec<String> {
    [
        field("service", [&service.service]),
        field("protocol", &service.protocol_versions),
        field("functions", &service.functions),
        field("extensions", service.extensions.iter().map(|extension| &extension.urn)),
        field("limits", service.limits.iter().map(|(name, value)| format!("{name} = {value}"))),
    ]
    .concat()
}

fn function(function: &Description) -> Vec<String> {
    let about = function.description.iter().flat_map(|text| text.lines());
    let mut lines = [field("function", [&function.function]), field("description", about)].concat();
    for described in &function.versions {
        let is_default = function.recommended_version.as_ref() == Some(&described.version);
        let facts = [
            Some(described.version.to_string()),
            described.operation.map(|yes| if yes { "operation" } else { "inline" }.to_owned()),
            is_default.then(|| "the default".to_owned()),
        ];
        lines.push(String::new());
        lines
            .extend(field("version", [facts.into_iter().flatten().collect::<Vec<_>>().join(", ")]));
        if let Some(schemas) = &described.schema {
            lines.extend(field("arguments", indented(&schemas.arguments)));
            lines.extend(field("returns", indented(&schemas.returns)));
            lines.extend(field("definitions", schemas.definitions.iter().flat_map(indented)));
        }
    }
    lines
}

fn indented(schema: &RawJson) -> Vec<String> {
    let text = schema.parse::<Value>().map(|value| format!("{value:#}"));
    text.as_deref().unwrap_or(schema.as_str()).lines().map(str::to_owned).collect()
}
