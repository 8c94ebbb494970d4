//! What the runner is told about a server.

mod file;
mod test_service;

use std::{collections::BTreeMap, fmt, path::PathBuf};

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::SetupError;

/// What the runner may call on a server, and as whom. A profile file holds this as JSON,
/// which `parse` reads.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Profile {
    /// A long-running function that succeeds, and takes a second or more.
    pub function: Option<Subject>,
    /// What `function` returns, as [`Subject::result`] has it.
    #[serde(deserialize_with = "file::present")]
    pub result: Option<Value>,
    /// Other valid arguments for `function`.
    pub other_arguments: Option<Value>,
    /// Sets of arguments that `function` has to refuse. A file may give one without the array.
    #[serde(deserialize_with = "file::one_or_more")]
    pub invalid_arguments: Vec<Value>,
    /// A long-running function that fails.
    pub failing: Option<Subject>,
    /// A function that succeeds, and answers at once.
    pub quick: Option<Subject>,
    /// More calls that succeed: other functions, or several versions of one.
    pub others: Vec<Subject>,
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
    /// The path of the server's Unix socket, if it has one on this machine.
    pub socket: Option<PathBuf>,
    /// Whether the run may put the whole server under maintenance for a moment, which refuses everybody's calls.
    pub may_close_server: bool,
}

impl Profile {
    /// Moves `result` into `function`, and refuses members that contradict each other.
    pub(crate) fn settled(mut self) -> Result<Self, SetupError> {
        let Some(function) = &mut self.function else {
            return match self.result.is_some() || !self.invalid_arguments.is_empty() {
                true => Err(SetupError::new(
                    "the profile's result and invalid_arguments are those of a function; name it",
                )),
                false => Ok(self),
            };
        };
        if self.result.is_some() && function.result.is_some() && self.result != function.result {
            return Err(SetupError::new("the profile has two different results for its function"));
        }
        function.result = self.result.take().or(function.result.take());
        if self
            .other_arguments
            .iter()
            .chain(&self.invalid_arguments)
            .any(|it| *it == function.arguments)
        {
            return Err(SetupError::new(
                "the profile's other_arguments and invalid_arguments must differ from the function's arguments",
            ));
        }
        Ok(self)
    }

    /// The calls that succeed, the slowest last.
    pub(crate) fn subjects(&self) -> impl Iterator<Item = &Subject> + Clone {
        self.quick.iter().chain(&self.others).chain(&self.function)
    }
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
    /// What it returns for them. The string `"*"` stands for any value, at any depth.
    #[serde(default, deserialize_with = "file::present")]
    pub result: Option<Value>,
}

fn no_arguments() -> Value {
    Value::Object(Map::new())
}

impl Subject {
    /// The function `name`, at its default version.
    pub fn new(name: impl Into<String>, arguments: Value) -> Self {
        Self { name: name.into(), version: None, arguments, result: None }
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
