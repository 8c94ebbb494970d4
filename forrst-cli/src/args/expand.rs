//! Variables and `~` in a setting, where no shell has replaced them: in a config file, a unit file, a
//! container's command, or after `--flag=`.

#[cfg(test)]
mod fuzz;

use std::{env, path::Path};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::store::may_hold_password;

/// A path or a store's URL, whose relative form starts at `folder`. The first release took such
/// text as it stood, so a file that it has made under that name is still used.
pub(crate) fn path(text: &str, folder: &Path) -> Result<String, String> {
    let expanded =
        home(text).map_or_else(|| variables(text), |rest| Ok(home_folder()? + &variables(rest)?));
    if expanded.as_deref() != Ok(text) && folder.join(text).exists() {
        tracing::warn!(
            "{text:?} is not expanded, since a file or folder has this very name; move that to \
             the place that is meant"
        );
        return Ok(text.to_owned());
    }
    // It may be a password's own text, which no message may show.
    if expanded.is_err() && text.contains("://") {
        tracing::warn!("a URL has a ${{…}} whose variable is not set, and is taken as it stands");
        return Ok(text.to_owned());
    }
    if expanded.as_deref() == Ok(text) && text.contains('$') && !may_hold_password(text) {
        tracing::warn!("the $ in {text:?} stays as it is; a variable is written ${{NAME}}");
    }
    expanded
}

/// What follows a leading `~`.
fn home(text: &str) -> Option<&str> {
    text.strip_prefix('~')
        .filter(|rest| rest.is_empty() || rest.starts_with(std::path::is_separator))
}

fn home_folder() -> Result<String, String> {
    let folder = env::home_dir().and_then(|it| it.into_os_string().into_string().ok());
    folder.filter(|it| !it.is_empty()).ok_or_else(|| "~ needs the variable HOME".into())
}

/// Replaces `${NAME}`, `${NAME:-DEFAULT}` and `${NAME:?MESSAGE}`. A bare `$NAME` counts only at the start, since a
/// password may have a dollar.
pub(crate) fn variables(text: &str) -> Result<String, String> {
    expand(text, |name| env::var(name).ok())
}

fn expand(mut rest: &str, look_up: impl Fn(&str) -> Option<String>) -> Result<String, String> {
    let is_letter = |it: char| it.is_ascii_alphanumeric() || it == '_';
    let is_name =
        |it: &str| it.chars().all(is_letter) && it.starts_with(|it: char| !it.is_ascii_digit());
    let value = |name: &str, default: Option<&str>| {
        let value = look_up(name).filter(|it| !it.is_empty()).or(default.map(String::from));
        value.ok_or_else(|| format!("the environment variable {name} is not set, or is empty"))
    };
    let mut done = String::new();
    if let Some(bare) = rest.strip_prefix('$') {
        let (name, after) = bare.split_at(bare.find(|it| !is_letter(it)).unwrap_or(bare.len()));
        if is_name(name) {
            (done, rest) = (value(name, None)?, after);
        }
    }
    while let Some((before, (inner, after))) =
        rest.split_once("${").and_then(|(before, after)| Some((before, after.split_once('}')?)))
    {
        let (name, default) = inner.split_at(inner.find([':', '-', '?']).unwrap_or(inner.len()));
        let default = default.trim_start_matches(':').strip_prefix('-');
        done += before;
        if !is_name(name) {
            done += &format!("${{{inner}}}");
        } else if done.contains("://")
            && (done.ends_with("password=") || (!done.contains('@') && after.contains('@')))
        {
            done.extend(utf8_percent_encode(&value(name, default)?, NON_ALPHANUMERIC));
        } else {
            done += &value(name, default)?;
        }
        rest = after;
    }
    Ok(done + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_replaced_once_and_a_passwords_dollar_stays() {
        let known = |name: &str| (name == "A").then(|| "x@${A}".to_owned());
        for (text, expected) in [
            ("${A}", "x@${A}"),
            ("$A/b", "x@${A}/b"),
            ("a/${B:-b}/${A:-c}", "a/b/x@${A}"),
            ("postgres://me:${A}@h/db", "postgres://me:x%40%24%7BA%7D@h/db"),
            ("postgres://me:a$A${-}$@h/db", "postgres://me:a$A${-}$@h/db"),
            ("${A:?unset}${B-b}", "x@${A}b"),
            ("postgres://h?password=${A}", "postgres://h?password=x%40%24%7BA%7D"),
            ("$1 ${", "$1 ${"),
        ] {
            assert_eq!(expand(text, known).as_deref(), Ok(expected));
        }
        assert!(expand("a/${B}", known).unwrap_err().contains("variable B is not set"));
    }
}
