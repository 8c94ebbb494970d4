//! Turns a service's commands into functions that share their state folders.

use std::{path::PathBuf, sync::Arc};

use serde_json::json;

use super::{definition::Command, folders::Folders, recipe::Recipe, run::run};
use crate::{
    engine::{Engine, Site},
    functions::{
        arguments::{Checker, Shape},
        registry::{Contract, Entry},
    },
    model::{Settings, StartError},
};

/// What a service's commands share.
#[derive(Default)]
pub(crate) struct Commands {
    pub(crate) state_dir: Option<PathBuf>,
    /// There are some if there is a command.
    folders: Option<Arc<Folders>>,
}

impl Commands {
    /// What makes the function of `command`, once the settings are final.
    pub(crate) fn add(
        &mut self,
        mut command: Command,
    ) -> impl FnOnce(&Settings) -> Result<Entry, String> + use<> {
        let folders = self.folders.get_or_insert_default().clone();
        move |settings| {
            for warning in command.take_warnings(settings.workers > 0) {
                tracing::warn!(command = command.name, "{warning}");
            }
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
            let audience = recipe.command.audience.clone();
            let mut entry =
                contract.operation(recipe.policy(), settings, move |op, arguments| {
                    run(recipe.clone(), folders.clone(), result_bytes, op, arguments)
                })?;
            entry.audience = audience;
            Ok(entry)
        }
    }

    /// Call this before the engine starts.
    pub(crate) async fn start(self, site: Site, engine: &Arc<Engine>) -> Result<(), StartError> {
        if let Some(folders) = self.folders {
            folders.open(site, self.state_dir).await.map_err(StartError::config)?;
            folders.sweep(engine);
        }
        Ok(())
    }
}
