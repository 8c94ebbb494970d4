//! Runs a query on resources in memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use forrst_core::query::{Document, Resource, SELF};

use super::{checked::Query, compare::holds};
use crate::model::error::Error;

/// By type and id.
type Key<'a> = (&'a str, &'a str);

fn key(resource: &Resource) -> Key<'_> {
    (&resource.kind, &resource.id)
}

struct Index<'a>(HashMap<Key<'a>, &'a Resource>);

impl<'a> Index<'a> {
    /// The resources that a dotted `path` of relationships leads to, each once.
    fn follow(&self, from: &[&'a Resource], path: &str) -> Vec<&'a Resource> {
        path.split('.').fold(from.to_vec(), |from, name| {
            let links = from.iter().filter_map(|it| it.relationships.get(name)?.data.as_ref());
            let (links, mut seen) = (links.flat_map(|it| it.as_slice()), BTreeSet::new());
            let found = links.filter_map(|it| self.0.get(&(&*it.kind, &*it.id)).copied());
            found.filter(|it| seen.insert(key(it))).collect()
        })
    }
}

impl Query {
    /// Filters, sorts and pages `resources`. Their relationships are looked up among them and in `related`.
    ///
    /// Text is compared byte by byte, null sorts first, and ids that are numbers are in their order.
    /// It fails with `INVALID_ARGUMENTS` for a cursor that it did not make.
    pub fn run(&self, resources: &[Resource], related: &[Resource]) -> Result<Document, Error> {
        let index = Index(related.iter().chain(resources).map(|it| (key(it), it)).collect());
        let passes = |it: &&Resource| {
            self.filters.keys().all(|path| match &**path {
                SELF => self.admits(SELF, it),
                _ => index.follow(&[it], path).iter().any(|other| self.admits(path, other)),
            })
        };
        let mut sorted =
            Vec::from_iter(resources.iter().filter(passes).map(|it| (self.place_of(it), it)));
        sorted.sort_by(|(a, _), (b, _)| self.order_of(a, b));
        let (page, info) = self.page(sorted.into_iter().map(|(_, it)| it).collect())?;

        let mut reached = BTreeMap::<Key<'_>, (&Resource, Vec<&str>)>::new();
        for path in &self.relationships {
            for other in index.follow(&page, path) {
                reached.entry(key(other)).or_insert((other, Vec::new())).1.push(path);
            }
        }
        let own = page.iter().map(|it| {
            let mut paths = reached.remove(&key(it)).map(|(_, paths)| paths).unwrap_or_default();
            paths.push(SELF);
            self.trimmed(it, &paths)
        });
        let mut document = Document::page(own.collect(), info);
        document.included = reached.values().map(|(it, paths)| self.trimmed(it, paths)).collect();
        Ok(document)
    }

    fn admits(&self, path: &str, resource: &Resource) -> bool {
        let mut alternatives = self.alternatives(path).peekable();
        alternatives.peek().is_none()
            || alternatives.any(|all| all.iter().all(|it| holds(it, resource)))
    }

    /// With the attributes that are wanted under any of `paths`.
    fn trimmed(&self, resource: &Resource, paths: &[&str]) -> Resource {
        let mut resource = resource.clone();
        let is_wanted = |name: &String| {
            paths.iter().any(|it| self.fields.get(*it).is_none_or(|it| it.contains(name)))
        };
        resource.attributes.retain(|name, _| is_wanted(name));
        resource
    }
}
