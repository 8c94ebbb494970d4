//! The fenced blocks of the README and of `docs/`. The Rust ones are this module's doctests, which
//! keeps the published crates from reading files that their packages lack.

use std::{
    fs,
    path::{Path, PathBuf},
};

macro_rules! doctests {
    ($($name:ident = $page:literal,)*) => {
        /// The pages whose Rust blocks are doctests.
        pub const DOCTESTED: &[&str] = &[$($page),*];
        $(
            #[cfg(doctest)]
            #[doc = include_str!(concat!("../../", $page))]
            struct $name;
        )*
    };
}

doctests! {
    Readme = "README.md",
    Access = "docs/access.md",
    Answers = "docs/answers.md",
    Artifacts = "docs/artifacts.md",
    Callbacks = "docs/callbacks.md",
    Client = "docs/client.md",
    Dashboard = "docs/dashboard.md",
    Deployment = "docs/deployment.md",
    Extensions = "docs/extensions.md",
    JsonRpc = "docs/json-rpc.md",
    Mcp = "docs/mcp.md",
    Operations = "docs/operations.md",
    OwnExtensions = "docs/own-extensions.md",
    Postgresql = "docs/postgresql.md",
    Production = "docs/production.md",
    Schedules = "docs/schedules.md",
    Server = "docs/server.md",
    Transports = "docs/transports.md",
    Tutorial = "docs/tutorial.md",
    Workflows = "docs/workflows.md",
}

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

/// The root of the repository.
pub fn checkout() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The paths of the manual's pages, from the root of the repository.
pub fn pages() -> Vec<String> {
    let files = ["docs", "docs/reference"].into_iter().flat_map(|folder| {
        let entries = checkout().join(folder).read_dir().expect(folder).flatten();
        entries.map(move |entry| format!("{folder}/{}", entry.file_name().display()))
    });
    let others = ["README.md", "CONTRIBUTING.md"].map(String::from);
    files.filter(|it| it.ends_with(".md")).chain(others).collect()
}

/// Compares a generated page with what it should be. With `FORRST_BLESS=1` it first rewrites the page.
///
/// # Panics
///
/// If they differ.
pub fn assert_generated(page: &str, text: &str) {
    let text = format!(
        "<!-- Generated from the code. FORRST_BLESS=1 cargo test --workspace rewrites it. -->\n\n{text}"
    );
    if std::env::var_os("FORRST_BLESS").is_some_and(|it| it == "1") {
        fs::write(checkout().join(page), &text).expect(page);
    }
    let found = fs::read_to_string(checkout().join(page)).unwrap_or_default();
    assert!(found == text, "{page} is out of date; FORRST_BLESS=1 rewrites it");
}

/// The blocks of a page such as `docs/cli.md`.
pub fn blocks(page: &str) -> Vec<Block> {
    parse(&fs::read_to_string(checkout().join(page)).expect(page))
}

fn parse(page: &str) -> Vec<Block> {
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
