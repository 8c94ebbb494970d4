//! Writes the manual's page of config keys, and checks that the guides explain each of them.

use std::{fmt::Write, fs};

use clap::{Arg, ArgAction, Args};
use forrst_testkit::manual::{anchor, assert_generated, checkout};

use super::{KEYS, keys::TABLES};
use crate::{reference::meaning, server::flags::Flags};

/// The keys at the top level that are no flags.
const OTHERS: [(&str, &str); 3] = [
    ("commands", "A table for each [command](../commands.md), under its name."),
    ("schedules", "A table for each [schedule](../config.md#schedules), under its name."),
    ("rate_limit", "A rate limit on all functions together. It has the same keys as a command's."),
];

/// A part of a guide, from one heading to the next.
struct Section {
    page: &'static str,
    heading: String,
    /// The rows of its tables that are about keys.
    rows: Vec<String>,
}

/// The sections of `page` under its heading `## {title}`.
fn sections(page: &'static str, title: &str) -> Vec<Section> {
    let text = fs::read_to_string(checkout().join("docs").join(page)).unwrap();
    let part = text.split("\n## ").find(|it| it.lines().next() == Some(title)).expect(title);
    let section = |text: &str| Section {
        page,
        heading: text.lines().next().unwrap().to_owned(),
        rows: text.lines().filter(|it| it.starts_with("| `")).map(String::from).collect(),
    };
    part.split("\n### ").map(section).collect()
}

/// Whether `key` is a word between backticks in `text`, and not part of a quoted value there.
fn names(text: &str, key: &str) -> bool {
    let code = text.split('`').skip(1).step_by(2).flat_map(|it| it.split('"').step_by(2));
    code.flat_map(|it| it.split([' ', '.', ','])).any(|word| word == key)
}

impl Section {
    /// A key of a command or a schedule begins a row. The keys of a table within it are in that row.
    fn explains(&self, table: &str, key: &str) -> bool {
        let outer = table.split('.').nth(2).unwrap_or(key);
        self.rows.iter().any(|row| names(row.split('|').nth(1).unwrap(), outer) && names(row, key))
    }
}

fn value(flag: &Arg) -> String {
    let name = || flag.get_value_names().unwrap()[0].replace('|', "\\|");
    match flag.get_action() {
        ArgAction::SetTrue => "`true` or `false`".to_owned(),
        ArgAction::Append => format!("a list of `{}`", name()),
        _ => format!("`{}`", name()),
    }
}

fn top_level() -> String {
    let mut serve = Flags::augment_args(clap::Command::new("serve"));
    serve.build();
    let mut rows = "| Key | Value | Meaning |\n|---|---|---|\n".to_owned();
    for key in KEYS.iter() {
        let long = key.replace('_', "-");
        let (value, meaning) = match serve.get_arguments().find(|it| it.get_long() == Some(&long)) {
            Some(flag) => (value(flag), meaning(flag).replace('|', "\\|")),
            None => ("a table".into(), OTHERS.iter().find(|it| it.0 == *key).expect(key).1.into()),
        };
        writeln!(rows, "| `{key}` | {value} | {meaning} |").unwrap();
    }
    rows
}

/// The tables whose paths begin with `start`. It fails on a key that none of `guides` explains.
fn tables(start: &str, guides: &[Section]) -> String {
    let mut rows = "| Table | Keys | Explained in |\n|---|---|---|\n".to_owned();
    for (table, keys) in TABLES.iter().filter(|it| it.0.starts_with(start)) {
        let mut left = keys.to_vec();
        for guide in guides {
            let here = left.extract_if(.., |key| guide.explains(table, key));
            let here = Vec::from_iter(here.map(|key| format!("`{key}`"))).join(", ");
            if !here.is_empty() {
                let Section { page, heading, .. } = guide;
                let link = format!("[{heading}](../{page}#{})", anchor(heading));
                writeln!(rows, "| `{table}` | {here} | {link} |").unwrap();
            }
        }
        assert!(left.is_empty(), "explain {left:?} of {table} in docs/config.md or commands.md");
    }
    rows
}

#[test]
fn every_key_is_explained_and_the_page_of_keys_is_up_to_date() {
    let mut guides = sections("commands.md", "Keys of a command");
    guides.extend(sections("config.md", "Extensions"));
    let page = format!(
        "# Config keys\n\nThis page lists every key of the config file of `forrst serve`. \
         [Config and tokens files](../config.md) shows how to write the file.\n\n\
         ## The top level\n\nThese keys go above the first table heading. Each key other than a table \
         does the same as the [flag](commands.md#forrst-serve) of that name.\n\n{}\n\
         ## Commands\n\nEach command is a table `[commands.\"NAME\"]`. Some of its keys hold tables \
         with keys of their own.\n\n{}\n\
         ## Schedules\n\nEach schedule is a table `[schedules.NAME]`.\n\n{}",
        top_level(),
        tables("commands.", &guides),
        tables("schedules.", &sections("config.md", "Schedules")),
    );
    let is_listed = |(table, _): &(&str, _)| page.contains(&format!("| `{table}` |"));
    assert!(TABLES.iter().all(is_listed), "a new kind of table needs a section of this page");
    assert_generated("docs/reference/config.md", &page);
}

#[test]
fn a_key_that_is_named_only_in_passing_is_not_explained() {
    let rows = vec!["| `quota` | `period` is `\"day\"`, as for a `window`. |".to_owned()];
    let guide = Section { page: "", heading: String::new(), rows };
    assert!(guide.explains("commands.NAME", "quota"));
    assert!(guide.explains("commands.NAME.quota", "period"));
    assert!(!guide.explains("commands.NAME", "period"));
    assert!(!guide.explains("commands.NAME.quota", "day"));
    assert!(!guide.explains("commands.NAME.rate_limit", "window"));
}
