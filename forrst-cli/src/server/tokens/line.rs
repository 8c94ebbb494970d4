//! One line of a tokens file. Any two words would make a valid token, so a line that is not meant as
//! one must not be taken for one. No message quotes a line, since it may hold a token.

use forrst_server::Caller;

const FORM: &str = "expected TOKEN CALLER [admin], with spaces between them";

/// What people call the two columns.
const TOKEN_WORDS: &[&str] =
    &["token", "tokens", "key", "apikey", "apitoken", "secret", "bearertoken"];
const CALLER_WORDS: &[&str] =
    &["caller", "callers", "callerid", "name", "username", "id", "owner", "client", "role"];

/// With fewer characters, a token can be guessed.
const SHORTEST: usize = 8;

#[derive(Default)]
pub(super) struct Line<'a> {
    pub(super) entry: Option<(&'a str, Caller)>,
    pub(super) warning: Option<&'static str>,
}

pub(super) fn read(line: &str) -> Result<Line<'_>, String> {
    let written = Vec::from_iter(line.split_whitespace().take_while(|it| !it.starts_with('#')));
    let words = Vec::from_iter(written.iter().map(|word| bare(word)));
    let skipped = |why| Ok(Line { entry: None, warning: Some(why) });
    match words[..] {
        [] => return Ok(Line::default()),
        _ if is_heading(&written) => return skipped("this heading is skipped; put a # before it"),
        [first, ..] if !first.contains(char::is_alphanumeric) || first.starts_with("//") => {
            return skipped("this line has no token, and is skipped; a comment begins with #");
        }
        _ => {}
    }
    let (token, id, is_admin) = match words[..] {
        [token, id] => (token, id, false),
        [token, id, "admin"] => (token, id, true),
        _ => return Err(FORM.into()),
    };
    if token.eq_ignore_ascii_case("bearer") {
        return Err(format!("{FORM}, and without the word Bearer"));
    }
    if token.starts_with("${") || (token.starts_with('<') && token.ends_with('>')) {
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
    let warning = if words != written {
        Some(
            "quotes and separators are not part of a token or a caller; write TOKEN CALLER [admin]",
        )
    } else if id == "admin" && !is_admin {
        Some("admin is the caller's name here; an admin's line is TOKEN CALLER admin")
    } else if token.len() < SHORTEST {
        Some("this token is short enough to guess; the token comes first, and then the caller")
    } else {
        None
    };
    Ok(Line { entry: Some((token, Caller::new(id).with_admin(is_admin))), warning })
}

/// Without the separator after it and the quotes around it.
fn bare(word: &str) -> &str {
    let word = word.strip_suffix([',', ';', ':']).unwrap_or(word);
    let unquoted = |quote| word.strip_prefix(quote)?.strip_suffix(quote);
    unquoted('"').or(unquoted('\'')).unwrap_or(word)
}

/// Column names such as `TOKEN CALLER`, or a title such as `API tokens`.
fn is_heading(words: &[&str]) -> bool {
    let line = words.join(" ").to_lowercase().replace(['_', '-'], "");
    let words = line.split(|it: char| !it.is_alphanumeric()).filter(|it| !it.is_empty());
    match Vec::from_iter(words)[..] {
        [_, "tokens", ..] | ["tokens", ..] | ["token", "user", ..] => true,
        [first, second, ..] => {
            let are = |token, caller| TOKEN_WORDS.contains(token) && CALLER_WORDS.contains(caller);
            are(&first, &second) || are(&second, &first)
        }
        _ => false,
    }
}
