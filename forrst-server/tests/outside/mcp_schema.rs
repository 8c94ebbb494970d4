//! The server that `.ci/mcp` gives to the scenario on JSON Schema. A command cannot have its `$defs`.

use forrst_server::{Function, Service};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Person {
    name: String,
    address: Address,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "address")]
struct Address {
    street: String,
    city: String,
}

const ECHO: Function<Person, Person> = Function::new("json_schema_2020_12_tool", "1.0.0");

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let service = Service::builder("schema").function(ECHO, async |_, it| Ok(it)).start().await?;
    let server = service.bind("127.0.0.1:0").await?.merge(service.mcp_router());
    println!("{}/mcp", server.url());
    server.run().await;
    Ok(())
}
