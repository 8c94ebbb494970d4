//! The keys of each table below the top level. The manual's page of keys is written from this list.

macro_rules! tables {
    ($($name:ident = $path:literal $keys:tt;)*) => {
        $(pub(super) const $name: &[&str] = &$keys;)*

        /// Where each table is in the file, and its keys.
        #[cfg(test)]
        pub(super) const TABLES: &[(&str, &[&str])] = &[$(($path, $name)),*];
    };
}

tables! {
    COMMAND = "commands.NAME" [
        "run", "description", "version", "arguments", "allow_leading_dash", "artifacts", "uploads",
        "env", "pass_env", "working_dir", "messages", "timeout", "attempts", "backoff",
        "concurrency", "retention", "max_queue_time", "workflow", "allow", "senders", "internal",
        "permanent_exit_codes", "at_most_once", "cancellable", "failed_retention",
        "concurrency_per_caller", "concurrency_per_key", "keep_key_while_waiting", "throttle",
        "steps", "tool", "deprecated", "languages", "quota", "rate_limit", "redact", "replay",
        "scenarios",
    ];
    BACKOFF = "commands.NAME.backoff" ["first", "cap"];
    CONCURRENCY_PER_KEY = "commands.NAME.concurrency_per_key" ["limit", "argument"];
    DEPRECATED = "commands.NAME.deprecated"
        ["message", "argument", "field", "sunset", "replacement", "documentation"];
    QUOTA = "commands.NAME.quota" ["requests", "period", "name", "per_tenant"];
    RATE_LIMIT = "commands.NAME.rate_limit" ["calls", "window", "scope", "per_node"];
    REDACT = "commands.NAME.redact" ["mask", "never_show", "policy"];
    SCENARIO = "commands.NAME.scenarios.NAME" ["output", "error", "input", "description", "default"];
    SCENARIO_ERROR = "commands.NAME.scenarios.NAME.error" ["code", "message"];
    STEP = "commands.NAME.steps" ["name", "title"];
    THROTTLE = "commands.NAME.throttle" ["starts", "per", "burst", "per_caller", "argument"];
    SCHEDULE = "schedules.NAME"
        ["function", "version", "arguments", "cron", "every", "timezone", "missed", "overlap"];
}
