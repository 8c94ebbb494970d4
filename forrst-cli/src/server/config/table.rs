//! A table whose keys are fixed.

use super::document::{Entry, Result};

pub(super) struct Table<'a> {
    pub(super) entry: Entry<'a>,
    settings: Vec<(&'static str, Entry<'a>)>,
}

impl<'a> Table<'a> {
    pub(super) fn new(entry: &Entry<'a>, keys: &[&'static str], outer: &[&str]) -> Result<Self> {
        Ok(Self { entry: entry.clone(), settings: entry.settings(keys, outer)? })
    }

    pub(super) fn get(&self, key: &str) -> Option<&Entry<'a>> {
        self.settings.iter().find(|it| it.0 == key).map(|it| &it.1)
    }

    pub(super) fn need(&self, key: &str, example: &str) -> Result<&Entry<'a>> {
        self.get(key)
            .ok_or_else(|| self.entry.wrong(format_args!("add {key}, as {key} = {example}")))
    }

    pub(super) fn text(&self, key: &str) -> Result<Option<String>> {
        self.get(key).map(Entry::text).transpose()
    }

    pub(super) fn is_on(&self, key: &str) -> Result<bool> {
        self.get(key).map_or(Ok(false), Entry::switch)
    }
}
