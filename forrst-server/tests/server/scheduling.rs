//! The order in which operations start, and the limits on how many run and wait.

use std::{collections::HashMap, sync::Arc, time::Duration};

use forrst_server::{
    Caller, Error, ErrorCode, Limits, Operation, OperationId, Policy, Priority, Service, Status,
};
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::{
    Backend, eventually,
    jobs::{JOB, JOB_2, Job, OTHER_JOB, Runs, ended, job, per_initial, submit},
    on_each_store, request, soon,
};

on_each_store!(
    operations_start_by_priority_then_by_arrival_whatever_their_function,
    a_saturated_key_serves_its_own_queue_in_the_same_order,
    a_new_operations_position_counts_those_that_wait_for_its_key,
    a_priority_above_the_cap_is_lowered_and_not_honored,
    a_functions_limit_holds_over_its_versions_and_two_nodes,
    a_callers_limit_holds_over_two_nodes_and_spares_other_callers,
    a_key_is_shared_by_the_callers_of_one_tenant_only,
    a_saturated_key_with_a_long_backlog_holds_up_nobody,
    a_full_backlog_refuses_only_its_caller_until_there_is_room,
    submit_status_and_cancel_answer_with_busy_workers_and_ten_thousand_waiting,
    no_limit_is_ever_exceeded_and_every_operation_ends,
);

const HOUR: Duration = Duration::from_secs(3600);
const LEVELS: [Priority; 5] =
    [Priority::Critical, Priority::High, Priority::Normal, Priority::Low, Priority::Bulk];

async fn position(node: &Service, id: &OperationId) -> Option<u32> {
    node.status(id).await.unwrap().queue_position
}

/// Queues jobs of random priorities behind a running one, and follows them to their starts.
async fn check_order(node: &Service, runs: &mut Runs, functions: usize) {
    let mut random = fastrand::Rng::with_seed(1);
    submit(node, "a").await;
    let (mut running, mut queue) = (runs.next("a").await, Vec::new());
    for number in 0..30 {
        let (level, name) = (random.usize(..LEVELS.len()), format!("a{number}"));
        let function = [JOB, JOB_2, OTHER_JOB][random.usize(..functions)];
        let id = node.submit(function, &job(&name)).priority(LEVELS[level]).await.unwrap();
        queue.push((level, name, id));
    }
    queue.sort_by_key(|(level, ..)| *level);
    node.cancel(&queue.remove(3).2).await.unwrap();
    for (place, (.., id)) in (1..).zip(&queue) {
        eventually(async || position(node, id).await.filter(|it| *it == place)).await;
    }
    for (_, name, id) in &queue {
        running.complete();
        running = runs.next(name).await;
        assert_eq!(position(node, id).await, None);
    }
}

async fn operations_start_by_priority_then_by_arrival_whatever_their_function(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.register(db.node().workers(1), JOB_2, Policy::new());
    let node = runs.start(runs.register(node, OTHER_JOB, per_initial(1)), Policy::new()).await;
    check_order(&node, &mut runs, 3).await;
}

async fn a_saturated_key_serves_its_own_queue_in_the_same_order(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().poll_period(HOUR), per_initial(1)).await;
    check_order(&node, &mut runs, 1).await;
}

async fn a_new_operations_position_counts_those_that_wait_for_its_key(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().workers(2), per_initial(1)).await;
    submit(&node, "a1").await;
    let _holder = runs.next("a1").await;
    submit(&node, "a2").await;
    submit(&node, "b").await;
    let _other = runs.next("b").await;
    assert_eq!(position(&node, &submit(&node, "a3").await).await, Some(2));
}

async fn a_priority_above_the_cap_is_lowered_and_not_honored(db: Backend) {
    let node = db.node().workers(0).max_priority(Priority::High);
    let front = Runs::new().start(node, Policy::new()).await;
    for (level, effective, place) in
        [("low", "low", 1), ("high", "high", 1), ("critical", "high", 2)]
    {
        let call = request("test.job", json!({"name": "a"})).preferring_async();
        let reply = call.with("priority", json!({"level": level})).send(&front).await;
        let data = reply.data("priority");
        assert_eq!(
            json!([data["honored"], data["effective_level"], data["queue_position"]]),
            json!([level == effective, effective, place])
        );
    }
}

async fn a_functions_limit_holds_over_its_versions_and_two_nodes(db: Backend) {
    let (mut runs, two) = (Runs::new(), Policy::new().concurrency(2));
    let old = runs.start(db.node(), two.clone()).await;
    let new = runs.register(runs.register(db.node(), JOB_2, two), OTHER_JOB, Policy::new());
    let new = new.start().await.unwrap();
    submit(&old, "a").await;
    let first = runs.next("a").await;
    new.submit(JOB_2, &job("b")).await.unwrap();
    let _second = runs.next("b").await;
    let waiting = new.submit(JOB_2, &job("c")).await.unwrap();
    new.submit(OTHER_JOB, &job("other")).await.unwrap();
    runs.next("other").await.complete();
    assert_eq!(position(&old, &waiting).await, Some(1));
    first.complete();
    runs.next("c").await;
}

async fn a_callers_limit_holds_over_two_nodes_and_spares_other_callers(db: Backend) {
    let (mut runs, policy) = (Runs::new(), Policy::new().concurrency_per_caller(1));
    let left = runs.start(db.node(), policy.clone()).await;
    let right = runs.start(db.node(), policy).await;
    left.submit(JOB, &job("first")).caller(Caller::new("a")).await.unwrap();
    let first = runs.next("first").await;
    let waiting = right.submit(JOB, &job("second")).caller(Caller::new("a")).await.unwrap();
    for caller in [Caller::new("b"), Caller::new("a").with_tenant("t")] {
        right.submit(JOB, &job("other")).caller(caller.clone()).await.unwrap();
        assert_eq!(runs.next("other").await.op.caller(), Some(caller));
    }
    assert_eq!(position(&left, &waiting).await, Some(1));
    first.complete();
    runs.next("second").await;
}

async fn a_key_is_shared_by_the_callers_of_one_tenant_only(db: Backend) {
    let mut runs = Runs::new();
    let left = runs.start(db.node(), per_initial(1)).await;
    let right = runs.start(db.node(), per_initial(1)).await;
    let caller = |id, tenant| Caller::new(id).with_tenant(tenant);
    left.submit(JOB, &job("a1")).caller(caller("x", "t")).await.unwrap();
    let first = runs.next("a1").await;
    let waiting = right.submit(JOB, &job("a2")).caller(caller("y", "t")).await.unwrap();
    right.submit(JOB, &job("a3")).caller(caller("x", "u")).await.unwrap();
    runs.next("a3").await.complete();
    assert_eq!(position(&left, &waiting).await, Some(1));
    first.complete();
    runs.next("a2").await;
}

async fn a_saturated_key_with_a_long_backlog_holds_up_nobody(db: Backend) {
    let mut runs = Runs::new();
    let front = runs.start(db.node().workers(0), per_initial(1)).await;
    submit(&front, "a1").await;
    submit(&front, "a2").await;
    join_all((0..2000).map(|_| submit(&front, "a3"))).await;
    front.submit(JOB, &job("b")).priority(Priority::Bulk).await.unwrap();

    let _worker = runs.start(db.node().workers(2).poll_period(HOUR), per_initial(1)).await;
    let mut started = [runs.any().await, runs.any().await];
    started.sort_by_key(|run| run.name.clone());
    assert_eq!(started.each_ref().map(|run| &run.name), ["a1", "b"]);
    let [holder, _other] = started;
    holder.complete();
    runs.next("a2").await;
}

async fn a_full_backlog_refuses_only_its_caller_until_there_is_room(db: Backend) {
    let mut limits = Limits::default();
    limits.unfinished_per_caller = 5;
    let front = Runs::new().start(db.node().workers(0).limits(limits), Policy::new()).await;
    let submit_as = |caller| front.submit(JOB, &job("a")).caller(Caller::new(caller));
    let keyed = submit_as("a").idempotency_key("k").await.unwrap();
    let answers = join_all((0..20).map(|_| submit_as("a").into_future())).await;
    assert_eq!(answers.iter().flatten().count(), 4);

    let refusal = submit_as("a").idempotency_key("refused").await.unwrap_err();
    assert_eq!((&refusal.code, refusal.detail("limit")), (&ErrorCode::RateLimited, Some(5)));
    assert_eq!(refusal.retry_after(), Some(Duration::from_secs(1)));
    assert_eq!(submit_as("a").idempotency_key("k").await.unwrap(), keyed);
    submit_as("b").await.unwrap();
    front.cancel(&keyed).await.unwrap();
    submit_as("a").idempotency_key("refused").await.unwrap();
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 7);
}

async fn submit_status_and_cancel_answer_with_busy_workers_and_ten_thousand_waiting(db: Backend) {
    let mut runs = Runs::new();
    let node = runs.start(db.node().workers(4), Policy::new()).await;
    let mut busy = Vec::new();
    for _ in 0..4 {
        submit(&node, "busy").await;
        busy.push(runs.next("busy").await);
    }
    let mut waiting = Vec::new();
    for _ in 0..10 {
        waiting.extend(join_all((0..1000).map(|_| submit(&node, "waiting"))).await);
    }
    let places = join_all(waiting[..1000].iter().step_by(333).map(|id| position(&node, id))).await;
    assert!(places.iter().all(Option::is_some), "{places:?}");
    assert_eq!(position(&node, &waiting[1000]).await, None);

    let urgent = soon(node.submit(JOB, &job("urgent")).priority(Priority::High)).await.unwrap();
    assert_eq!(soon(position(&node, &urgent)).await, Some(1));
    for id in [&waiting[9999], busy[0].op.id()] {
        soon(node.cancel(id)).await.unwrap();
        ended(&node, id, Status::Cancelled).await;
    }
    busy.remove(1).complete();
    runs.next("urgent").await;
}

/// How many handlers run under each name now, and the most that ever did.
#[derive(Clone, Default)]
struct Gauges(Arc<Mutex<HashMap<String, (usize, usize)>>>);

struct Counted(Gauges, String);

impl Gauges {
    fn count(&self, name: String) -> Counted {
        let mut gauges = self.0.lock();
        let (now, most) = gauges.entry(name.clone()).or_default();
        *now += 1;
        *most = (*most).max(*now);
        Counted(self.clone(), name)
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.0.lock().entry(self.1.clone()).and_modify(|(now, _)| *now -= 1);
    }
}

/// A job's name is its key, its milliseconds of work and the number of its attempts that fail.
async fn measured(op: Operation<(Gauges, &str, usize)>, job: Job) -> Result<Value, Error> {
    let ((gauges, function, node), key) = (op.state(), &job.name[..1]);
    let (millis, failures) = (job.name[1..2].parse()?, job.name[2..].parse()?);
    let names = [format!("node {node}"), function.to_string(), format!("{function} {key}")];
    let _counted = names.map(|name| gauges.count(name));
    tokio::time::sleep(Duration::from_millis(millis)).await;
    if op.attempt() <= failures {
        return Err(Error::new("FLAKY", "flaky").retry_after(Duration::from_millis(millis)));
    }
    Ok(Value::Null)
}

async fn no_limit_is_ever_exceeded_and_every_operation_ends(db: Backend) {
    for seed in 0..8 {
        let (mut random, gauges) = (fastrand::Rng::with_seed(seed), Gauges::default());
        let (mut allowed, mut policies) = (HashMap::new(), HashMap::new());
        for function in [JOB.name(), OTHER_JOB.name()] {
            let mut policy = Policy::new();
            if random.u8(..4) > 0 {
                let limit = random.usize(1..=2);
                policy = per_initial(limit);
                allowed.extend(('a'..='d').map(|key| (format!("{function} {key}"), limit)));
            }
            if random.bool() {
                let limit = random.usize(1..=4);
                policy = policy.concurrency(limit);
                allowed.insert(function.to_owned(), limit);
            }
            policies.insert(function, policy.attempts(2));
        }
        let mut nodes = Vec::new();
        for number in 0..2 {
            let workers = random.usize(1..=6);
            allowed.insert(format!("node {number}"), workers);
            let mut node = db.node().workers(workers);
            for function in [JOB, JOB_2, OTHER_JOB] {
                let with_state = node.state((gauges.clone(), function.name(), number));
                let policy = policies[function.name()].clone();
                node = with_state.operation_with(function, measured, policy).state(());
            }
            nodes.push(node.start().await.unwrap());
        }

        let operations = (0..60).map(|_| {
            let (node, other) = (&nodes[random.usize(..2)], &nodes[random.usize(..2)]);
            let failures = [0, 0, 0, 1, 2][random.usize(..5)];
            let name = format!("{}{}{failures}", random.char('a'..='d'), random.u8(..6));
            let submit = node.submit([JOB, JOB_2, OTHER_JOB][random.usize(..3)], &job(&name));
            let submit = submit.priority(LEVELS[random.usize(..LEVELS.len())]);
            let cancel_after = (random.u8(..5) == 0).then(|| random.u64(..40));
            async move {
                let id = submit.await.unwrap();
                let mut status = if failures == 2 { Status::Failed } else { Status::Completed };
                if let Some(millis) = cancel_after {
                    tokio::time::sleep(Duration::from_millis(millis)).await;
                    status = other.cancel(&id).await.map_or(status, |()| Status::Cancelled);
                }
                ended(other, &id, status).await;
            }
        });
        join_all(operations).await;
        soon(join_all(nodes.iter().map(Service::shutdown))).await;
        for (name, (_, most)) in gauges.0.lock().iter() {
            let limit = allowed.get(name).copied().unwrap_or(usize::MAX);
            assert!(*most <= limit, "seed {seed}: {most} ran at once under {name}, not {limit}");
        }
        assert_eq!(db.number("SELECT count(*) FROM {ops} WHERE phase <> 'done'").await, 0);
    }
}
