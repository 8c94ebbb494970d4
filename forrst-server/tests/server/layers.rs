//! The source is laid out as the architecture page draws it, and its imports run down only.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

const PAGE: &str = include_str!("../../../docs/architecture.md");
const ROOT: &str = include_str!("../../src/lib.rs");

/// Each module of the diagram, with the number of arrows above it.
fn depths() -> BTreeMap<&'static str, usize> {
    let diagram = PAGE.split("```").nth(1).unwrap();
    let layers = diagram.split('▼').enumerate().flat_map(|(depth, layer)| {
        let names = layer.split_whitespace();
        let modules = names.filter_map(|it| it.strip_suffix('/').or(it.strip_suffix(".rs")));
        modules.map(move |module| (module, depth))
    });
    layers.collect()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|it: char| !it.is_alphanumeric() && it != '_').filter(|it| !it.is_empty())
}

fn without_comments(source: &str) -> String {
    source.lines().filter(|line| !line.trim_start().starts_with("//")).collect()
}

/// The paths that follow each `prefix` in `code`: one, or all those between braces.
fn paths<'a>(code: &'a str, prefix: &str) -> Vec<&'a str> {
    let mut paths = Vec::new();
    for rest in code.split(prefix).skip(1) {
        let (mut depth, mut start) = (0, usize::from(rest.starts_with('{')));
        for (at, letter) in rest.char_indices() {
            depth += i32::from(letter == '{') - i32::from(letter == '}');
            let last = if rest.starts_with('{') { depth == 0 } else { letter == ';' };
            if last || (rest.starts_with('{') && depth == 1 && letter == ',') {
                paths.push(&rest[start..at]);
                start = at + 1;
            }
            if last {
                break;
            }
        }
    }
    paths
}

/// The modules that `source` imports from, directly or through a re-export of the crate's root.
fn imports(source: &str) -> Vec<String> {
    let (code, root) = (without_comments(source), without_comments(ROOT));
    let exports = paths(&root, "pub use self::");
    let names = paths(&code, "crate::").into_iter().filter_map(|path| words(path).next());
    let modules = names.map(|name| {
        let export = exports.iter().find(|export| words(export).any(|word| word == name));
        export.and_then(|export| words(export).next()).unwrap_or(name).to_owned()
    });
    modules.collect()
}

fn files(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| files(&entry.unwrap().path())).collect(),
        Err(_) => {
            path.extension().filter(|it| *it == "rs").map(|_| path.into()).into_iter().collect()
        }
    }
}

/// The source files of each module at the crate's root.
fn modules() -> BTreeMap<String, Vec<PathBuf>> {
    let entries = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/src")).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path()).filter(|it| !it.ends_with("lib.rs"));
    paths.map(|it| (it.file_stem().unwrap().to_str().unwrap().to_owned(), files(&it))).collect()
}

#[test]
fn the_diagram_has_every_module_and_no_other() {
    assert_eq!(Vec::from_iter(depths().into_keys()), Vec::from_iter(modules().keys()));
}

#[test]
fn a_module_imports_only_from_those_below_it() {
    let (depths, mut upward) = (depths(), Vec::new());
    for (module, files) in modules() {
        for file in files {
            let imported = imports(&fs::read_to_string(&file).unwrap()).into_iter();
            let wrong = imported.filter(|other| {
                *other != module && depths.get(&**other).is_some_and(|it| *it <= depths[&*module])
            });
            upward.extend(wrong.map(|other| format!("{} imports {other}", file.display())));
        }
    }
    assert!(upward.is_empty(), "{upward:#?}");
}

#[test]
fn imports_are_found_in_every_form() {
    let source = "// crate::call\nuse crate::{Service, store::{Db, Key}, text};\n\
                  fn f() { crate::Operation::new(); }";
    assert_eq!(imports(source), ["service", "store", "text", "engine"]);
}
