//! One consumer's connection.

use std::{collections::BTreeMap, sync::Arc};

use forrst_core::reserved;
use serde_json::json;
use tokio::{
    sync::watch,
    task::JoinSet,
    time::{Instant, sleep_until, timeout},
};

use super::{
    invoke::{Invoker, affordances},
    message::{Code, Fault, Incoming, Invoke, Malformed, Outcome, Outgoing, Provider, Selection},
    tasks::{COLLECTION, Tasks, Tracker},
    tree::{Kind, Node, diff},
};
use crate::{
    model::{Error, Share, Unsent},
    pipeline::Inbound,
    service::Service,
    transport::websocket::{End, Inbox, Outbox},
};

const SUBSCRIPTIONS: usize = 32;
const INVOKES: usize = 32;

/// Sends one message at a time, so that a consumer that does not read holds no more than that.
struct Link(Outbox);

impl Link {
    async fn send(&self, message: Outgoing<'_>) {
        self.deliver(text(&message)).await;
    }

    async fn deliver(&self, text: String) {
        self.0.deliver(reserved::edited(text, reserved::unmask).into()).await;
    }

    async fn refuse(&self, id: Option<&str>, error: Fault) {
        self.send(Outgoing::Error { id, error }).await;
    }
}

fn text(message: &Outgoing<'_>) -> String {
    // Every part is JSON text, or a type with string keys, so this cannot fail.
    serde_json::to_string(message).unwrap_or_default()
}

/// The result of an invoke, which counts as unsent until it is dropped.
struct Answer(String, Unsent);

struct Subscribed {
    selection: Selection,
    seq: u64,
}

pub(super) struct Session {
    invoker: Invoker,
    tasks: watch::Receiver<Tasks>,
    /// The tree that every subscription has been brought up to.
    tree: Node,
    version: u64,
    subscriptions: BTreeMap<String, Subscribed>,
    /// These run apart from the socket, so that one that stalls holds nothing of the store's.
    invokes: JoinSet<Answer>,
    share: Share,
    follower: JoinSet<Error>,
}

impl Session {
    pub(super) async fn open(service: Service, inbound: Inbound) -> Result<Self, Error> {
        let (scope, (writer, tasks)) = (inbound.scope()?, watch::channel(Tasks::default()));
        let tracker = service.engine().map(|engine| {
            Tracker::new(engine.clone(), scope.clone(), service.budget().unbounded_share(), writer)
        });
        let mut follower = JoinSet::new();
        if let Some(tracker) = &tracker {
            follower.spawn(tracker.clone().start().await?);
        }
        let tree = Node {
            properties: [("label", json!(service.settings().name).into())].into(),
            children: [(COLLECTION.into(), Arc::new(tasks.borrow().collection()))].into(),
            affordances: affordances(&service, &scope),
            ..Node::new(Kind::Root)
        };
        let share = service.budget().share();
        let invoker = Invoker { service, inbound, tracker };
        let (subscriptions, invokes) = Default::default();
        Ok(Self { invoker, tasks, tree, version: 1, subscriptions, invokes, share, follower })
    }

    pub(super) async fn run(mut self, mut inbox: Inbox, outbox: Outbox) -> End {
        let (service, link) = (self.invoker.service.clone(), &Link(outbox));
        link.send(Outgoing::Hello { provider: Provider::named(&service.settings().name) }).await;
        loop {
            let leave = self.tasks.borrow().next_leave();
            tokio::select! {
                frame = inbox.next() => match frame {
                    Ok(frame) => self.receive(link, &frame).await,
                    Err(end) => {
                        if let End::Unreadable(error) = &end {
                            let why = format!("the frame cannot be read: {error}");
                            link.refuse(None, Fault::new(Code::BadRequest, why)).await;
                        }
                        return end;
                    }
                },
                Ok(()) = self.tasks.changed() => self.publish(link).await,
                Some(ended) = self.invokes.join_next() => match ended {
                    Ok(answer) => self.answer(link, answer).await,
                    Err(_) => return End::Left,
                },
                () = sleep_until(leave.unwrap_or_else(Instant::now)), if leave.is_some() => {
                    self.invoker.tracker.iter().for_each(Tracker::sweep);
                }
                Some(ended) = self.follower.join_next() => {
                    // Publishing logs the cause, if there is one.
                    drop(ended.map(Error::publish));
                    return self.finish(link).await;
                }
                () = service.host().stopped.cancelled() => return self.finish(link).await,
            }
        }
    }

    /// Sends what has ended during the shutdown.
    async fn finish(&mut self, link: &Link) -> End {
        let grace = self.invoker.service.settings().grace;
        let mut answers = Vec::new();
        let rest = async {
            self.follower.join_next().await;
            while let Some(ended) = self.invokes.join_next().await {
                answers.extend(ended);
            }
        };
        let _ = timeout(grace, rest).await;
        self.publish(link).await;
        for answer in answers {
            self.answer(link, answer).await;
        }
        End::Shutdown
    }

    async fn receive(&mut self, link: &Link, frame: &[u8]) {
        let id_bytes = self.invoker.service.settings().limits.request_id_bytes;
        match Incoming::parse(frame, id_bytes) {
            Ok((id, Incoming::Query(selection))) => {
                self.snapshot(link, &id, &selection, None).await;
            }
            Ok((id, Incoming::Subscribe(selection))) => {
                self.subscriptions.remove(&id);
                if self.subscriptions.len() >= SUBSCRIPTIONS {
                    link.refuse(Some(&id), Fault::over_limit(SUBSCRIPTIONS, "subscriptions")).await;
                } else if self.snapshot(link, &id, &selection, Some(0)).await {
                    self.subscriptions.insert(id, Subscribed { selection, seq: 0 });
                }
            }
            Ok((id, Incoming::Unsubscribe)) => drop(self.subscriptions.remove(&id)),
            Ok((id, Incoming::Invoke(_))) if self.invokes.len() >= INVOKES => {
                let error = Fault::over_limit(INVOKES, "invokes in flight");
                link.send(Outgoing::Result { id: &id, outcome: Outcome::Error { error } }).await;
            }
            Ok((id, Incoming::Invoke(invoke))) => self.begin(id, invoke, frame.len()),
            Err(Malformed { id, why }) => {
                link.refuse(id.as_deref(), Fault::new(Code::BadRequest, why)).await;
            }
        }
    }

    fn begin(&mut self, id: String, invoke: Invoke, bytes: usize) {
        let held = self.invoker.service.budget().charge(bytes);
        let (mut invoker, share) = (self.invoker.clone(), self.share.clone());
        invoker.inbound.ticket = share.ticket();
        self.invokes.spawn(async move {
            share.room().await;
            let result = |outcome: Result<Outcome, Fault>| {
                let outcome = outcome.unwrap_or_else(|error| Outcome::Error { error });
                text(&Outgoing::Result { id: &id, outcome })
            };
            let mut answer =
                result(match invoker.service.budget().check_request(held.message_bytes()) {
                    Ok(()) => invoker.invoke(&id, invoke).await,
                    Err(full) => Err(vec![full.publish()].into()),
                });
            if let Err(error) = share.check_unsent(answer.len()) {
                answer = result(Err(vec![error.publish()].into()));
            }
            answer.shrink_to_fit();
            let charge = share.charge(answer.len());
            Answer(answer, charge)
        });
    }

    async fn answer(&mut self, link: &Link, Answer(text, _charge): Answer) {
        self.publish(link).await;
        link.deliver(text).await;
    }

    /// Says whether the path exists.
    async fn snapshot(
        &mut self,
        link: &Link,
        id: &str,
        Selection { path, depth }: &Selection,
        seq: Option<u64>,
    ) -> bool {
        self.publish(link).await;
        let Some(tree) = self.tree.select(path, *depth) else {
            link.refuse(Some(id), Fault::no_node(path)).await;
            return false;
        };
        link.send(Outgoing::Snapshot { id, version: self.version, seq, tree }).await;
        true
    }

    /// Brings the tree up to date, and patches each subscription that sees a difference.
    async fn publish(&mut self, link: &Link) {
        let mut tree = self.tree.clone();
        let tasks = self.tasks.borrow_and_update().collection();
        tree.children.insert(COLLECTION.into(), Arc::new(tasks));
        if tree == self.tree {
            return;
        }
        let old = std::mem::replace(&mut self.tree, tree);
        self.version += 1;
        for (id, mut subscribed) in std::mem::take(&mut self.subscriptions) {
            let Selection { path, depth } = &subscribed.selection;
            let Some((old, new)) = old.select(path, *depth).zip(self.tree.select(path, *depth))
            else {
                link.refuse(Some(&id), Fault::no_node(path)).await;
                continue;
            };
            let ops = diff(&old, &new);
            if !ops.is_empty() {
                subscribed.seq += 1;
                let (version, seq) = (self.version, subscribed.seq);
                link.send(Outgoing::Patch { subscription: &id, version, seq, ops }).await;
            }
            self.subscriptions.insert(id, subscribed);
        }
    }
}
