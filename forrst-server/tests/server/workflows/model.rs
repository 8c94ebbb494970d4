//! Seeded workflows under seeded interference: sends, timers, children's ends, cancels and crashes, on
//! two nodes. No poll can make up for a lost wake-up, since a waiting operation is never polled.
//!
//! `FORRST_TEST_SEED` runs one other seed.

use std::collections::HashMap;

use fastrand::Rng;
use forrst_server::Winner;
use futures_util::future::join_all;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::{sync::RwLock, time::sleep};

use super::*;
use crate::support::{Backend, PATIENCE, on_each_store, soon};

on_each_store!(no_wake_up_is_lost_no_undo_is_skipped_or_early_and_every_operation_ends);

const RUN: Function<Plan, Vec<u32>> = Function::new("model.run", "1.0.0");
const UNDO: Function<Undo, ()> = Function::new("model.undo", "1.0.0");

const ROOTS: usize = 40;

const UNFINISHED: &str = "SELECT seq || ' ' || status || ' ' || phase || ', due ' || coalesce(due_at, 0) || ', news ' || news
    || ', waiting ' || coalesce(waiting, '') || ', family ' || coalesce(family, '') FROM {ops} WHERE phase <> 'done' ORDER BY seq";

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Plan {
    acts: Vec<Act>,
    fails: bool,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
enum Act {
    Sleep(u32),
    /// It has no timeout, so only the message ends it.
    Wait,
    /// A message against a sleep. If the sleep wins, another wait has to get that message.
    Race(u32),
    Undo,
    Call(Plan),
    Map(Vec<Plan>),
    /// A child that is never joined, and waits for ever.
    Stray,
}

#[derive(Serialize, Deserialize, JsonSchema)]
struct Undo {
    number: usize,
}

impl Plan {
    fn generate(rng: &mut Rng, depth: u32) -> Self {
        let mut act = |_| match rng.u32(0..if depth < 2 { 10 } else { 6 }) {
            0 => Act::Sleep(rng.u32(0..30)),
            1..=2 if depth == 0 => Act::Wait,
            3 if depth == 0 => Act::Race(rng.u32(0..20)),
            1..=5 => {
                if rng.bool() {
                    Act::Undo
                } else {
                    Act::Sleep(rng.u32(0..8))
                }
            }
            6..=7 => Act::Call(Self::generate(rng, depth + 1)),
            8 => Act::Map((0..rng.u32(0..4)).map(|_| Self::generate(rng, depth + 2)).collect()),
            _ => Act::Stray,
        };
        let acts = (0..[7, 3, 1, 1][depth as usize]).map(&mut act).collect();
        Self { acts, fails: rng.u32(0..4) == 0 }
    }

    fn messages(&self) -> u32 {
        self.acts.iter().filter(|it| matches!(it, Act::Wait | Act::Race(_))).count() as u32
    }
}

/// What has happened, in order.
#[derive(Clone, Default)]
struct History(Arc<Mutex<Vec<(OperationId, Happening)>>>, tokio::sync::watch::Sender<()>);

#[derive(Debug, Clone, PartialEq)]
enum Happening {
    /// The handler has begun or has been dropped.
    Handler,
    Registered(usize),
    UndoBegan(usize),
    UndoEnded(usize),
    /// The handler is about to wait for the message with that number.
    Expects(u32),
}

impl History {
    fn note(&self, id: &OperationId, what: Happening) {
        self.0.lock().push((id.clone(), what));
        self.1.send_replace(());
    }

    async fn shows(&self, id: &OperationId, what: Happening) {
        let entry = (id.clone(), what);
        self.1.subscribe().wait_for(|()| self.0.lock().contains(&entry)).await.unwrap();
    }
}

struct Alive(Operation<History>);

impl Drop for Alive {
    fn drop(&mut self) {
        self.0.state().note(self.0.id(), Happening::Handler);
    }
}

async fn run(op: Operation<History>, plan: Plan) -> Result<Vec<u32>, Error> {
    let (_alive, mut notes) = (Alive(op.clone()), Vec::new());
    op.state().note(op.id(), Happening::Handler);
    for (number, act) in plan.acts.iter().enumerate() {
        let name = |part: &str| format!("{number}{part}");
        if matches!(act, Act::Wait | Act::Race(_)) {
            op.state().note(op.id(), Happening::Expects(notes.len() as u32));
        }
        match act {
            Act::Sleep(time) => op.sleep(name(""), *time * MS).await?,
            Act::Wait => notes.push(op.wait_for(name(""), NOTE).await?.body),
            Act::Race(time) => notes.push(
                match op
                    .race(name(""), op.wait_for(name("a"), NOTE), op.sleep(name("b"), *time * MS))
                    .await?
                {
                    Winner::First(note) => note.body,
                    Winner::Second(()) => op.wait_for(name("c"), NOTE).await?.body,
                },
            ),
            Act::Undo => {
                op.undo(name(""), UNDO, &Undo { number }).await?;
                op.state().note(op.id(), Happening::Registered(number));
            }
            Act::Call(child) => assert_eq!(
                op.start(name(""), RUN, child).await?.join().await?.is_err(),
                child.fails
            ),
            Act::Map(children) => {
                let ends = op.map(name(""), RUN, children).concurrency(2).await?;
                assert!(ends.iter().map(Result::is_err).eq(children.iter().map(|it| it.fails)));
            }
            Act::Stray => drop(
                op.start(name(""), RUN, &Plan { acts: vec![Act::Undo, Act::Wait], fails: false })
                    .await?,
            ),
        }
    }
    if plan.fails { Err(Error::new("PLANNED", "as planned")) } else { Ok(notes) }
}

async fn undo(op: Operation<History>, Undo { number }: Undo) -> Result<(), Error> {
    op.state().note(op.parent_id().unwrap(), Happening::UndoBegan(number));
    sleep(MS).await;
    op.state().note(op.parent_id().unwrap(), Happening::UndoEnded(number));
    Ok(())
}

async fn no_wake_up_is_lost_no_undo_is_skipped_or_early_and_every_operation_ends(db: Backend) {
    for seed in std::env::var("FORRST_TEST_SEED").map_or(vec![1, 2], |it| vec![it.parse().unwrap()])
    {
        println!("seed {seed}");
        let db = db.another().await;
        // A test that hangs says where, shortly before it gives up.
        let report = async {
            sleep(PATIENCE - SECOND).await;
            println!("unfinished: {:#?}", db.texts(UNFINISHED).await);
            std::future::pending().await
        };
        tokio::select! {
            () = interleave(&db, Rng::with_seed(seed)) => {}
            () = report => {}
        }
    }
}

async fn interleave(db: &Backend, mut rng: Rng) {
    let history = History::default();
    let node = async |workers| {
        let node = db.node().workers(workers).state(history.clone());
        node.operation_with(RUN, run, Policy::new().attempts(1))
            .operation(UNDO, undo)
            .start()
            .await
            .unwrap()
    };
    let (front, nodes) = (node(0).await, [RwLock::new(node(4).await), RwLock::new(node(4).await)]);
    let scripts = Vec::from_iter((0..ROOTS).map(|_| (Plan::generate(&mut rng, 0), rng.fork())));
    let callers =
        join_all(scripts.into_iter().map(|(plan, rng)| drive(&front, &history, plan, rng)));
    // A node that is dropped drops its handlers wherever they are.
    let crashes = async {
        for _ in 0..8 {
            sleep(rng.u32(20..200) * MS).await;
            let fresh = node(4).await;
            *nodes[rng.usize(0..2)].write().await = fresh;
        }
    };
    tokio::join!(callers, crashes);
    eventually(async || {
        (db.number("SELECT count(*) FROM {ops} WHERE phase <> 'done'").await == 0).then_some(())
    })
    .await;
    let all = found(&front, |_| ()).await;
    check_undos(&all, &history.0.lock());
    db.assert_counted(&front).await;
}

/// Starts a plan, and sends each message just as its wait begins, give or take a few commits.
async fn drive(front: &Service, history: &History, plan: Plan, mut rng: Rng) {
    sleep(rng.u32(0..1500) * MS).await;
    let id = front.submit(RUN, &plan).await.unwrap();
    let cancel_at = (rng.u32(0..4) == 0).then(|| rng.u32(0..=plan.messages()));
    for note in 0..cancel_at.unwrap_or(plan.messages()) {
        soon(history.shows(&id, Happening::Expects(note))).await;
        sleep(rng.u32(0..6) * MS).await;
        front.send(&id, NOTE, &note).await.unwrap();
    }
    if cancel_at.is_some() {
        sleep(rng.u32(0..30) * MS).await;
        if front.cancel(&id).await.is_ok() {
            return;
        }
    }
    match plan.fails {
        true => assert_eq!(failure(front, &id).await, "as planned"),
        false => assert_eq!(result(front, &id).await, json!(Vec::from_iter(0..plan.messages()))),
    }
}

fn check_undos(all: &[ListItem], history: &[(OperationId, Happening)]) {
    let parents = HashMap::<_, _>::from_iter(all.iter().map(|it| (&it.id, it.parent_id.as_ref())));
    let mut undone = 0;
    for item in all.iter().filter(|it| it.function.as_deref() == Some(RUN.name())) {
        let is_below =
            |id| std::iter::successors(Some(id), |id| parents[id]).any(|it| *it == item.id);
        let (mut registered, mut began, mut ended) = (Vec::new(), Vec::new(), Vec::new());
        for (id, what) in history.iter().filter(|(id, _)| is_below(id)) {
            match *what {
                Happening::UndoBegan(number) if *id == item.id => {
                    let after_the_last = began.last().is_none_or(|last| {
                        *last == number || (*last > number && ended.contains(last))
                    });
                    assert!(
                        after_the_last,
                        "{}: undo {number} began after {began:?}, of which {ended:?} had ended",
                        item.id
                    );
                    began.push(number);
                }
                Happening::UndoEnded(number) if *id == item.id => ended.push(number),
                _ if !began.is_empty() => {
                    panic!("{}: {what:?} in {id} came after its first undo", item.id)
                }
                Happening::Registered(number) if *id == item.id => registered.push(number),
                _ => {}
            }
        }
        match item.status {
            Status::Completed => {
                assert!(began.is_empty(), "{} has completed, and was undone", item.id)
            }
            _ => assert!(
                registered.iter().all(|it| ended.contains(it)),
                "{}: {registered:?} and {ended:?}",
                item.id
            ),
        }
        undone += ended.len();
    }
    assert!(undone > 10, "the seed tries only {undone} undos");
}
