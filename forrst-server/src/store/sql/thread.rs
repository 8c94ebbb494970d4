//! A runtime for work that must go on while handlers block every thread of the application's.

use tokio::{runtime::Handle, sync::oneshot};

use super::error::{Result, StoreError};

pub(crate) struct Thread {
    pub(crate) handle: Handle,
    /// The thread ends when this is dropped.
    alive: Option<oneshot::Sender<()>>,
}

impl Thread {
    pub(crate) fn start(name: &str) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(no_thread)?;
        let (alive, dropped) = oneshot::channel();
        let handle = runtime.handle().clone();
        let run = move || drop(runtime.block_on(dropped));
        std::thread::Builder::new().name(name.into()).spawn(run).map_err(no_thread)?;
        Ok(Self { handle, alive: Some(alive) })
    }

    /// The caller's runtime, whose clock a test can pause.
    pub(crate) fn borrowed() -> Self {
        Self { handle: Handle::current(), alive: None }
    }

    /// Another thread, unless this one is borrowed.
    pub(crate) fn sibling(&self, name: &str) -> Result<Self> {
        if self.alive.is_some() { Self::start(name) } else { Ok(Self::borrowed()) }
    }
}

pub(crate) fn no_thread(error: std::io::Error) -> StoreError {
    StoreError::Rejected(format!("cannot start a thread: {error}"))
}
