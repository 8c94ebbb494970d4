//! Bounds on text that comes from outside.

/// The start of `text`, in at most `limit` bytes.
pub(crate) fn cut(text: &str, limit: usize) -> &str {
    &text[..text.floor_char_boundary(limit)]
}

/// As [`cut`], with a mark where something was left out.
pub(crate) fn abridged(text: &str, limit: usize) -> String {
    if text.len() <= limit { text.to_owned() } else { format!("{}…", cut(text, limit)) }
}

/// What a name must be if it is to stand in any database, header or log.
pub(crate) const NAME_RULE: &str = "1 to 255 bytes without control characters";

/// Whether `text` keeps to [`NAME_RULE`].
pub(crate) fn is_name(text: &str) -> bool {
    (1..=255).contains(&text.len()) && !text.contains(char::is_control)
}

/// Says why a function cannot have `name`. Only one that is `built_in` may have a reserved name.
pub(crate) fn check_function_name(name: &str, built_in: bool) -> Result<(), String> {
    let allowed = |letter: char| letter.is_ascii_alphanumeric() || "._-:/".contains(letter);
    if !is_name(name) || !name.chars().all(allowed) {
        return Err("a name is 1 to 255 letters, digits and any of . _ - : /".into());
    }
    const RESERVED: [&str; 4] = ["forrst.", "rpc.", "urn:cline:forrst:", "urn:rust:forrst:"];
    if let Some(prefix) = RESERVED.iter().find(|it| name.starts_with(**it) && !built_in) {
        return Err(format!("names under {prefix} belong to the protocol; choose another"));
    }
    Ok(())
}

/// An error and its causes as one line. A cause that the line has already is not said again.
pub(crate) fn with_causes(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(error.source(), |cause| cause.source()).take(16);
    causes.map(ToString::to_string).fold(error.to_string(), |line, cause| {
        if line.contains(&cause) { line } else { format!("{line}: {cause}") }
    })
}
