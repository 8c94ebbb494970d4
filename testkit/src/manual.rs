//! The fenced blocks of the README and of `docs/`. The Rust ones are this module's doctests, which
//! keeps the published crates from reading files that their packages lack.

mod fence;

use std::{
    fs,
    path::{Path, PathBuf},
};

pub use self::fence::Block;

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

/// What a link to `heading` has after its `#`.
pub fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
    words.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
}

/// Compares a generated file with what it should be. With `FORRST_BLESS=1` it first rewrites the file.
///
/// # Panics
///
/// If their lines differ.
pub fn assert_current(file: &str, text: &str) {
    let path = checkout().join(file);
    let is_current = || fs::read_to_string(&path).is_ok_and(|it| it.lines().eq(text.lines()));
    // A file that is written again has cargo rebuild whatever includes it.
    if std::env::var_os("FORRST_BLESS").is_some_and(|it| it == "1") && !is_current() {
        fs::write(&path, text).expect(file);
    }
    assert!(is_current(), "{file} is out of date; FORRST_BLESS=1 rewrites it");
}

/// As [`assert_current`], for a page of the manual, which begins by saying that it is generated.
pub fn assert_generated(page: &str, text: &str) {
    let notice = "Generated from the code. FORRST_BLESS=1 cargo test --workspace rewrites it.";
    assert_current(page, &format!("<!-- {notice} -->\n\n{text}"));
}

/// The blocks of a page such as `docs/cli.md`.
pub fn blocks(page: &str) -> Vec<Block> {
    fence::parse(&fs::read_to_string(checkout().join(page)).expect(page))
}
