//! What the application says of a command.

use std::{
    collections::BTreeMap, ffi::OsString, fmt, panic::RefUnwindSafe, path::PathBuf, sync::Arc,
    time::Duration,
};

use forrst_core::RawJson;
use serde_json::Value;

use crate::{engine::Policy, functions::audience::Audience};

/// A program that runs as a durable operation. Give it to
/// [`Builder::command`](crate::Builder::command).
///
/// ```
/// use serde_json::json;
///
/// let run = ["convert", "{input}", "-resize", "{size}", "{state_dir}/out.png"];
/// let thumbnail = forrst_server::Command::new("media.thumbnail", run)
///     .argument("input", json!({"type": "string", "pattern": r"^[\w-]+\.png$"}))
///     .argument("size", json!({"type": "string", "default": "128x128"}))
///     .artifact("thumbnail", "out.png");
/// assert!(thumbnail.check().is_ok());
/// ```
///
/// # Arguments and environment
///
/// No shell is involved. `{name}` stands for a declared argument (a string as it is, any other value
/// as JSON), `{operation_id}` for the operation's id and `{state_dir}` for its private folder. `{{` and
/// `}}` are plain braces. A value is filled in once and stays within its argument.
///
/// The program gets the server's `PATH`, `HOME`, `LANG`, `LC_ALL`, `TZ` and `TMPDIR`, what
/// [`Command::env`] and [`Command::pass_env`] add, `FORRST_OPERATION_ID`, `FORRST_STATE_DIR`,
/// `FORRST_ATTEMPT`, `FORRST_RUN`, `FORRST_CALLER`, `FORRST_TENANT` and `PYTHONUNBUFFERED`.
/// `FORRST_ARGUMENTS` names a file that holds all arguments as one JSON object.
///
/// # Descriptors
///
/// Standard output and error go to the log, line by line. On Unix the program can write lines to
/// descriptor 3, each one JSON object with any of these members:
///
/// | Member | Meaning |
/// |---|---|
/// | `progress` | The part that is done, from 0 to 1. |
/// | `message` | The progress message. |
/// | `partial` | An object whose members are merged into the partial result. |
/// | `result` | Any value, which replaces the default result. The last one counts. |
///
/// ```sh
/// echo '{"progress": 0.5, "message": "Half way", "partial": {"pages": 3}}' >&3
/// echo '{"result": {"pages": 6}}' >&3
/// ```
///
/// Any other line is skipped, with a warning in the log. Standard input is empty, unless
/// [`Command::messages`] makes each message a line of `{"seq":1,"type":"approve","body":null}`.
///
/// # The end
///
/// Exit code 0 completes the operation, by default with
/// `{"exit_code": 0, "stdout": "…", "artifacts": [{"name": "…", "path": "…", "size": 1}]}`. Any other
/// end fails it with `COMMAND_FAILED`, whose details have `exit_code` or `signal`, and `stderr`. Both
/// texts are the last lines that fit into 16 KiB, with `stdout_truncated` or `stderr_truncated` beside
/// them if there was more.
///
/// On Unix the program leads a session, which has no terminal. All that it has started gets SIGTERM on
/// a cancellation or a timeout, and SIGKILL after the grace period, on `kill` and when the server dies.
/// When the program exits by itself, what it has left is killed, but for a daemon that has begun a
/// session of its own. Only Linux shows the processes outside the program's own group. Without Unix the
/// program alone is killed, at once.
#[derive(Clone)]
#[must_use = "a command does nothing until it is given to a builder"]
pub struct Command {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) description: Option<String>,
    pub(super) run: Vec<String>,
    pub(super) arguments: Vec<(String, Value)>,
    pub(super) leading_dash: Vec<String>,
    pub(super) artifacts: BTreeMap<String, PathBuf>,
    pub(super) uploads: BTreeMap<String, PathBuf>,
    pub(super) env: BTreeMap<String, OsString>,
    pub(super) pass_env: Vec<String>,
    pub(super) working_dir: Option<PathBuf>,
    pub(super) messages: bool,
    pub(super) timeout: Option<Duration>,
    pub(super) attempts: Option<u32>,
    pub(super) backoff: Option<(Duration, Duration)>,
    pub(super) concurrency: Option<usize>,
    pub(super) retention: Option<Duration>,
    pub(super) max_queue_time: Option<Duration>,
    pub(super) is_workflow: bool,
    pub(super) forrst_program: Option<PathBuf>,
    pub(super) permanent_exit_codes: Vec<i32>,
    pub(super) policies: Vec<PolicyChange>,
    pub(super) audience: Audience,
    pub(super) has_warned: bool,
}

/// A call's arguments by name, as text, so that a number keeps all its digits.
pub(crate) type Given = BTreeMap<String, RawJson>;

type PolicyChange = Arc<dyn Fn(Policy<Given>) -> Policy<Given> + Send + Sync + RefUnwindSafe>;

impl Command {
    /// The function `name`, which runs the program and arguments in `run`.
    pub fn new(name: impl Into<String>, run: impl IntoIterator<Item: Into<String>>) -> Self {
        Self {
            name: name.into(),
            version: "1.0.0".to_owned(),
            description: None,
            run: run.into_iter().map(Into::into).collect(),
            arguments: Vec::new(),
            leading_dash: Vec::new(),
            artifacts: BTreeMap::new(),
            uploads: BTreeMap::new(),
            env: BTreeMap::new(),
            pass_env: Vec::new(),
            working_dir: None,
            messages: false,
            timeout: None,
            attempts: None,
            backoff: None,
            concurrency: None,
            retention: None,
            max_queue_time: None,
            is_workflow: false,
            forrst_program: None,
            permanent_exit_codes: Vec::new(),
            policies: Vec::new(),
            audience: Audience::default(),
            has_warned: false,
        }
    }

    /// The function's version; 1.0.0 by default.
    pub fn version(mut self, version: impl Into<String>) -> Self {
        self.version = version.into();
        self
    }

    /// What `describe` says of the function.
    pub fn description(mut self, description: impl Into<String>) -> Self {
        self.description = Some(description.into());
        self
    }

    /// Declares an argument by its JSON Schema. It is required unless the schema has a `default`.
    pub fn argument(mut self, name: impl Into<String>, schema: Value) -> Self {
        self.arguments.push((name.into(), schema));
        self
    }

    /// Lets a caller's value for `argument` put a `-` at the start of one of the program's arguments,
    /// where the program may take it for an option.
    pub fn allow_leading_dash(mut self, argument: impl Into<String>) -> Self {
        self.leading_dash.push(argument.into());
        self
    }

    /// Lists a file of the state folder in the default result, if the program has made it. After any
    /// other end it is listed in the partial result, under `artifacts`.
    pub fn artifact(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.artifacts.insert(name.into(), path.into());
        self
    }

    /// Stores a file of the state folder as the operation's [artifact](crate::Operation::artifact) `name`
    /// when the program has ended, so that the caller can download it from any node.
    pub fn upload(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.uploads.insert(name.into(), path.into());
        self
    }

    /// Sets a variable of the program's environment. The value has no placeholders.
    pub fn env(mut self, name: impl Into<String>, value: impl Into<OsString>) -> Self {
        self.env.insert(name.into(), value.into());
        self
    }

    /// Passes on a variable of the server's environment, if it is set.
    pub fn pass_env(mut self, name: impl Into<String>) -> Self {
        self.pass_env.push(name.into());
        self
    }

    /// Where the program runs; by default, where the server does.
    pub fn working_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.working_dir = Some(path.into());
        self
    }

    /// Whether the mailbox arrives on standard input. Each attempt gets it from the first message.
    pub fn messages(mut self, enabled: bool) -> Self {
        self.messages = enabled;
        self
    }

    /// See [`Policy::timeout`](crate::Policy::timeout).
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timeout = Some(timeout);
        self
    }

    /// The most attempts, which share the state folder. With more than one, any failure leads to
    /// another. With one, the default, the program is never started twice. A workflow has three by default.
    pub fn attempts(mut self, attempts: u32) -> Self {
        self.attempts = Some(attempts);
        self
    }

    /// See [`Policy::backoff`](crate::Policy::backoff).
    pub fn backoff(mut self, first: Duration, cap: Duration) -> Self {
        self.backoff = Some((first, cap));
        self
    }

    /// See [`Policy::concurrency`](crate::Policy::concurrency).
    pub fn concurrency(mut self, limit: usize) -> Self {
        self.concurrency = Some(limit);
        self
    }

    /// How long an operation and its state folder are kept after its end.
    pub fn retention(mut self, retention: Duration) -> Self {
        self.retention = Some(retention);
        self
    }

    /// See [`Policy::max_queue_time`](crate::Policy::max_queue_time).
    pub fn max_queue_time(mut self, time: Duration) -> Self {
        self.max_queue_time = Some(time);
        self
    }

    /// Changes the policy that the other methods have made. A key's function gets the arguments that the
    /// caller has given, by name.
    ///
    /// ```
    /// # use std::time::Duration;
    /// let mail = forrst_server::Command::new("mail.send", ["./send.sh"])
    ///     .policy(|policy| policy.throttle(10, Duration::from_secs(1)).internal());
    /// ```
    pub fn policy(
        mut self,
        change: impl Fn(Policy<BTreeMap<String, RawJson>>) -> Policy<BTreeMap<String, RawJson>>
        + Send
        + Sync
        + RefUnwindSafe
        + 'static,
    ) -> Self {
        self.policies.push(Arc::new(change));
        self
    }

    /// Exit codes after which no attempt follows.
    pub fn permanent_exit_codes(mut self, codes: impl IntoIterator<Item = i32>) -> Self {
        self.permanent_exit_codes.extend(codes);
        self
    }

    /// Lets the program take steps, wait and start children, through the Unix socket that `FORRST_CHANNEL`
    /// names. While it does nothing but wait it is killed, and it later runs again from the top.
    pub fn workflow(mut self, enabled: bool) -> Self {
        self.is_workflow = enabled;
        self
    }

    /// Puts this program first on the command's `PATH`, under the name `forrst`.
    #[doc(hidden)]
    pub fn forrst_program(mut self, path: impl Into<PathBuf>) -> Self {
        self.forrst_program = Some(path.into());
        self
    }

    /// Names the only callers who can start the command, or see that it exists. It needs an
    /// [authenticator](crate::Builder::authenticate). The ids apply in every tenant.
    pub fn allow(mut self, callers: impl IntoIterator<Item: Into<String>>) -> Self {
        self.audience.callers.get_or_insert_default().extend(callers.into_iter().map(Into::into));
        self
    }

    /// Names the only callers who can send that type of message to the command's operations. They can send
    /// it to any in their tenant. It needs an [authenticator](crate::Builder::authenticate).
    pub fn senders(
        mut self,
        kind: impl Into<String>,
        callers: impl IntoIterator<Item: Into<String>>,
    ) -> Self {
        self.audience
            .senders
            .entry(kind.into())
            .or_default()
            .extend(callers.into_iter().map(Into::into));
        self
    }
}

/// It leaves out the environment, which may hold secrets.
impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Command")
            .field("name", &self.name)
            .field("run", &self.run)
            .finish_non_exhaustive()
    }
}

/// A mistake in a [`Command`]. It displays as `member: reason`.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{member}: {why}")]
pub struct CommandError {
    pub(super) member: String,
    pub(super) why: String,
}

impl CommandError {
    /// The part at fault: `name`, `version`, `run`, `arguments.NAME`, `allow_leading_dash`,
    /// `artifacts.NAME`, `uploads.NAME`, `env.NAME`, `pass_env`, `timeout`, `attempts`, `backoff`, `concurrency`,
    /// `retention`, `max_queue_time`, `workflow`, `messages`, `permanent_exit_codes`, `allow` or `senders.TYPE`.
    pub fn member(&self) -> &str {
        &self.member
    }
}
