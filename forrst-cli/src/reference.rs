//! Writes the manual's page of commands and flags from the help texts.

use std::fmt::Write;

use clap::{Arg, Command, CommandFactory, builder::StyledStr};

/// The heading of the flags that every command for a running server has.
const SHARED: &str = "Connection";

/// One line of Markdown, in which only what is between backticks is code.
fn prose(text: Option<&StyledStr>) -> String {
    let text = text.map(ToString::to_string).unwrap_or_default();
    let paragraphs = text.split("\n\n").map(|it| Vec::from_iter(it.split_whitespace()).join(" "));
    let text = Vec::from_iter(paragraphs.map(|it| it.trim_end_matches('.').to_owned())).join(". ");
    let parts = text.split('`').enumerate();
    let parts = parts.map(|(at, it)| {
        if at % 2 == 0 { it.replace('<', "&lt;").replace('*', "\\*") } else { it.into() }
    });
    Vec::from_iter(parts).join("`") + "."
}

/// A flag's help, with its values, its default and its variable.
pub(crate) fn meaning(flag: &Arg) -> String {
    let mut meaning = prose(flag.get_long_help().or(flag.get_help()));
    if flag.get_action().takes_values() {
        let values = Vec::from_iter(
            flag.get_possible_values().iter().map(|it| format!("`{}`", it.get_name())),
        );
        if !values.is_empty() {
            meaning += &format!(" It is one of {}.", values.join(", "));
        }
        meaning.extend(
            flag.get_default_values()
                .iter()
                .map(|it| format!(" The default is `{}`.", it.display())),
        );
    }
    meaning.extend(flag.get_env().map(|it| format!(" Its variable is `{}`.", it.display())));
    meaning
}

fn row(flag: &Arg) -> String {
    let short = flag.get_short().map(|it| format!("`-{it}`, ")).unwrap_or_default();
    format!(
        "| {} |\n",
        [format!("{short}`{flag}`"), meaning(flag)].map(|it| it.replace('|', "\\|")).join(" | ")
    )
}

fn table<'a>(flags: impl Iterator<Item = &'a Arg>) -> String {
    let rows: String =
        flags.filter(|it| !it.is_hide_set() && it.get_id() != "help").map(row).collect();
    if rows.is_empty() { rows } else { format!("\n| Argument | Meaning |\n|---|---|\n{rows}") }
}

fn is_shared(flag: &&Arg) -> bool {
    flag.get_help_heading() == Some(SHARED)
}

fn describe(page: &mut String, path: &str, parent: &Command) {
    for command in
        parent.get_subcommands().filter(|it| !it.is_hide_set() && it.get_name() != "help")
    {
        let path = format!("{path} {}", command.get_name());
        write!(page, "\n## {path}\n\n{}", prose(command.get_long_about().or(command.get_about())))
            .unwrap();
        page.extend(command.get_after_help().map(|it| format!(" {}", prose(Some(it)))));
        if command.get_arguments().any(|it| is_shared(&it)) {
            *page += " It takes the [flags of a connection](#flags-of-a-connection).";
        }
        write!(page, "\n{}", table(command.get_arguments().filter(|it| !is_shared(it)))).unwrap();
        describe(page, &path, command);
    }
}

#[test]
fn the_page_of_commands_is_up_to_date() {
    let mut forrst = crate::Cli::command();
    forrst.build();
    let shared = table(forrst.find_subcommand("call").unwrap().get_arguments().filter(is_shared));
    let mut page = format!(
        "# Commands and flags\n\nThis page has the help text of every command of `forrst`. \
         [Command line](../cli.md) shows the commands in use.\n\n{}\n\n## Flags of a connection\n{shared}",
        crate::EXIT_CODES
    );
    describe(&mut page, "forrst", &forrst);
    forrst_testkit::manual::assert_generated("docs/reference/commands.md", &page);
}
