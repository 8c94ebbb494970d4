//! Sends statements over one connection, without waiting for the answers to those before.
//!
//! A connection that leads straight to PostgreSQL keeps its statements prepared. Behind a pooler they
//! are unnamed and leave nothing in the session, since the pooler may change it between two.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use futures_util::{
    FutureExt,
    future::{BoxFuture, ready},
};
use parking_lot::Mutex;
use tokio_postgres::{Client, Row, SimpleQueryMessage, Statement, types::ToSql};

use super::{error::patiently, statement::Bound};
use crate::store::sql::Result;

/// How long a plan is used. A queue's tables grow a thousandfold long before their statistics say so,
/// and a plan that was made for an empty one may read all of it.
const PLAN_TIME: Duration = Duration::from_millis(500);

/// The answer to a request that is on its way. Dropping it does not stop the request.
pub(super) type Sent<T> = BoxFuture<'static, Result<T, tokio_postgres::Error>>;

pub(super) struct Session {
    pub(super) client: Arc<Client>,
    /// Behind a pooler there is none.
    prepared: Option<Arc<Mutex<Prepared>>>,
}

struct Prepared {
    /// By their numbers.
    statements: HashMap<usize, Statement>,
    planned: Instant,
}

impl Session {
    pub(super) fn new(client: Client, is_direct: bool) -> Self {
        let prepared = || Prepared { statements: HashMap::new(), planned: Instant::now() };
        Self { client: Arc::new(client), prepared: is_direct.then(|| Arc::new(prepared().into())) }
    }

    pub(super) fn is_direct(&self) -> bool {
        self.prepared.is_some()
    }

    /// Whether [`Session::prepare`] would have to ask the server.
    pub(super) fn lacks(&self, bound: &Bound) -> bool {
        self.is_direct() && self.statement(bound).is_none()
    }

    pub(super) async fn prepare(&self, bound: &Bound) -> Result<()> {
        if let Some(prepared) = self.prepared.as_ref().filter(|_| self.lacks(bound)) {
            let statement = patiently(self.client.prepare_typed(&bound.text, &bound.types)).await?;
            prepared.lock().statements.insert(bound.number, statement);
        }
        Ok(())
    }

    fn statement(&self, bound: &Bound) -> Option<Statement> {
        let prepared = self.prepared.as_ref()?.lock();
        prepared.statements.get(&bound.number).filter(|it| it.params() == bound.types).cloned()
    }

    /// Sends a statement, by its name if it has been prepared.
    pub(super) fn send(&self, bound: Bound) -> Sent<Vec<Row>> {
        let client = self.client.clone();
        let Some((statement, prepared)) = self.statement(&bound).zip(self.prepared.clone()) else {
            return sent(async move {
                let params = bound.values.iter().map(|it| it as &(dyn ToSql + Sync));
                client.query_typed(&bound.text, &Vec::from_iter(params.zip(bound.types))).await
            });
        };
        if prepared.lock().are_plans_stale() {
            drop(self.send_script("DISCARD PLANS"));
        }
        sent(async move {
            let params = Vec::from_iter(bound.values.iter().map(|it| it as &(dyn ToSql + Sync)));
            // A change of the schema may have spoilt it for good.
            let forget = |_: &_| drop(prepared.lock().statements.remove(&bound.number));
            client.query(&statement, &params).await.inspect_err(forget)
        })
    }

    /// Sends statements that have no parameters.
    pub(super) fn send_script(&self, script: impl Into<String>) -> Sent<Vec<SimpleQueryMessage>> {
        let (client, script) = (self.client.clone(), script.into());
        sent(async move { client.simple_query(&script).await })
    }
}

impl Prepared {
    fn are_plans_stale(&mut self) -> bool {
        let is_stale = self.planned.elapsed() > PLAN_TIME;
        if is_stale {
            self.planned = Instant::now();
        }
        is_stale
    }
}

/// The driver sends a request when its future is first polled, and keeps them in that order.
fn sent<T: Send + 'static>(
    request: impl Future<Output = Result<T, tokio_postgres::Error>> + Send + 'static,
) -> Sent<T> {
    let mut request = request.boxed();
    match (&mut request).now_or_never() {
        Some(answer) => ready(answer).boxed(),
        None => request,
    }
}
