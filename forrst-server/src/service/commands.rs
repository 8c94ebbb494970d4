//! The builder's methods for commands.

use std::path::PathBuf;

use super::builder::Builder;
use crate::functions::command::Command;

impl<S: Clone + Send + Sync + 'static> Builder<S> {
    /// Registers a program that runs as a durable operation.
    pub fn command(mut self, command: Command) -> Self {
        let (name, version) = (command.name.clone(), command.version.clone());
        let make = self.plan.commands.add(command);
        self.register(&name, &version, make)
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
