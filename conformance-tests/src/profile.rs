//! What the runner is told about a server.

use std::{collections::BTreeMap, fmt};

use serde::Deserialize;
use serde_json::{Map, Value};

/// What the runner may call on a server, and as whom. A profile file holds this as JSON.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Profile {
    /// A long-running function that succeeds, and takes a second or more.
    pub function: Option<Subject>,
    /// Other valid arguments for `function`.
    pub other_arguments: Option<Value>,
    /// A long-running function that fails.
    pub failing: Option<Subject>,
    /// Headers for every request, such as credentials. No report shows their values.
    pub headers: BTreeMap<String, String>,
    /// The `context` of every request.
    pub context: Map<String, Value>,
    /// The headers that a second caller sends in place of `headers`.
    pub second_headers: Option<BTreeMap<String, String>>,
    /// The `context` that a second caller sends in place of `context`.
    pub second_context: Option<Map<String, Value>>,
    /// Where to receive callbacks. Without it, the runner listens nowhere.
    pub callbacks: Option<Callbacks>,
}

/// The headers are left out, because they hold credentials.
impl fmt::Debug for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Profile").field("function", &self.function).finish_non_exhaustive()
    }
}

/// A function of the server, with arguments that it takes.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Subject {
    /// Its name.
    pub name: String,
    /// Its version, if the server's default is not the one.
    pub version: Option<String>,
    /// Its arguments.
    #[serde(default = "no_arguments")]
    pub arguments: Value,
}

fn no_arguments() -> Value {
    Value::Object(Map::new())
}

impl Subject {
    /// The function `name`, at its default version.
    pub fn new(name: impl Into<String>, arguments: Value) -> Self {
        Self { name: name.into(), version: None, arguments }
    }
}

/// The receiver that the runner opens for callbacks.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Callbacks {
    /// The address to listen on, such as `127.0.0.1:0`.
    pub listen: String,
    /// The URL under which the server reaches that address, if it is not `http://` and the address.
    pub url: Option<String>,
    /// The secret that the server signs with. Without it, signatures are checked for their form only.
    pub secret: Option<String>,
}

impl Callbacks {
    /// A receiver on `listen`.
    pub fn new(listen: impl Into<String>) -> Self {
        Self { listen: listen.into(), url: None, secret: None }
    }
}

impl fmt::Debug for Callbacks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Callbacks").field("listen", &self.listen).finish_non_exhaustive()
    }
}
