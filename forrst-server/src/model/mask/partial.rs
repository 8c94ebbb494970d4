//! The forms of the mode `partial`.

/// What is left of `text` under the field `name`, if that kind of field has a partial form.
pub(super) fn of(name: &str, text: &str) -> Option<String> {
    let is = |kind: &str| name.split('_').any(|word| word == kind);
    if is("email") {
        let (local, domain) = text.rsplit_once('@')?;
        Some(format!("{}***@***.{}", local.chars().next()?, domain.rsplit_once('.')?.1))
    } else if is("phone") {
        last_digits("***-***-", text)
    } else if name == "card" || name.ends_with("card_number") {
        last_digits("****-****-****-", text)
    } else if is("ssn") {
        last_digits("***-**-", text)
    } else if is("name") || name == "cardholder" {
        let initials = text.split_whitespace().take(8).filter_map(|word| word.chars().next());
        Some(Vec::from_iter(initials.map(|it| format!("{it}***"))).join(" "))
    } else {
        None
    }
}

/// Four digits of fewer than seven would give away most of the number.
fn last_digits(stars: &str, text: &str) -> Option<String> {
    let digits: String = text.chars().filter(char::is_ascii_digit).collect();
    (digits.len() >= 7).then(|| format!("{stars}{}", &digits[digits.len() - 4..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_has_its_form_and_what_does_not_fit_has_none() {
        for (name, text, expected) in [
            ("work_email", "älice@mail.example.com", Some("ä***@***.com")),
            ("phone", "+1 (555) 010-1234", Some("***-***-1234")),
            ("card_number", "4242424242421234", Some("****-****-****-1234")),
            ("ssn", "123-45-6789", Some("***-**-6789")),
            ("name", "Alice  Smith", Some("A*** S***")),
            ("email", "nobody", None),
            ("email", "@example.com", None),
            ("phone", "11234", None),
            ("password", "a@b.c", None),
        ] {
            assert_eq!(of(name, text).as_deref(), expected, "{name}");
        }
    }
}
