//! A flag `--limit-NAME` for each field of the library's `Limits`.

use std::time::Duration;

use clap::{Arg, ArgMatches, Command, FromArgMatches};
use forrst_server::Limits;

use crate::args::{duration, size};

pub(super) struct Limit {
    /// The key in the config file.
    pub(super) key: &'static str,
    flag: &'static str,
    help: &'static str,
    pub(super) field: Field,
}

#[derive(Clone, Copy)]
pub(super) enum Field {
    Size(fn(&mut Limits, usize)),
    Count(fn(&mut Limits, usize)),
    Time(fn(&mut Limits, Duration)),
}

macro_rules! limits {
    ($($flag:literal: $kind:ident($field:ident) $help:literal,)*) => {
        pub(super) const LIMITS: &[Limit] = &[$(Limit {
            key: concat!("limit_", stringify!($field)),
            flag: concat!("limit-", $flag),
            help: $help,
            field: Field::$kind(|limits, value| limits.$field = value.into()),
        }),*];
    };
}

limits! {
    "request-bytes": Size(request_bytes) "The size of a request [default: 1MiB]",
    "nesting": Count(nesting) "How deep a request nests, from 4 to 125 [default: 100]",
    "request-id-bytes": Size(request_id_bytes) "The size of a request's id [default: 255]",
    "result-bytes": Size(result_bytes) "The size of a result [default: 4MiB]",
    "step-output-bytes": Size(step_output_bytes) "The size of a step's output [default: 1MiB]",
    "steps": Count(steps) "The steps of one operation [default: 1000]",
    "record-bytes": Size(record_bytes) "The size past which a record leaves out step outputs [default: 10MB]",
    "partial-bytes": Size(partial_bytes) "The size of a partial result [default: 32KiB]",
    "progress-message-bytes": Size(progress_message_bytes) "The size that a progress message is cut to [default: 1KiB]",
    "log-bytes": Size(log_bytes) "How much of an operation's log is kept [default: 1MiB]",
    "message-bytes": Size(message_bytes) "The size of a message's body [default: 64KiB]",
    "unread-messages": Count(unread_messages) "The unread messages of one operation [default: 1000]",
    "unfinished-per-caller": Count(unfinished_per_caller) "The unfinished operations of one caller [default: 100000]",
    "descendants": Count(descendants) "The children, grandchildren and so on under one operation [default: 100000]",
    "depth": Count(depth) "The levels of children under one operation [default: 32]",
    "map-result-bytes": Size(map_result_bytes) "The size of all results of one map [default: 64MiB]",
    "schedules": Count(schedules) "The schedules that calls can create [default: 1000]",
    "artifact-bytes": Size(artifact_bytes) "The size of all artifacts of one operation [default: 256MiB]",
    "artifacts": Count(artifacts) "The artifacts of one operation, at most 500 [default: 100]",
    "shares": Count(shares) "The shared tokens of one operation, at most 500 [default: 100]",
    "key-ttl": Time(key_ttl) "The longest life of an idempotency key [default: 30d]",
    "subscriptions": Count(subscriptions) "The subscriptions and streams of this node [default: 20000]",
    "connections": Count(connections) "The open connections [default: 20000]",
    "buffer-bytes": Size(buffer_bytes) "The memory for all requests, unread responses and callbacks [default: 512MiB]",
    "client-timeout": Time(client_timeout) "How long a client may take to send a request, or to read [default: 60s]",
    "idle-timeout": Time(idle_timeout) "How long a connection may rest; 16m, or the client timeout if that is changed",
}

/// The limits, with those that have been given in place of their defaults.
#[derive(Default)]
pub(crate) struct LimitFlags {
    values: Limits,
    given: Vec<&'static str>,
}

impl LimitFlags {
    /// Sets the limit `key`, unless it has been given already.
    pub(super) fn offer<T>(&mut self, key: &'static str, set: fn(&mut Limits, T), value: T) {
        if !self.given.contains(&key) {
            self.given.push(key);
            set(&mut self.values, value);
        }
    }

    /// The library checks the ranges. It allows these zeros, with which a listener would serve nobody.
    pub(crate) fn checked(&self) -> Result<Limits, String> {
        let Limits { connections, request_bytes, request_id_bytes, .. } = self.values;
        let needed = [
            ("connections", connections),
            ("request_bytes", request_bytes),
            ("request_id_bytes", request_id_bytes),
        ];
        match needed.iter().find(|(_, value)| *value == 0) {
            Some((name, _)) => Err(format!(
                "the limit {name} cannot be 0, which would refuse every call; set a large one to lift it"
            )),
            None => Ok(self.values.clone()),
        }
    }
}

impl clap::Args for LimitFlags {
    fn augment_args(command: Command) -> Command {
        command.args(LIMITS.iter().map(|limit| {
            let flag = Arg::new(limit.key).long(limit.flag).help(limit.help).help_heading("Limits");
            match limit.field {
                Field::Size(_) => flag.value_name("SIZE").value_parser(size::parse),
                Field::Count(_) => flag.value_name("N").value_parser(clap::value_parser!(usize)),
                Field::Time(_) => flag.value_name("DURATION").value_parser(duration::parse),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for LimitFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut flags = Self::default();
        for &Limit { key, field, .. } in LIMITS {
            match field {
                Field::Size(set) | Field::Count(set) => {
                    matches.get_one(key).inspect(|it| flags.offer(key, set, **it));
                }
                Field::Time(set) => {
                    matches.get_one(key).inspect(|it| flags.offer(key, set, **it));
                }
            }
        }
        Ok(flags)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

#[cfg(test)]
mod tests {
    use clap::Args;

    use super::*;

    #[test]
    fn the_help_has_the_librarys_defaults() {
        for limit in LIMITS.iter().filter(|it| it.key != "limit_idle_timeout") {
            let shown = limit.help.split_once("[default: ").unwrap().1.trim_end_matches(']');
            let words = ["serve", &format!("--{}", limit.flag), shown];
            let matches = LimitFlags::augment_args(Command::new("serve")).get_matches_from(words);
            let flags = LimitFlags::from_arg_matches(&matches).unwrap();
            assert_eq!((flags.given, flags.values), (vec![limit.key], Limits::default()));
        }
    }
}
