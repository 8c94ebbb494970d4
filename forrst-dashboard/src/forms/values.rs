//! Reads the kinds of value that several forms have.

use std::time::Duration;

use forrst_core::{Labels, RawJson};
use jiff::{Span, SpanRelativeTo};

use crate::view::{Fields, Problem, words::shown};

pub(super) fn unfit(label: &str, text: &str, why: impl std::fmt::Display) -> Problem {
    Problem::unfit(format!("{label}: \"{}\" {why}.", shown(text, 100)))
}

pub(super) fn json(label: &str, text: &str) -> Result<RawJson, Problem> {
    text.trim().parse().map_err(|why| unfit(label, text, format_args!("is not JSON ({why})")))
}

pub(super) fn duration(label: &str, text: &str) -> Result<Duration, Problem> {
    let span = text.parse::<Span>().ok();
    let signed = span.and_then(|it| it.to_duration(SpanRelativeTo::days_are_24_hours()).ok());
    (signed.and_then(|it| Duration::try_from(it).ok()).filter(|it| !it.is_zero()))
        .ok_or_else(|| unfit(label, text, "is not a duration such as 30s, 10m, 2h or 7d"))
}

/// Each field `label` has `NAME=VALUE`. In the name, `\=` stands for `=` and `\\` for `\`.
pub(super) fn labels(fields: &Fields) -> Result<Labels, Problem> {
    let mut labels = Labels::new();
    for text in fields.all("label") {
        let (mut name, mut rest) = (String::new(), text.chars());
        loop {
            match rest
                .next()
                .ok_or_else(|| unfit("Label", text, "is not of the form name=value"))?
            {
                '=' => break,
                '\\' if rest.as_str().starts_with(['=', '\\']) => name.extend(rest.next()),
                other => name.push(other),
            }
        }
        if labels.insert(name, rest.as_str().to_owned()).is_some_and(|it| it != rest.as_str()) {
            return Err(unfit("Label", text, "has the same name as another"));
        }
    }
    Ok(labels)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::view::Link;

    #[test]
    fn a_labels_link_reads_back_as_that_label() {
        for (name, value) in
            [("order", "4711"), ("a=b", "c=d"), (r"a\", r"\="), ("& #", ""), ("報", "+ ")]
        {
            let link = Link::labelled(name, value).to_string();
            let query = Fields::parse(link.split_once('?').unwrap().1.as_bytes());
            assert_eq!(labels(&query).ok(), Some([(name.into(), value.into())].into()), "{link}");
        }
    }
}
