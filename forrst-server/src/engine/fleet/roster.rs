//! Keeps this node on the list of those that are alive, and reads that list.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Timestamp,
    operations::{FunctionVersion, NodeList, NodeState, ScheduleDefinition},
};
use tokio::time::sleep;

use crate::{
    engine::{catalog::Catalog, node::Node},
    model::{Error, Profile, Queue, Token, text},
    store::{Deregister, PauseFunction, Register, StoreError},
};

pub(crate) struct Roster {
    pub(super) node: Arc<Node>,
    token: Token,
    pub(super) started_at: Timestamp,
    pub(super) profile: Arc<Profile>,
}

impl Roster {
    pub(crate) fn new(
        node: Arc<Node>,
        catalog: &Catalog,
        declared: &[ScheduleDefinition],
    ) -> Arc<Self> {
        let token = Token::generate();
        let profile = Profile {
            name: node.tenure.node.to_string(),
            version: node.settings.version.clone(),
            release: env!("CARGO_PKG_VERSION").to_owned(),
            workers: node.settings.workers,
            functions: catalog.versions().collect(),
            schedules: declared.iter().map(|it| it.name.clone()).collect(),
        };
        Arc::new(Self { token, started_at: node.db.now(), profile: Arc::new(profile), node })
    }

    pub(crate) async fn keep_registered(self: Arc<Self>) {
        let (node, period) = (
            &self.node,
            (self.node.settings.lease / 3).clamp(Duration::from_secs(1), Duration::from_secs(5)),
        );
        let period = node.recheck(period);
        loop {
            let (token, started_at, profile) = (self.token, self.started_at, self.profile.clone());
            let running = node.holds.attempts().len();
            if let Err(error) = node
                .db
                .write(Register { token, started_at, profile, running, lasts: 3 * period })
                .await
            {
                tracing::debug!(%error, "cannot register the node");
            }
            sleep(period).await;
        }
    }

    /// The write is queued at once. If it is lost, the node's entry lapses.
    pub(crate) fn leave(&self) {
        drop(self.node.db.write(Deregister(self.token)));
    }

    /// Those of all live nodes, with this one's whether or not it has been stored yet.
    pub(super) async fn profiles(&self) -> Result<Vec<Arc<Profile>>, Error> {
        let others = self.node.db.nodes().await.map_err(StoreError::for_caller)?;
        Ok(others
            .into_iter()
            .map(|it| Arc::new(it.profile.0))
            .chain([self.profile.clone()])
            .collect())
    }

    pub(crate) async fn list(&self) -> Result<NodeList, Error> {
        let (db, mut list) = (&self.node.db, NodeList::default());
        let mut rows = db.nodes().await.map_err(StoreError::for_caller)?;
        let state = |profile: &Profile, started_at, seen_at, running| {
            let mut state = NodeState::new(&profile.name, started_at, seen_at);
            (state.version, state.release) = (profile.version.clone(), profile.release.clone());
            (state.workers, state.running) = (profile.workers as u64, running);
            state.functions = profile
                .functions
                .iter()
                .map(|(name, it)| FunctionVersion::new(name, it.clone()))
                .collect();
            state
        };
        // This node knows itself better than its row does.
        rows.retain(|row| row.token != self.token);
        list.nodes = rows
            .iter()
            .map(|it| state(&it.profile.0, it.started_at, it.seen_at, it.running))
            .collect();
        if !self.node.stopped.is_cancelled() {
            list.nodes.push(state(
                &self.profile,
                self.started_at,
                db.now(),
                self.node.holds.attempts().len() as u64,
            ));
        }
        list.nodes.sort_by_key(|it| it.started_at);
        let queues = db.queues_with_work().await.map_err(StoreError::for_caller)?;
        let wanted = queues.iter().filter(|name| !Queue::is_chore(name)).filter_map(|name| {
            let (function, version) = name.split_once('@')?;
            Some(FunctionVersion::new(function, version.parse().ok()?))
        });
        list.unserved = wanted
            .filter(|it| {
                !list.nodes.iter().any(|node| node.workers > 0 && node.functions.contains(it))
            })
            .collect();
        Ok(list)
    }

    /// Whether any live node has an operation of that name.
    pub(crate) async fn knows(&self, function: &str) -> Result<bool, Error> {
        Ok(self
            .profiles()
            .await?
            .iter()
            .flat_map(|it| &it.functions)
            .any(|(name, _)| name == function))
    }

    /// Pauses or resumes a function. A name that no node knows is most likely a slip, and would leave
    /// the function that was meant running.
    pub(crate) async fn pause(&self, function: &str, paused: bool) -> Result<(), Error> {
        let db = &self.node.db;
        let is_known = self.knows(function).await?;
        if !is_known
            && !db
                .paused_functions()
                .await
                .map_err(StoreError::for_caller)?
                .iter()
                .any(|it| it == function)
        {
            let function = text::abridged(function, 255);
            let error = Error::new(
                ErrorCode::FunctionNotFound,
                format!("no live node has an operation named {function:?}"),
            );
            return Err(error.with_detail("function", function));
        }
        db.write(PauseFunction(function.to_owned(), paused)).await.map_err(StoreError::for_caller)
    }
}
