//! `forrst op`, with which a shell script speaks the channel to its attempt.
//!
//! A workflow starts it for every step, so it has no runtime and parses no other command's flags.

mod args;
mod channel;
mod files;
mod input;
mod step;

use std::{
    env,
    io::{self, BufRead, Read},
    process::ExitCode,
    time::Duration,
};

use clap::Parser;
use forrst_core::{
    RawJson,
    channel::{End, Failure as Fail, Fan, LINE_BYTES, Order, Request, Wait},
};

pub(crate) use self::args::Args;
use self::{
    args::{Child, Deadline, Target, Verb},
    channel::Channel,
};
use crate::{
    args::arguments,
    failure::Failure,
    ui::{exit, output},
};

/// Runs `forrst op`, if that is what was asked for.
pub(crate) fn if_asked() -> Option<ExitCode> {
    let mut words = env::args_os().skip(1);
    words.next().filter(|it| it == "op")?;
    let done = match Args::try_parse_from(["forrst op".into()].into_iter().chain(words)) {
        Ok(args) => run(args),
        Err(error) => match Channel::find() {
            Ok(channel) if error.use_stderr() => misused(&channel, &error.to_string()),
            _ => error.exit(),
        },
    };
    Some(done.map_or_else(exit::report, |()| ExitCode::SUCCESS))
}

pub(crate) fn run(Args { verb }: Args) -> Result<(), Failure> {
    let channel = Channel::find()?;
    match act(&channel, verb) {
        Err(Failure::Usage(why)) => misused(&channel, &why),
        done => done.inspect_err(|_| input::disown_output(&channel)),
    }
}

/// A script that ignored the exit code would go on without the wait or the undo that it has asked for.
fn misused(channel: &Channel, why: &str) -> Result<(), Failure> {
    let cause = why.split("\n\n").next().unwrap_or(why).trim_start_matches("error: ");
    channel.give_up("INTERNAL_ERROR", format!("the script has misused `forrst op`: {cause}"))
}

fn act(channel: &Channel, verb: Verb) -> Result<(), Failure> {
    if let (Some(name), Ok(outer)) = (verb.wait_name(), env::var(step::VARIABLE)) {
        let why = format!("the step {name:?} cannot wait inside the step {outer:?}; move it out");
        return channel.give_up("INTERNAL_ERROR", why);
    }
    let request = match verb {
        Verb::Step(step) => return step::run(channel, step),
        Verb::Artifact { name, file } => return files::store(channel, name, &file),
        Verb::Fetch { operation_id, name, output } => {
            return files::fetch(channel, operation_id.as_str().into(), name, output);
        }
        Verb::Wait { name, types, timeout, ask: question, schema } => {
            let schema = schema.as_deref().map(arguments::read).transpose()?;
            let wait = Wait { name, types, timeout_ms: timeout.map(millis), question, schema };
            return output::json(&channel.ask::<RawJson>(&Request::Wait(wait))?);
        }
        Verb::Call(child) => return call(channel, order(child)?),
        Verb::Start(child) => {
            return output::line(channel.ask::<String>(&Request::Start(order(child)?))?);
        }
        Verb::Map { target: Target { name, function, function_version: version }, concurrency } => {
            let fan = Fan {
                name,
                function,
                version,
                items: items(channel)?,
                concurrency,
                progress: None,
            };
            return channel
                .ask::<Vec<RawJson>>(&Request::Map(fan))?
                .iter()
                .try_for_each(output::json);
        }
        Verb::Sleep { name, deadline: Deadline::After(span) } => {
            Request::Sleep { name, duration_ms: Some(millis(span)), until: None }
        }
        Verb::Sleep { name, deadline: Deadline::At(time) } => {
            Request::Sleep { name, duration_ms: None, until: Some(time) }
        }
        Verb::Undo(child) => Request::Undo(order(child)?),
        Verb::Restart { arguments } => Request::Restart { arguments: arguments::read(&arguments)? },
        Verb::Progress { part, message } => Request::Progress { part: Some(part), message },
        Verb::Label { label } => Request::Label { name: label.name, value: label.value },
        Verb::Result { json } => Request::Result(arguments::read(&json)?),
        Verb::Fail { code, message, permanent } => {
            Request::Fail(Fail { code: Some(code), message, details: None, permanent })
        }
    };
    channel.ask(&request)
}

fn millis(span: Duration) -> u64 {
    span.as_millis().try_into().unwrap_or(u64::MAX)
}

fn order(Child { target, arguments }: Child) -> Result<Order, Failure> {
    let Target { name, function, function_version: version } = target;
    Ok(Order { name, function, version, arguments: arguments::read(&arguments)? })
}

fn call(channel: &Channel, order: Order) -> Result<(), Failure> {
    let function = order.function.clone();
    let End { operation_id, result, errors } = channel.ask(&Request::Call(order))?;
    match errors.first() {
        None => output::json(&result),
        Some(error) => Err(Failure::Other(
            format!("{function} did not complete ({}): {error}", operation_id.as_str()).into(),
        )),
    }
}

/// The lines of standard input. A wrong one ends the attempt, since a pipeline would lose the exit code.
fn items(channel: &Channel) -> Result<Vec<RawJson>, Failure> {
    let (mut items, mut size) = (Vec::new(), 0);
    for (number, line) in (1..).zip(io::stdin().lock().take(LINE_BYTES as u64 + 1).split(b'\n')) {
        let line = line.map_err(|why| Failure::Other(why.into()))?;
        size += line.len() + 1;
        if size > LINE_BYTES {
            let why = format!("the input of a map is over the limit of {LINE_BYTES} bytes");
            return channel.give_up("INVALID_ARGUMENTS", why);
        }
        let text = str::from_utf8(&line).map(|it| it.trim_start_matches('\u{feff}').trim());
        if text == Ok("") {
            continue;
        }
        match text
            .map_err(|it| it.to_string())
            .and_then(|it| it.parse().map_err(|it: serde_json::Error| it.to_string()))
        {
            Ok(item) => items.push(item),
            Err(why) => {
                let why = format!(
                    "line {number} of a map's input is not JSON ({why}); give each child's arguments on one \
                     line, such as {{\"part\": 1}}"
                );
                return channel.give_up("INVALID_ARGUMENTS", why);
            }
        }
    }
    input::check_source(channel).map(|()| items)
}
