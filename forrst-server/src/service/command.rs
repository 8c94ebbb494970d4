//! Registers commands as functions.

use std::{path::PathBuf, sync::Arc};

use serde_json::json;

use super::Builder;
use crate::{
    engine::{Engine, Site},
    functions::{
        arguments::{Checker, Shape},
        command,
        command::{Command, Folders, Recipe},
        registry::Contract,
    },
    model::StartError,
};

/// What a service's commands share.
#[derive(Default)]
pub(super) struct Commands {
    state_dir: Option<PathBuf>,
    /// There are some if there is a command.
    folders: Option<Arc<Folders>>,
}

impl Commands {
    /// Call this before the engine starts.
    pub(super) async fn start(self, site: Site, engine: &Arc<Engine>) -> Result<(), StartError> {
        if let Some(folders) = self.folders {
            folders.open(site, self.state_dir).await.map_err(StartError::config)?;
            folders.sweep(engine);
        }
        Ok(())
    }
}

impl<S: Clone + Send + Sync + 'static> Builder<S> {
    /// Registers a program that runs as a durable operation.
    pub fn command(mut self, command: Command) -> Self {
        let folders = self.plan.commands.folders.get_or_insert_default().clone();
        let (name, version) = (command.name.clone(), command.version.clone());
        self.register(&name, &version, move |settings| {
            let recipe = Arc::new(Recipe::new(command).map_err(|error| error.to_string())?);
            let (judge, result_bytes) = (recipe.clone(), settings.limits.result_bytes);
            let mut checker = Checker::new(recipe.schema(), Shape::Fields(recipe.names()))?;
            checker.rule = Some(Box::new(move |arguments| judge.judge(arguments)));
            let contract = Contract {
                name: recipe.command.name.clone(),
                version: recipe.version.clone(),
                description: recipe.command.description.clone(),
                checker,
                // The program can report any result.
                returns: json!({}),
            };
            contract.operation(recipe.policy(), settings, move |op, arguments| {
                command::run(recipe.clone(), folders.clone(), result_bytes, op, arguments)
            })
        })
    }

    /// Where the state folders of commands are kept, in a subfolder for each store.
    ///
    /// By default they are in `FILE-state` beside a SQLite file, and otherwise among the system's
    /// temporary files. A folder goes when its operation expires or is deleted.
    pub fn state_dir(mut self, path: impl Into<PathBuf>) -> Self {
        self.plan.commands.state_dir = Some(path.into());
        self
    }
}
