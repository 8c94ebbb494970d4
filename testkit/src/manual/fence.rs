//! Finds the fenced blocks of a page. The build script includes this file too.

/// A fenced block.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    /// The nearest heading above it.
    pub heading: String,
    /// What its fence says first, such as `sh` or `rust,no_run`.
    pub language: String,
    /// What its fence says next: the file that the reader saves it as.
    pub file: Option<String>,
    /// Its lines.
    pub text: String,
}

impl Block {
    /// The block with something of the test's own in place of `shown`, such as an address.
    ///
    /// # Panics
    ///
    /// If it does not have `shown`.
    pub fn with(&self, shown: &str, own: &str) -> Self {
        assert!(self.text.contains(shown), "there is no {shown:?} in\n{}", self.text);
        Self { text: self.text.replace(shown, own), ..self.clone() }
    }
}

pub(super) fn parse(page: &str) -> Vec<Block> {
    let (mut lines, mut heading, mut blocks) = (page.lines(), "", Vec::new());
    while let Some(line) = lines.next() {
        if line.starts_with('#') {
            heading = line.trim_start_matches(['#', ' ']);
        }
        let line = line.trim();
        let info = line.trim_start_matches(['`', '~']);
        let fence = &line[..line.len() - info.len()];
        if fence.len() >= 3 {
            let mut words = info.split_whitespace().map(str::to_owned);
            let inside = lines.by_ref().take_while(|line| line.trim() != fence);
            blocks.push(Block {
                heading: heading.to_owned(),
                language: words.next().unwrap_or_default(),
                file: words.next(),
                text: inside.flat_map(|line| [line, "\n"]).collect(),
            });
        }
    }
    blocks
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_fence_is_found_and_a_comment_is_no_heading() {
        let page = "# A\n`x`\n```sh a.sh\n# no\n```\n1. In a list:\n   ~~~\n   b\n   ~~~\n\
                    ## B\n````text\n```\n````\n";
        let found = parse(page);
        let found =
            found.iter().map(|it| (&*it.heading, &*it.language, it.file.as_deref(), &*it.text));
        let expected = [
            ("A", "sh", Some("a.sh"), "# no\n"),
            ("A", "", None, "   b\n"),
            ("B", "text", None, "```\n"),
        ];
        assert_eq!(Vec::from_iter(found), expected);
    }
}
