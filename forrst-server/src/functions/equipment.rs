//! What an author turns on for some functions, such as a rate limit, and the choice of those functions.

use forrst_core::{Function, extension::Extension, system::ToolKind};

use super::registry::{Entry, Registry};
use crate::model::Settings;

/// Stands for every function, where a method of [`Builder`](crate::Builder) takes a [`Selector`].
#[derive(Debug, Clone, Copy)]
pub struct AllFunctions;

/// The functions that a setting is for. It is made from a [`Function`], which is one version; from a name,
/// which is all versions; or from [`AllFunctions`].
#[derive(Debug, Clone)]
pub struct Selector {
    pub(crate) name: Option<String>,
    pub(crate) version: Option<&'static str>,
}

impl From<AllFunctions> for Selector {
    fn from(_: AllFunctions) -> Self {
        Self { name: None, version: None }
    }
}

impl<Args, Output> From<Function<Args, Output>> for Selector {
    fn from(function: Function<Args, Output>) -> Self {
        Self { name: Some(function.name().to_owned()), version: Some(function.version()) }
    }
}

impl From<&str> for Selector {
    fn from(name: &str) -> Self {
        Self { name: Some(name.to_owned()), version: None }
    }
}

/// An extension's settings for a function. The extension later finds them in [`Entry::equipment`].
pub(crate) trait Equipment: Send + 'static {
    fn extension(&self) -> Extension;

    /// Whether only a service with a store can have it.
    fn needs_store(&self) -> bool {
        false
    }

    /// Why that function cannot have it. [`AllFunctions`] passes over such a one.
    fn unfit(&self, entry: &Entry) -> Option<&'static str> {
        entry.built_in.then_some("it is one of the server's own functions")
    }

    fn attach(&self, entry: &mut Entry, settings: &mut Settings) -> Result<(), String>;
}

impl Registry {
    fn chosen(
        &mut self,
        Selector { name, version }: &Selector,
    ) -> impl Iterator<Item = &mut Entry> {
        self.entries_mut().filter(move |it| {
            name.as_ref().is_none_or(|name| *name == it.name)
                && version.is_none_or(|version| {
                    version.parse().is_ok_and(|version| it.version == version)
                })
        })
    }

    pub(crate) fn mark_tool(&mut self, selector: &Selector, kind: ToolKind) -> Result<(), String> {
        let own = self.chosen(selector).filter(|it| !it.built_in);
        match (own.map(|it| it.described.tool = Some(kind)).count(), &selector.name) {
            (0, Some(name)) => {
                Err(format!("the tool {name:?}: the service has no such function; register it too"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn equip(
        &mut self,
        selector: &Selector,
        equipment: &dyn Equipment,
        settings: &mut Settings,
        has_store: bool,
    ) -> Result<(), String> {
        let name = &selector.name;
        let wrong = |function: &str, why: &str| {
            let extension = equipment
                .extension()
                .urn(Default::default())
                .rsplit(':')
                .next()
                .unwrap_or_default();
            format!("the {extension} settings of {function}: {why}")
        };
        let asked = name.as_ref().map_or("all functions".to_owned(), |it| format!("{it:?}"));
        if equipment.needs_store() && !has_store {
            return Err(wrong(
                &asked,
                "they need a store; add `.store(Store::sqlite(\"forrst.db\"))`",
            ));
        }
        let mut is_found = name.is_none();
        for entry in self.chosen(selector) {
            is_found = true;
            match equipment.unfit(entry) {
                Some(why) if name.is_some() => return Err(wrong(&asked, why)),
                Some(_) => continue,
                None => equipment
                    .attach(entry, settings)
                    .map_err(|why| wrong(&format!("{:?}", entry.name), &why))?,
            }
            if !entry.built_in && !entry.offers.contains(&equipment.extension()) {
                entry.offers.push(equipment.extension());
            }
        }
        if is_found {
            Ok(())
        } else {
            Err(wrong(&asked, "the service has no such function; register it too"))
        }
    }
}
