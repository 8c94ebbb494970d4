//! The runtime for work that must go on while handlers block every thread of the application's.

use tokio::{runtime::Handle, sync::oneshot};

use super::StoreError;

pub(crate) struct Background {
    pub(crate) handle: Handle,
    /// The thread ends when this is dropped.
    _alive: Option<oneshot::Sender<()>>,
}

impl Background {
    /// A runtime on a thread of its own.
    pub(crate) fn start() -> Result<Self, StoreError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(no_thread)?;
        let (alive, dropped) = oneshot::channel();
        let handle = runtime.handle().clone();
        let run = move || drop(runtime.block_on(dropped));
        std::thread::Builder::new().name("forrst-keeper".into()).spawn(run).map_err(no_thread)?;
        Ok(Self { handle, _alive: Some(alive) })
    }

    /// The caller's runtime, whose clock a test can pause.
    #[cfg(feature = "sqlite")]
    pub(crate) fn borrowed() -> Self {
        Self { handle: Handle::current(), _alive: None }
    }
}

pub(crate) fn no_thread(error: std::io::Error) -> StoreError {
    StoreError::Refused(format!("cannot start a thread: {error}"))
}
