//! The source is laid out as the architecture page draws it, and its imports run one way.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use syn::{Item, ItemMod, ItemUse, UseTree, visit::Visit};

const PAGE: &str = include_str!("../../../docs/architecture.md");

/// A path from the crate's root.
type Name = Vec<String>;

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

/// What one file names of its own crate, outside its tests.
#[derive(Default)]
struct Source {
    module: Name,
    imports: Vec<Name>,
    /// The names that it passes on, and where each comes from.
    exports: BTreeMap<String, Name>,
}

impl Source {
    fn read(module: Name, text: &str) -> Self {
        let mut source = Self { module, ..Self::default() };
        source.visit_file(&syn::parse_file(text).unwrap());
        source
    }

    fn absolute(&self, path: &[String]) -> Option<Name> {
        let ups = path.iter().take_while(|it| *it == "super").count();
        let (base, rest) = match path[0].as_str() {
            "crate" => (&[][..], &path[1..]),
            "self" if path.len() > 1 => (&self.module[..], &path[1..]),
            "super" => (&self.module[..self.module.len() - ups], &path[ups..]),
            _ => return None,
        };
        Some(base.iter().chain(rest).filter(|it| *it != "self").cloned().collect())
    }
}

/// Each path of a `use`, with the name that it gets.
fn flatten(tree: &UseTree, prefix: &[String]) -> Vec<(Name, String)> {
    let with = |last: &syn::Ident| [prefix, &[last.to_string()]].concat();
    match tree {
        UseTree::Path(it) => flatten(&it.tree, &with(&it.ident)),
        UseTree::Group(it) => it.items.iter().flat_map(|tree| flatten(tree, prefix)).collect(),
        UseTree::Name(it) => vec![(with(&it.ident), it.ident.to_string())],
        UseTree::Rename(it) => vec![(with(&it.ident), it.rename.to_string())],
        UseTree::Glob(_) => vec![(prefix.to_vec(), "*".into())],
    }
}

impl Visit<'_> for Source {
    fn visit_item_mod(&mut self, module: &ItemMod) {
        let items = module.content.iter().flat_map(|it| &it.1).filter(|_| module.ident != "tests");
        items.for_each(|item: &Item| self.visit_item(item));
    }

    fn visit_item_use(&mut self, item: &ItemUse) {
        for (path, name) in flatten(&item.tree, &[]) {
            let Some(path) = self.absolute(&path) else { continue };
            if item.vis != syn::Visibility::Inherited {
                self.exports.insert(name, path.clone());
            }
            self.imports.push(path);
        }
    }

    fn visit_visibility(&mut self, _: &syn::Visibility) {}

    fn visit_path(&mut self, path: &syn::Path) {
        let names = Vec::from_iter(path.segments.iter().map(|it| it.ident.to_string()));
        self.imports.extend(self.absolute(&names));
        syn::visit::visit_path(self, path);
    }
}

struct Crate(BTreeMap<Name, Source>);

impl Crate {
    fn of(files: impl IntoIterator<Item = (String, String)>) -> Self {
        let sources = files.into_iter().map(|(path, text)| {
            let parts = path.trim_end_matches(".rs").split('/').map(str::to_owned);
            let module = Vec::from_iter(parts.filter(|it| it != "mod" && it != "lib"));
            (module.clone(), Source::read(module, &text))
        });
        Self(sources.collect())
    }

    /// The crate in the workspace's folder `name`.
    fn named(name: &str) -> Self {
        fn files(path: &Path, name: String) -> Vec<(String, String)> {
            let Ok(entries) = fs::read_dir(path) else {
                let is_source = name.ends_with(".rs") && !name.ends_with("tests.rs");
                return Vec::from_iter(
                    is_source.then(|| (name, fs::read_to_string(path).unwrap())),
                );
            };
            let entries = entries.map(Result::unwrap).flat_map(|entry| {
                let inner = format!("{name}/{}", entry.file_name().display());
                files(&entry.path(), inner.trim_start_matches('/').into())
            });
            entries.collect()
        }
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(name).join("src");
        Self::of(files(&root, String::new()))
    }

    /// The file that `path` names, and what is left of the path.
    fn file_of<'a>(&self, path: &'a [String]) -> (Name, &'a [String]) {
        let known = (0..=path.len()).rfind(|at| self.0.contains_key(&path[..*at])).unwrap_or(0);
        (path[..known].to_vec(), &path[known..])
    }

    /// The file that defines what `path` names, through any number of re-exports.
    fn origin(&self, path: &[String]) -> Name {
        let (file, rest) = self.file_of(path);
        let export = rest.first().and_then(|name| self.0.get(&file)?.exports.get(name));
        export.filter(|it| *it != path).map_or(file, |path| self.origin(path))
    }

    /// Each file, with each other file that it takes something from.
    fn uses(&self) -> BTreeSet<(Name, Name)> {
        let pairs = self.0.values().flat_map(|source| {
            source.imports.iter().map(|path| (source.module.clone(), self.origin(path)))
        });
        pairs.filter(|(from, to)| from != to).collect()
    }

    /// The imports that are part of a circle of files.
    fn circles(&self) -> Vec<String> {
        let mut uses = self.uses();
        loop {
            let (users, used): (BTreeSet<_>, BTreeSet<_>) = uses.iter().cloned().unzip();
            let before = uses.len();
            uses.retain(|(from, to)| used.contains(from) && users.contains(to));
            if uses.len() == before {
                let show = |(from, to): (Name, Name)| [from.join("/"), to.join("/")].join(" uses ");
                return uses.into_iter().map(show).collect();
            }
        }
    }

    /// Each module at the root, with each other one that it names.
    fn top_imports(&self) -> BTreeSet<(String, String)> {
        let pairs = self.0.values().flat_map(|source| {
            source.imports.iter().filter_map(|path| {
                let (named, _) = self.file_of(path);
                let to = if named.is_empty() { self.origin(path) } else { named };
                Some((source.module.first()?.clone(), to.first()?.clone()))
            })
        });
        pairs.filter(|(from, to)| from != to).collect()
    }
}

#[test]
fn the_diagram_has_every_module_and_no_other() {
    let server = Crate::named("forrst-server");
    let modules = BTreeSet::from_iter(server.0.keys().filter_map(|it| it.first()));
    assert_eq!(Vec::from_iter(depths().into_keys()), Vec::from_iter(modules));
}

#[test]
fn a_module_imports_only_from_those_below_it() {
    let (depths, mut imports) = (depths(), Crate::named("forrst-server").top_imports());
    imports.retain(|(from, to)| depths[&**to] <= depths[&**from]);
    assert_eq!(imports, BTreeSet::new());
}

#[test]
fn only_the_engine_imports_the_store() {
    let imports = Crate::named("forrst-server").top_imports();
    let users = imports.iter().filter(|(_, to)| to == "store").map(|(from, _)| from);
    assert_eq!(Vec::from_iter(users), ["engine"]);
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    for name in ["forrst-server", "forrst-cli"] {
        let circles = Crate::named(name).circles();
        assert!(circles.is_empty(), "in {name}: {circles:#?}");
    }
}

#[test]
fn imports_are_found_in_every_form() {
    let files = [
        ("lib.rs", "pub use self::a::A;"),
        ("a/mod.rs", "pub use self::one::A;"),
        ("a/one.rs", "use super::{two::{self, Two}}; // use crate::c::C;"),
        ("a/two.rs", "fn f(_: Vec<crate::b::B>) {}"),
        ("b.rs", "use crate::A as Other; mod tests { use crate::c::C; }"),
        ("c.rs", "use crate::b::*;"),
    ];
    let sample = Crate::of(files.map(|(path, text)| (path.into(), text.into())));
    assert_eq!(sample.circles(), ["a/one uses a/two", "a/two uses b", "b uses a/one"]);
    let imports = sample.top_imports().into_iter().map(|(from, to)| from + &to);
    assert_eq!(Vec::from_iter(imports), ["ab", "ba", "cb"]);
}
