//! The upgrade from release 0.1, with the binary of that release, which `.ci/released` builds.

mod contention;
mod going_back;
mod grants;
mod interrupted;
mod left_running;
mod old_client;
mod site;

use forrst_client::{Client, Function};
use serde_json::Value;

use crate::support::{self, Server};

const WORK: Function<Value, Value> = Function::new(support::WORK, "1.0.0");

/// A client that shows each refusal, where another would try again.
fn client(server: &Server) -> Client {
    Client::builder(server.url()).max_retries(0).build().unwrap()
}
