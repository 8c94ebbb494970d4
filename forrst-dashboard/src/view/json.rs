//! Lays out JSON text without parsing its values, so that every digit and the order of members stay.

use maud::{Markup, Render, html};

use super::{link::Link, words};

/// Deeper values get no more indent.
const DEEPEST: usize = 16;

/// Up to about `most` bytes of `json`. If that is not all, a link leads to the `whole`.
pub(crate) fn block(json: &str, most: usize, whole: Option<Link>) -> Markup {
    let (laid_out, is_cut) = lay_out(json, most);
    html! {
        pre.json { (laid_out) }
        @if is_cut {
            p.hint {
                "This is the beginning of " (words::size(json.len() as u64)) ". "
                @if let Some(link) = whole { a href=(link) { "Open the whole value" } }
            }
        }
    }
}

fn lay_out(json: &str, most: usize) -> (Markup, bool) {
    let (mut output, mut rest, mut depth, mut used) = (html! {}, json.trim_ascii(), 0_usize, 0);
    while !rest.is_empty() && used < most {
        let (token, after) = rest.split_at(token_length(rest, most - used));
        rest = after.trim_ascii_start();
        let line = |depth: usize| format!("\n{}", "  ".repeat(depth.min(DEEPEST)));
        let (class, text) = match token {
            "{" | "[" if rest.starts_with(['}', ']']) => {
                let both = format!("{token}{}", &rest[..1]);
                rest = rest[1..].trim_ascii_start();
                (None, both)
            }
            "{" | "[" => {
                depth += 1;
                (None, format!("{token}{}", line(depth)))
            }
            "}" | "]" => {
                depth = depth.saturating_sub(1);
                (None, line(depth) + token)
            }
            "," => (None, format!(",{}", line(depth))),
            ":" => (None, ": ".to_owned()),
            _ if rest.starts_with(':') => (Some("name"), token.to_owned()),
            _ => (Some(if token.starts_with('"') { "text" } else { "plain" }), token.to_owned()),
        };
        used += text.len();
        let text = words::shown(&text, usize::MAX);
        match class {
            Some(class) => html! { span class=(class) { (text) } }.render_to(&mut output.0),
            None => text.render_to(&mut output.0),
        }
    }
    output.0 += if rest.is_empty() { "" } else { "…" };
    (output, !rest.is_empty())
}

/// That of the first token, or of as much of it as passes `room`.
fn token_length(json: &str, room: usize) -> usize {
    let is_mark = |it: char| "{}[],:".contains(it) || it.is_ascii_whitespace();
    let (is_string, mut is_escaped) = (json.starts_with('"'), false);
    if json.starts_with(is_mark) {
        return 1;
    }
    for (at, it) in json.char_indices().skip(1) {
        match it {
            '"' if is_string && !is_escaped => return at + 1,
            // A number of ordinary length is never cut, since its beginning would be another number.
            _ if at >= room.max(64) || (!is_string && is_mark(it)) => return at,
            _ => is_escaped = it == '\\' && !is_escaped,
        }
    }
    json.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(json: &str, most: usize) -> (String, bool) {
        let (markup, is_cut) = lay_out(json, most);
        let pieces = markup.0.split('<').map(|it| it.split_once('>').map_or(it, |it| it.1));
        (pieces.collect::<String>().replace("&quot;", "\""), is_cut)
    }

    #[test]
    fn every_digit_escape_and_member_stays_as_it_was() {
        let json =
            r#" {"z" : [9007199254740993,0.30000000000000004,1E+400],"a\\":"\",<b>{","e":[ ]} "#;
        let expected = "{\n  \"z\": [\n    9007199254740993,\n    0.30000000000000004,\n    1E+400\n  ],\n  \
            \"a\\\\\": \"\\\",&lt;b&gt;{\",\n  \"e\": []\n}";
        assert_eq!(text(json, 1000), (expected.to_owned(), false));
    }

    #[test]
    fn a_large_value_of_any_shape_is_cut() {
        let many = 100_000;
        for json in [
            format!("\"{}\"", "報".repeat(many)),
            format!("[{}1]", "1,".repeat(many)),
            "[".repeat(many) + &"]".repeat(many),
            "7".repeat(many),
        ] {
            let (shown, is_cut) = text(&json, 500);
            assert!(is_cut && shown.ends_with('…') && shown.len() < 600, "{shown}");
        }
    }
}
