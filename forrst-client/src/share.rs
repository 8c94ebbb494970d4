//! Asking for a token that opens one operation.

use std::{sync::Arc, time::Duration};

use forrst_core::operations::{SHARE, ShareArguments, Shared};
use futures_util::future::BoxFuture;

use crate::{Error, client::invocation, follow::Follower};

/// Gives a token for one operation when it is awaited. See [`Handle::share`](crate::Handle::share).
#[derive(Debug)]
#[must_use = "nothing is sent until this is awaited"]
pub struct Share {
    follower: Arc<Follower>,
    arguments: ShareArguments,
}

impl Share {
    pub(crate) fn new(follower: Arc<Follower>, ttl: Duration) -> Self {
        Self { arguments: ShareArguments::new(follower.id.clone(), ttl), follower }
    }

    /// Whether the token's holder may cancel the operation too. By default it only reads.
    pub fn may_cancel(mut self, may_cancel: bool) -> Self {
        self.arguments.cancel = may_cancel;
        self
    }
}

impl IntoFuture for Share {
    type Output = Result<Shared, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async move {
            let Follower { client, context, .. } = &*self.follower;
            // A repeat does no harm: nobody has the token whose answer was lost.
            client.ask(&invocation(SHARE, &self.arguments)?, context, &mut client.retrier()).await
        })
    }
}
