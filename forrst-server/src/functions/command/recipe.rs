//! A command that has been checked, and the process that it makes of a call's arguments.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    path::{Component, Path},
    process,
};

use forrst_core::{ErrorObject, RawJson, Version, reserved};
use serde_json::{Map, Value, json};

use super::{
    definition::{Command, CommandError, Given},
    environment::RESERVED,
    lint, template,
    template::{BRACES, Part},
};
use crate::{
    engine::Policy,
    functions::audience::Audience,
    model::{artifact, decode, invalid, segment, text},
};

const ARGUMENTS: &str = "/call/arguments";

/// Linux starts no program with an argument over 128 KiB.
const WORD_BYTES: usize = 120 << 10;

pub(crate) struct Recipe {
    pub(crate) command: Command,
    pub(crate) version: Version,
    words: Vec<Vec<Part>>,
}

fn fault(member: &str, why: impl ToString) -> CommandError {
    CommandError { member: member.to_owned(), why: why.to_string() }
}

fn require(sound: bool, member: &str, why: impl ToString) -> Result<(), CommandError> {
    if sound { Ok(()) } else { Err(fault(member, why)) }
}

impl Command {
    /// Finds the mistakes that [`Builder::start`](crate::Builder::start) would report. It does not look
    /// for the program, which only a node with workers needs.
    pub fn check(&self) -> Result<(), CommandError> {
        Recipe::new(self.clone()).map(drop)
    }
}

impl Recipe {
    pub(crate) fn new(command: Command) -> Result<Self, CommandError> {
        text::check_function_name(&command.name, false).map_err(|why| fault("name", why))?;
        let version = command.version.parse::<Version>().map_err(|why| fault("version", why))?;
        let words: Result<_, _> = command.run.iter().map(|word| template::parse(word)).collect();
        let recipe = Self { words: words.map_err(|why| fault("run", why))?, command, version };
        recipe.check_arguments()?;
        recipe.check_words()?;
        recipe.check_surroundings()?;
        recipe.check_workflow()?;
        recipe.check_audience()?;
        Ok(recipe)
    }

    fn check_arguments(&self) -> Result<(), CommandError> {
        let arguments = &self.command.arguments;
        for (index, (name, schema)) in arguments.iter().enumerate() {
            let member = &format!("arguments.{name}");
            let plain = name.chars().all(|it| it.is_alphanumeric() || "_-".contains(it));
            require(plain && text::is_name(name), member, "a name is letters, digits, _ and -")?;
            let free = matches!(Part::placeholder(name), Part::Argument(_))
                && arguments[..index].iter().all(|(earlier, _)| earlier != name);
            require(free, member, "the name is taken; choose another")?;
            let validator = jsonschema::options()
                .should_validate_formats(true)
                .build(&json!({"properties": {name: schema}}))
                .map_err(|why| lint::advice(schema).unwrap_or_else(|| why.to_string()))
                .map_err(|why| fault(member, format!("its schema is wrong: {why}")))?;
            if let Some(default) = schema.get("default") {
                validator.validate(&json!({name: default})).map_err(|why| {
                    fault(member, format!("its default does not fit its schema: {why}"))
                })?;
                let spelt = spell(&default.clone().into());
                require(!spelt.contains('\0'), member, "its default has a NUL character")?;
            }
        }
        self.command.leading_dash.iter().try_for_each(|name| {
            let why = format!("no argument is named {name:?}");
            require(self.schema_of(name).is_some(), "allow_leading_dash", why)
        })
    }

    fn check_words(&self) -> Result<(), CommandError> {
        let named = self.words.first().is_some_and(|program| !program.is_empty());
        require(named, "run", "it must begin with the program")?;
        for (index, word) in self.words.iter().enumerate() {
            for part in word {
                let Part::Argument(name) = part else { continue };
                let why = format!("no argument is named {name:?}; declare it, or {BRACES}");
                require(self.schema_of(name).is_some(), "run", why)?;
                require(index > 0, "run", "a caller's argument cannot choose the program")?;
            }
        }
        Ok(())
    }

    fn check_surroundings(&self) -> Result<(), CommandError> {
        let command = &self.command;
        for name in command.uploads.keys() {
            let fault = artifact::check_name(name).err();
            require(fault.is_none(), &format!("uploads.{name}"), fault.unwrap_or_default())?;
        }
        let listed = command.artifacts.iter().map(|it| ("artifacts", it));
        for (table, (name, path)) in listed.chain(command.uploads.iter().map(|it| ("uploads", it)))
        {
            let member = &format!("{table}.{name}");
            require(text::is_name(name), member, format!("a name is {}", text::NAME_RULE))?;
            let inside = path.file_name().is_some()
                && path
                    .components()
                    .all(|it| matches!(it, Component::Normal(_) | Component::CurDir));
            require(
                inside,
                member,
                "give a path within the state folder, relative and without ..",
            )?;
        }
        let variable = |name: &str, member: &str| {
            let why = format!("{name:?} cannot name a variable");
            require(text::is_name(name) && !name.contains('='), member, why)?;
            let ours = RESERVED.contains(&name);
            require(!ours, member, format!("the server sets {name}"))
        };
        for (name, value) in &command.env {
            let member = &format!("env.{name}");
            variable(name, member)?;
            require(!value.as_encoded_bytes().contains(&0), member, "it has a NUL character")?;
        }
        command.pass_env.iter().try_for_each(|name| variable(name, "pass_env"))?;
        require(command.attempts != Some(0), "attempts", "it must be at least 1")?;
        require(command.concurrency != Some(0), "concurrency", "it must be at least 1")?;
        let spans = [
            ("timeout", command.timeout),
            ("retention", command.retention),
            ("max_queue_time", command.max_queue_time),
        ];
        let is_ordered = command.backoff.is_none_or(|(first, cap)| first <= cap);
        require(is_ordered, "backoff", "the first delay must not be longer than the cap")?;
        spans.into_iter().try_for_each(|(member, span)| {
            require(span.is_none_or(|it| it.as_millis() > 0), member, "it must be at least 1ms")
        })
    }

    fn check_workflow(&self) -> Result<(), CommandError> {
        let command = &self.command;
        require(!command.is_workflow || cfg!(unix), "workflow", "it needs Unix sockets")?;
        let why = "a workflow takes its messages with a wait, and not from its standard input";
        require(!(command.is_workflow && command.messages), "messages", why)?;
        let are_codes = command.permanent_exit_codes.iter().all(|it| (1..=255).contains(it));
        require(are_codes, "permanent_exit_codes", "a failure's exit code is from 1 to 255")
    }

    fn check_audience(&self) -> Result<(), CommandError> {
        let Audience { callers, senders } = &self.command.audience;
        for kind in senders.keys() {
            let why = format!("a type of message is {}", text::NAME_RULE);
            require(text::is_name(kind), &format!("senders.{kind}"), why)?;
        }
        let senders = senders.iter().map(|(kind, list)| (format!("senders.{kind}"), list));
        callers.iter().map(|list| ("allow".to_owned(), list)).chain(senders).try_for_each(
            |(member, list)| {
                let why = format!("a caller's id is {}", text::NAME_RULE);
                require(list.iter().all(|it| text::is_name(it)), &member, why)
            },
        )
    }

    fn schema_of(&self, name: &str) -> Option<&Value> {
        self.command.arguments.iter().find(|(known, _)| known == name).map(|(_, schema)| schema)
    }

    /// The names of the arguments, in the order of their declaration.
    pub(crate) fn names(&self) -> Vec<String> {
        self.command.arguments.iter().map(|(name, _)| name.clone()).collect()
    }

    pub(crate) fn schema(&self) -> Value {
        let arguments = &self.command.arguments;
        let required = arguments.iter().filter(|(_, schema)| schema.get("default").is_none());
        json!({
            "type": "object",
            "properties": arguments.iter().cloned().collect::<Map<_, _>>(),
            "required": required.map(|(name, _)| name).collect::<Vec<_>>(),
            "additionalProperties": false,
        })
    }

    pub(crate) fn policy(&self) -> Policy<Given> {
        let command = &self.command;
        let policy = match command.attempts {
            attempts if command.is_workflow => {
                attempts.into_iter().fold(Policy::new(), Policy::attempts)
            }
            None | Some(1) => Policy::new().attempts(1).at_most_once(true),
            Some(attempts) => Policy::new().attempts(attempts),
        };
        let policy =
            command.backoff.into_iter().fold(policy, |it, (first, cap)| it.backoff(first, cap));
        let policy = command.timeout.into_iter().fold(policy, Policy::timeout);
        let policy = command.concurrency.into_iter().fold(policy, Policy::concurrency);
        let policy = command.retention.into_iter().fold(policy, Policy::retention);
        let policy = command.max_queue_time.into_iter().fold(policy, Policy::max_queue_time);
        command.policies.iter().fold(policy, |policy, change| change(policy))
    }

    /// Refuses values that fit the schema, but not an argument vector.
    pub(crate) fn judge(&self, arguments: &RawJson) -> Result<(), ErrorObject> {
        // Neither an id nor a folder's path is empty or begins with a dash.
        self.fill(&decode(arguments.as_str(), ARGUMENTS)?, "op", Path::new("/")).map(drop)
    }

    pub(super) fn fill(
        &self,
        given: &Given,
        id: &str,
        folder: &Path,
    ) -> Result<Vec<OsString>, ErrorObject> {
        let refuse = |name: &str, why: &str| invalid(ARGUMENTS, &segment(name), why);
        let fill = |parts: &Vec<Part>| {
            let mut word = OsString::new();
            // An empty value counts too, since it lets what follows begin the word.
            let mut opener = None;
            for part in parts {
                match part {
                    Part::Text(text) => word.push(text),
                    Part::OperationId => word.push(id),
                    Part::StateDir => word.push(folder),
                    Part::Argument(name) => {
                        let default =
                            || Some(spell(&self.schema_of(name)?.get("default")?.clone().into()));
                        let value = given.get(name).map(spell).or_else(default);
                        let value = value.ok_or_else(|| refuse(name, "is required"))?;
                        if value.contains('\0') {
                            return Err(refuse(name, "a program cannot be given a NUL character"));
                        }
                        if word.len() + value.len() > WORD_BYTES {
                            let why =
                                format!("a program's argument has at most {WORD_BYTES} bytes");
                            return Err(refuse(name, &why));
                        }
                        let trusted =
                            !given.contains_key(name) || self.command.leading_dash.contains(name);
                        if word.is_empty() && !(trusted && value.is_empty()) {
                            opener = (!trusted).then_some(name);
                        }
                        word.push(value);
                    }
                }
            }
            match opener.filter(|_| word.as_encoded_bytes().starts_with(b"-")) {
                Some(name) => Err(refuse(
                    name,
                    "it would begin an argument with -, which the program could take for an option",
                )),
                None => Ok(word),
            }
        };
        self.words.iter().map(fill).collect()
    }

    /// The program with its arguments, and nothing of its environment yet.
    pub(super) fn process(
        &self,
        arguments: &Given,
        id: &str,
        folder: &Path,
    ) -> Result<process::Command, ErrorObject> {
        let mut words = self.fill(arguments, id, folder)?.into_iter();
        let mut process = process::Command::new(words.next().unwrap_or_default());
        process.args(words);
        if let Some(path) = &self.command.working_dir {
            process.current_dir(path);
        }
        Ok(process)
    }

    /// The arguments as one line of JSON, with the defaults of those that were left out.
    pub(super) fn document(&self, given: &Given) -> serde_json::Result<Vec<u8>> {
        let all = self.command.arguments.iter().filter_map(|(name, schema)| {
            let default = || Some(schema.get("default")?.clone().into());
            Some((name, given.get(name).map(compact).or_else(default)?))
        });
        let mut line = reserved::unmasked(serde_json::to_vec(&BTreeMap::from_iter(all))?);
        line.push(b'\n');
        Ok(line)
    }
}

fn spell(value: &RawJson) -> String {
    value.parse().unwrap_or_else(|_| compact(value).into())
}

/// Without spacing, and with only the last of two members of one name, which the schema has judged.
fn compact(value: &RawJson) -> RawJson {
    let rewritten = if let Ok(items) = value.parse::<Vec<RawJson>>() {
        RawJson::new(&Vec::from_iter(items.iter().map(compact)))
    } else {
        value.parse::<Given>().and_then(|members| {
            RawJson::new(&Given::from_iter(
                members.into_iter().map(|(name, it)| (name, compact(&it))),
            ))
        })
    };
    rewritten.unwrap_or_else(|_| value.clone())
}
