//! One line of a tokens file. Any two words would make a valid token, so a line that is not meant as
//! one must not be taken for one. No message quotes a line, since it may hold a token.

use forrst_server::Caller;

const FORM: &str = "expected TOKEN CALLER [admin|operator] [tenant=NAME], with spaces between them";

/// How the name of the first column ends, and what people call the second.
const TOKEN_WORDS: &[&str] = &["token", "tokens", "key", "secret", "password"];
const CALLER_WORDS: &[&str] =
    &["caller", "callers", "callerid", "name", "username", "id", "owner", "client", "role"];
/// These name real callers too, so they mark a heading only if they have a capital.
const COMMON_WORDS: &[&str] = &["user", "service", "account", "app"];

/// With fewer characters, a token can be guessed.
const SHORTEST: usize = 8;
/// A line with more words is refused or skipped whatever they are, so they are not read.
const MOST_WORDS: usize = 64;

#[derive(Default)]
pub(super) struct Line<'a> {
    pub(super) entry: Option<(&'a str, Caller)>,
    pub(super) warning: Option<&'static str>,
}

pub(super) fn read(line: &str) -> Result<Line<'_>, String> {
    if line.contains('\x1b') {
        return Err("the line has a terminal's colour codes; remove them".into());
    }
    let written = line.split_whitespace().take_while(|it| !it.starts_with('#'));
    let written = Vec::from_iter(written.take(MOST_WORDS));
    let words = Vec::from_iter(written.iter().map(|word| bare(word)));
    let skipped = |why| Ok(Line { entry: None, warning: Some(why) });
    match words[..] {
        [] => return Ok(Line::default()),
        _ if is_heading(&written) => return skipped("this heading is skipped; put a # before it"),
        [first, ..]
            if !first.contains(char::is_alphanumeric)
                || (first.starts_with("//") && first.len() < 16) =>
        {
            return skipped("this line has no token, and is skipped; a comment begins with #");
        }
        _ => {}
    }
    let [token, id, ref rest @ ..] = words[..] else { return Err(FORM.into()) };
    let (mut role, mut written_tenant) = (None, None);
    for word in rest {
        let earlier = match (*word, word.strip_prefix("tenant=")) {
            ("admin" | "operator", _) => role.replace(*word),
            (_, Some(name)) => written_tenant.replace(name),
            _ => return Err(FORM.into()),
        };
        if earlier.is_some() {
            return Err(format!("{FORM}; a caller has one role and one tenant"));
        }
    }
    let tenant = written_tenant.map(bare);
    if tenant.is_some_and(|name| !(1..=255).contains(&name.len())) {
        return Err("a tenant's name has 1 to 255 bytes, and no space before it".into());
    }
    if token.eq_ignore_ascii_case("bearer") {
        return Err(format!("{FORM}, and without the word Bearer"));
    }
    let is_variable = |name: &str| name.bytes().all(|it| it.is_ascii_uppercase() || it == b'_');
    let is_within = |(start, end)| token.starts_with(start) && token.ends_with(end);
    if token.strip_prefix('$').is_some_and(is_variable)
        || [("${", "}"), ("{{", "}}"), ("<", ">"), ("%", "%")].into_iter().any(is_within)
    {
        return Err(
            "this is a placeholder, which is not filled in here; write the token itself".into()
        );
    }
    if !id.contains(char::is_alphanumeric) && ["", "=", ":", "|", "->", "=>"].contains(&id) {
        return Err(FORM.into());
    }
    if !token.is_ascii()
        || id.len() > 255
        || line.contains(|it: char| it.is_control() && it != '\t')
    {
        return Err("a token is ASCII, and a caller at most 255 bytes of text".into());
    }
    let warning = if words != written || tenant != written_tenant {
        Some("quotes and separators are not part of a token, a caller or a tenant; leave them out")
    } else if id == "admin" && role.is_none() {
        Some("admin is the caller's name here; an admin's line is TOKEN CALLER admin")
    } else if id == "operator" && role.is_none() {
        Some("operator is the caller's name here; an operator's line is TOKEN CALLER operator")
    } else if id.starts_with("tenant=") {
        Some("tenant=… is the caller's name here; a tenant's line is TOKEN CALLER tenant=NAME")
    } else if token.len() < SHORTEST {
        Some("this token is short enough to guess; the token comes first, and then the caller")
    } else {
        None
    };
    let caller =
        Caller::new(id).with_admin(role == Some("admin")).with_operator(role == Some("operator"));
    Ok(Line { entry: Some((token, tenant.into_iter().fold(caller, Caller::with_tenant))), warning })
}

/// Without the separator after it and the quotes around it.
fn bare(word: &str) -> &str {
    let word = word.strip_suffix([',', ';', ':']).unwrap_or(word);
    let unquoted = |quote| word.strip_prefix(quote)?.strip_suffix(quote);
    unquoted('"').or(unquoted('\'')).unwrap_or(word)
}

/// Column names such as `TOKEN CALLER`, or a title such as `API tokens`.
fn is_heading(words: &[&str]) -> bool {
    let words = words.iter().flat_map(|it| it.split([',', ';', '|'])).filter(|it| !it.is_empty());
    let words = words.map(|it| it.trim_matches(['"', '[', ']', ':']).replace(['_', '-'], ""));
    let [first, second, ..] = &Vec::from_iter(words.take(2))[..] else { return false };
    let names_tokens = |word: &str| TOKEN_WORDS.iter().any(|it| word.to_lowercase().ends_with(it));
    let names_callers = |word: &str| {
        let lower = word.to_lowercase();
        CALLER_WORDS.contains(&&*lower) || (COMMON_WORDS.contains(&&*lower) && word != lower)
    };
    // A real token has digits, or is longer than a word.
    let is_word = first.len() < 16 && first.chars().all(char::is_alphabetic);
    is_word
        && (second.eq_ignore_ascii_case("tokens")
            || (names_tokens(first) && names_callers(second))
            || (names_callers(first) && TOKEN_WORDS.contains(&&*second.to_lowercase())))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_role_and_a_tenant_may_follow_in_either_order() {
        let ann = || Caller::new("ann");
        for (rest, expected, warns) in [
            ("operator", ann().with_operator(true), false),
            ("tenant=a=b", ann().with_tenant("a=b"), false),
            ("admin tenant=acme", ann().with_admin(true).with_tenant("acme"), false),
            (
                "tenant=acme operator # on call",
                ann().with_operator(true).with_tenant("acme"),
                false,
            ),
            ("tenant=\"acme\"", ann().with_tenant("acme"), true),
        ] {
            let line = format!("0123456789 ann {rest}");
            let Line { entry, warning } = read(&line).unwrap();
            assert_eq!((entry.unwrap().1, warning.is_some()), (expected, warns), "{rest}");
        }
    }

    #[test]
    fn a_role_or_a_tenant_in_the_callers_place_grants_nothing() {
        for id in ["admin", "operator", "tenant=acme"] {
            let line = format!("0123456789 {id}");
            let Line { entry, warning } = read(&line).unwrap();
            assert_eq!(entry.unwrap().1, Caller::new(id));
            assert!(warning.unwrap().contains("the caller's name here"), "{id}");
        }
    }

    #[test]
    fn headings_and_placeholders_are_no_tokens_and_tokens_that_resemble_them_are() {
        for heading in [
            "ACCESS_TOKEN CALLER",
            "PASSWORD USER",
            "Bearer-Token Service",
            "token,caller",
            "Name Token",
            "TOKEN CALLER [admin|operator] [tenant=NAME]",
        ] {
            assert!(read(heading).unwrap().entry.is_none(), "{heading}");
        }
        for placeholder in ["$API_TOKEN alice admin", "{{api_token}} bob", "<token> bob"] {
            assert!(read(placeholder).is_err(), "{placeholder}");
        }
        for real in [
            "//9x7Kq2mP4vT8wZ1bN6cQ== a",
            "0123456789abcdef tokens",
            "user-token user",
            "$2b$10$abc a",
        ] {
            let Line { entry, warning } = read(real).unwrap();
            assert_eq!((entry.unwrap().0, warning), (real.split(' ').next().unwrap(), None));
        }
    }
}
