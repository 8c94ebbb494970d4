//! The two forms of a connection string: a URL, and `name=value` settings.
//!
//! In a malformed one any part may be the password's, so errors quote only what cannot be.

use percent_encoding::percent_decode_str;

use super::parameters::{Key, Parameters, Unknown, Why};
use crate::model::text;

const FORM: &str = "the URL must have the form postgres://USER:PASSWORD@HOST:PORT/DATABASE, \
                    with any @, / or ? in a value percent-encoded";

const LONGEST: usize = 64 << 10;

pub(super) fn parse(text: &str) -> Result<Parameters, Why> {
    if text.len() > LONGEST {
        return Err(format!("the URL is over the limit of {LONGEST} bytes"));
    }
    // A secret that is read from a file often ends in a line break.
    let text = text.trim();
    if let Some(rest) = text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")) {
        return url(rest);
    }
    let first = text.split(['=', ':']).next().unwrap_or_default();
    match text.as_bytes().get(first.len()) {
        Some(b'=') if !first.contains(['"', '\'']) => settings(text),
        _ if text.starts_with(['"', '\'']) => Err(format!("{FORM}, and no quotes around it")),
        _ if first == "jdbc" || first.contains('+') => {
            Err(format!("{FORM}, and no driver's name in its scheme"))
        }
        _ => Err(FORM.into()),
    }
}

fn decode(text: &str) -> Vec<u8> {
    percent_decode_str(text).collect()
}

fn url(rest: &str) -> Result<Parameters, Why> {
    let (login, rest) = match rest.find(['@', '/']) {
        Some(at) if rest[at..].starts_with('@') => (&rest[..at], &rest[at + 1..]),
        _ => ("", rest),
    };
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    if place.contains('@') {
        return Err(FORM.into());
    }
    let (authority, database) = place.split_once('/').unwrap_or((place, ""));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let servers = authority.split(',').map(host_and_port).collect::<Option<(Vec<_>, Vec<_>)>>();
    let (hosts, ports) = servers.ok_or(FORM)?;

    let mut parameters = Parameters::default();
    for (key, value) in [
        (Key::User, user),
        (Key::Password, password),
        (Key::Host, &hosts.join(",")),
        (Key::Port, &ports.join(",")),
        (Key::Database, database),
    ] {
        if !value.is_empty() {
            parameters.insert(key, decode(value));
        }
    }

    let mut pairs: Vec<(String, Vec<u8>)> = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').ok_or_else(|| {
            format!("{FORM}, and each parameter as NAME=VALUE with any & in a value as %26")
        })?;
        let (name, value) = (String::from_utf8_lossy(&decode(name)).into_owned(), decode(value));
        // SQLAlchemy and the Rust driver name several hosts by repeating the parameter.
        let is_list = ["host", "hostaddr", "port"].contains(&&*name);
        match pairs.iter_mut().find(|(earlier, _)| is_list && *earlier == name) {
            Some((_, list)) => list.extend([b","[..].to_vec(), value].concat()),
            None => pairs.push((name, value)),
        }
    }
    set_all(parameters, pairs, query.contains('@'))
}

fn host_and_port(server: &str) -> Option<(&str, &str)> {
    let (host, port) = match server.strip_prefix('[') {
        Some(rest) => match rest.split_once(']').filter(|(host, _)| !host.is_empty())? {
            (host, "") => (host, ""),
            (host, port) => (host, port.strip_prefix(':')?),
        },
        None => server.split_once(':').unwrap_or((server, "")),
    };
    port.bytes().all(|digit| digit.is_ascii_digit()).then_some((host, port))
}

/// A value is a word or stands in single quotes, and a backslash takes the next character as it is.
fn settings(mut rest: &str) -> Result<Parameters, Why> {
    const FORM: &str = "settings must have the form host=HOST dbname=DATABASE, \
                        with single quotes around a value that has a space";
    let mut pairs = Vec::new();
    while !rest.is_empty() {
        let (name, after) = rest.split_once('=').ok_or(FORM)?;
        let (after, name) = (after.trim_start(), name.trim());
        let is_quoted = after.starts_with('\'');
        let (mut letters, mut value) = (after[usize::from(is_quoted)..].chars(), String::new());
        loop {
            match letters.next() {
                None if is_quoted => return Err(FORM.into()),
                Some('\'') if is_quoted => break,
                Some(space) if !is_quoted && space.is_ascii_whitespace() => break,
                None => break,
                Some('\\') => value.extend(letters.next()),
                Some(letter) => value.push(letter),
            }
        }
        pairs.push((name.to_owned(), value.into_bytes()));
        rest = letters.as_str().trim_start();
    }
    set_all(Parameters::default(), pairs, false)
}

/// If `in_password`, or after a password, an unknown name may be a part of that password.
fn set_all(
    mut parameters: Parameters,
    pairs: Vec<(String, Vec<u8>)>,
    mut in_password: bool,
) -> Result<Parameters, Why> {
    for (name, value) in pairs {
        let shown = text::abridged(&name, 64);
        parameters.set(&name, value).map_err(|Unknown(meant)| match meant {
            _ if may_hold_password(&name) => {
                "a parameter's name is not known, and is not shown as it may hold a password; \
                 write each parameter as NAME=VALUE, and give either a URL or such settings"
                    .into()
            }
            Some(meant) => format!("the parameter {shown:?} is not known; did you mean {meant}?"),
            None if in_password => format!(
                "a parameter after the password is not known, and is not shown as it may be a \
                 part of the password; {FORM}, and any & as %26"
            ),
            None => format!("the parameter {shown:?} is not known"),
        })?;
        in_password |= name.ends_with("password");
    }
    Ok(parameters)
}

/// A name runs up to the next `=`, so it takes in a URL, or a password whose own `=` was forgotten.
fn may_hold_password(name: &str) -> bool {
    let is_word = name.chars().all(|it| it.is_ascii_alphanumeric() || "_-".contains(it));
    !is_word && (name.contains([':', '@']) || name.to_lowercase().contains("password"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_has_swallowed_a_password_is_not_shown() {
        for text in [
            "host=h password hunter2 user=me",
            "host=h Password:hunter2 user=me",
            "host=h postgres://me:hunter2@h/db?sslmode=require",
            "postgres://h/db?sslpassword%3Dhunter2=",
        ] {
            let why = parse(text).err().unwrap();
            assert!(why.contains("is not shown") && !why.contains("hunter2"), "{why}");
        }
        let why = parse("host=h password_command=a").err().unwrap();
        assert_eq!(why, "the parameter \"password_command\" is not known");
    }
}
