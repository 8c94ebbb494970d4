//! Forrst over a Unix socket. Each message is a 4-byte big-endian length, and then that much JSON.

use std::{
    fmt, io,
    path::PathBuf,
    sync::{Mutex, MutexGuard, PoisonError},
};

use forrst_core::{Request, Response, reserved};
use futures_util::future::BoxFuture;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::UnixStream,
    time::timeout,
};

use super::{Answer, Endpoint, Fault, Plain, Transport, http::check_id};
use crate::Error;

/// The most connections that are kept for later requests.
const IDLE: usize = 16;

/// Each request has a connection to itself, so one that is given up leaves no answer behind for another.
pub(crate) struct Unix {
    endpoint: Endpoint,
    path: PathBuf,
    idle: Mutex<Vec<UnixStream>>,
}

impl Unix {
    pub(crate) fn new(endpoint: Endpoint, path: PathBuf) -> Self {
        Self { endpoint, path, idle: Mutex::default() }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<UnixStream>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A connection that has taken the whole of `frame`. The server runs no request that it has got only a part of.
    async fn deliver(&self, frame: &[u8]) -> io::Result<UnixStream> {
        loop {
            let kept = self.idle().pop();
            let Some(mut stream) = kept else { break };
            // Writing to one that the server has closed fails at once.
            if stream.write_all(frame).await.is_ok() {
                return Ok(stream);
            }
        }
        let mut stream = UnixStream::connect(&self.path).await?;
        // If the server has refused the frame and closed, its reason is there to be read.
        let _ = stream.write_all(frame).await;
        Ok(stream)
    }

    async fn exchange(&self, request: &Request) -> Result<Response, Error> {
        let json = serde_json::to_vec(request)
            .map_err(|why| Error::invalid(format!("the request is not JSON: {why}")))?;
        let json = reserved::unmasked(json);
        let length =
            u32::try_from(json.len()).map_err(|_| Error::invalid("the request is over 4 GiB"))?;
        let delivered = self.deliver(&[&length.to_be_bytes()[..], &json].concat()).await;
        let mut stream = delivered.map_err(|why| self.endpoint.unreachable(why.into()))?;

        let broken = |why: io::Error| self.endpoint.broken(None, why.into());
        let (length, limit) = (
            stream.read_u32().await.map_err(broken)? as usize,
            self.endpoint.options.max_response_bytes,
        );
        if length > limit {
            return Err(Error::TooLarge { status: None, limit });
        }
        let mut json = vec![0; length];
        stream.read_exact(&mut json).await.map_err(broken)?;
        let response = Response::parse(&json).map_err(|why| Error::protocol(why.message))?;
        // After a response without an id the server may close.
        if response.id.as_ref() == Some(&request.id) && self.idle().len() < IDLE {
            self.idle().push(stream);
        }
        check_id(response, request)
    }
}

impl Transport for Unix {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Answer, Fault>> {
        Box::pin(async {
            let response = timeout(self.endpoint.options.timeout, self.exchange(request)).await;
            let response = response.map_err(|late| self.endpoint.late(None, late.into()))??;
            Ok(Answer { response, retry_after: None })
        })
    }

    fn plain(&self) -> Result<Plain<'_>, Error> {
        Err(Error::invalid(
            "artifacts and shared links are served over HTTP; use the server's http:// URL for them",
        ))
    }
}

impl fmt::Debug for Unix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Unix").field(&self.path).finish()
    }
}
