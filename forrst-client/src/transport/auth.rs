//! Headers from the user's hook, kept until the server refuses them.

use std::{fmt, sync::Arc};

use futures_util::future::BoxFuture;
use http::HeaderMap;
use tokio::sync::Mutex;

use crate::error::BoxError;

type Hook = dyn Fn() -> BoxFuture<'static, Result<HeaderMap, BoxError>> + Send + Sync;

pub(crate) struct Auth {
    hook: Box<Hook>,
    /// Locked while the hook runs, so that requests which are refused together share one refresh.
    current: Mutex<Option<Arc<HeaderMap>>>,
}

impl Auth {
    pub(crate) fn new(hook: Box<Hook>) -> Self {
        Self { hook, current: Mutex::new(None) }
    }

    /// The headers to send. The hook runs if there are none yet, or only the `refused` ones.
    pub(super) async fn headers(
        &self,
        refused: Option<&Arc<HeaderMap>>,
    ) -> Result<Arc<HeaderMap>, BoxError> {
        let mut current = self.current.lock().await;
        current.take_if(|headers| refused.is_some_and(|refused| Arc::ptr_eq(headers, refused)));
        if let Some(headers) = &*current {
            return Ok(headers.clone());
        }
        let mut headers = (self.hook)().await?;
        headers.values_mut().for_each(|value| value.set_sensitive(true));
        Ok(current.insert(Arc::new(headers)).clone())
    }
}

impl fmt::Debug for Auth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Auth").finish_non_exhaustive()
    }
}
