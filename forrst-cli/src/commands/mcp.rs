//! `forrst mcp`: MCP on standard input and output, with any Forrst server behind it.

use std::time::Duration;

use forrst_client::{Client, Error, Submitted};
use forrst_core::{
    ErrorCode, ErrorObject, Invocation, OperationId, Record, Status, extension::ListItem,
    operations::SendArguments,
};
use forrst_server::mcp::{Backend, Called, Handler, Offered};
use futures_util::{StreamExt, TryStreamExt, future::ready, stream};
use rmcp::{ServiceExt, transport::stdio};
use tokio::time::timeout;

use crate::{args::connection::Connection, failure::Failure};

/// How many functions are described at once.
const DESCRIBING: usize = 8;
/// A submit that takes longer is answered with an error, before the host gives up with none.
const SUBMIT: Duration = Duration::from_secs(30);

struct Remote(Client);

pub(crate) async fn run(connection: Connection) -> Result<(), Failure> {
    // A host starts this with itself, when the server may be down. So nothing is asked of that yet.
    let served = Handler::new(Remote(connection.client()?)).serve(stdio()).await;
    let served = served.map_err(|why| {
        Failure::Other(format!("no MCP host has spoken on standard input: {why}").into())
    })?;
    served.waiting().await.map(drop).map_err(|why| Failure::Other(why.into()))
}

fn told(error: Error) -> ErrorObject {
    let own = || ErrorObject::new(ErrorCode::Unavailable, error.to_string());
    error.errors().first().cloned().unwrap_or_else(own)
}

impl Remote {
    async fn offered(&self, name: String) -> Result<Option<Offered>, Error> {
        let described = self.0.describe(&name).await?;
        let (wanted, mut versions) =
            (described.recommended_version, described.versions.into_iter());
        let version = versions.rfind(|it| {
            wanted
                .as_ref()
                .map_or(it.version.prerelease().is_none(), |wanted| it.version == *wanted)
        });
        Ok(version.map(|version| Offered { name, description: described.description, version }))
    }
}

impl Backend for Remote {
    fn name(&self) -> String {
        "forrst".into()
    }

    fn has_operations(&self) -> bool {
        true
    }

    async fn functions(
        &self,
        wanted: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<Vec<Offered>, ErrorObject> {
        let mut names = self.0.capabilities().await.map_err(told)?.functions;
        // Some servers list the protocol's own functions too.
        names.retain(|it| !it.starts_with("urn:") && wanted(it));
        let offered = stream::iter(names).map(|it| self.offered(it)).buffered(DESCRIBING);
        offered.try_filter_map(|it| ready(Ok(it))).try_collect().await.map_err(told)
    }

    async fn call(&self, call: Invocation) -> Result<Called, ErrorObject> {
        let late =
            "the server has not answered, and may still run the call; list the operations to see";
        match timeout(SUBMIT, self.0.start_raw(call).submit()).await {
            Ok(Ok(Submitted::Operation(handle))) => Ok(Called::Operation(handle.id().clone())),
            Ok(Ok(Submitted::Inline(result))) => Ok(Called::Inline(result)),
            Ok(Err(error)) => Err(told(error)),
            Err(_) => Err(ErrorObject::new(ErrorCode::DeadlineExceeded, late)),
        }
    }

    async fn status(&self, id: &OperationId) -> Result<Record, ErrorObject> {
        self.0.attach_raw(id.clone()).status().await.map_err(told)
    }

    async fn next(&self, known: &Record, patience: Duration) -> Result<Record, ErrorObject> {
        let updates = self.0.attach_raw(known.operation_id.clone()).updates();
        let is_new =
            |it: &Record| known.revision.map_or(it != known, |last| it.revision > Some(last));
        let next = timeout(patience, updates.try_filter(|it| ready(is_new(it))).try_next()).await;
        Ok(next.unwrap_or(Ok(None)).map_err(told)?.unwrap_or_else(|| known.clone()))
    }

    async fn list(&self, statuses: &[Status], count: usize) -> Result<Vec<ListItem>, ErrorObject> {
        let list = statuses.iter().fold(self.0.list(), |list, status| list.status(*status));
        list.page_size(count as u64).take(count).try_collect().await.map_err(told)
    }

    /// One host sends each answer once, and the client makes its own key for the tries.
    async fn send(&self, message: SendArguments, _: Option<String>) -> Result<(), ErrorObject> {
        let handle = self.0.attach_raw(message.operation_id);
        handle.send(message.kind, &message.body).await.map(drop).map_err(told)
    }

    async fn cancel(&self, id: &OperationId) -> Result<(), ErrorObject> {
        self.0.attach_raw(id.clone()).cancel().await.map(drop).map_err(told)
    }

    async fn artifact(&self, id: &OperationId, name: &str) -> Result<Vec<u8>, ErrorObject> {
        let download = self.0.attach_raw(id.clone()).download(name).await.map_err(told)?;
        download.map_ok(Vec::from).try_concat().await.map_err(told)
    }
}
