//! Identifiers for names that may be any text.

use std::collections::BTreeSet;

/// The runs of ASCII letters and digits, in lower case. A capital after a small letter begins a new one.
pub(super) fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for it in name.chars() {
        if !it.is_ascii_alphanumeric() || (it.is_ascii_uppercase() && last.is_ascii_lowercase()) {
            spaced.push(' ');
        }
        spaced.extend(Some(it.to_ascii_lowercase()).filter(char::is_ascii_alphanumeric));
        last = it;
    }
    let mut words = Vec::from_iter(spaced.split_whitespace().map(str::to_owned));
    if !words.first().is_some_and(|it| it.starts_with(|it: char| it.is_ascii_alphabetic())) {
        words.insert(0, "x".into());
    }
    words
}

pub(super) fn pascal(words: &[String]) -> String {
    words.iter().map(|it| it[..1].to_ascii_uppercase() + &it[1..]).collect()
}

pub(super) fn camel(words: &[String]) -> String {
    words[0].clone() + &pascal(&words[1..])
}

/// The names that one scope has given out.
pub(super) struct Scope {
    taken: BTreeSet<String>,
    reserved: &'static str,
}

impl Scope {
    /// `reserved` has the words that mean something already, with spaces between them.
    pub(super) fn new(reserved: &'static str) -> Self {
        Self { taken: BTreeSet::new(), reserved }
    }

    pub(super) fn take(&mut self, wanted: &str) -> String {
        let is_reserved = self.reserved.split_whitespace().any(|it| it == wanted);
        let first = if is_reserved { format!("{wanted}_") } else { wanted.to_owned() };
        let mut names = [first].into_iter().chain((2..).map(|number| format!("{wanted}{number}")));
        names.find(|it| self.taken.insert(it.clone())).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_name_gives_an_identifier_of_its_own() {
        let mut scope = Scope::new("import");
        let names = [
            "files.import",
            "files_import",
            "filesImport2",
            "import",
            "3d.render",
            "報告",
            "",
            "a\"); b",
        ];
        let expected = [
            "filesImport",
            "filesImport2",
            "filesImport22",
            "import_",
            "x3dRender",
            "x",
            "x2",
            "aB",
        ];
        assert_eq!(names.map(|it| scope.take(&camel(&words(it)))), expected);
    }
}
