//! Schedules and throttles on several processes that are killed in turn.

use forrst_server::{Missed, Overlap, Schedule};
use serde_json::json;

use super::*;
use crate::support::{
    Backend, on_each_store,
    process::{Process, Program},
    request,
};

on_each_store!(
    three_nodes_killed_in_turn_give_one_operation_for_each_tick_and_keep_a_throttles_rate
);

const TICK: Function<(), ()> = Function::new("test.tick", "1.0.0");
const THROTTLED: Function<(), ()> = Function::new("test.throttled", "1.0.0");

async fn three_nodes_killed_in_turn_give_one_operation_for_each_tick_and_keep_a_throttles_rate(
    db: Backend,
) {
    let functions = || {
        let node = db.node().lease(SECOND).operation(TICK, |_, ()| async { Ok(()) });
        node.operation_with(
            THROTTLED,
            |_, ()| async { Ok(()) },
            Policy::new().throttle(10, SECOND).attempts(10),
        )
    };
    let schedule = Schedule::every(200 * MS).missed(Missed::All).overlap(Overlap::Allow);
    let program = Program::new(&db, || functions().schedule("tick", schedule, TICK, &())).await;
    let mut nodes = std::collections::VecDeque::new();
    let front = functions().workers(0).start().await.unwrap();
    let of = async |function: Function<(), ()>| {
        found(&front, |it| it.function = Some(function.name().into())).await
    };
    for round in 0..9 {
        if nodes.len() == 3 {
            Process::kill(nodes.pop_front().unwrap()).await;
        }
        let mut node = program.spawn().await;
        for _ in 0..6 {
            node.send(&request(THROTTLED.name(), json!({})).preferring_async())
                .await
                .operation_id();
        }
        nodes.push_back(node);
        eventually(async || (of(TICK).await.len() > 2 * round).then_some(())).await;
    }
    for item in of(THROTTLED).await {
        ended(&front, &item.id, Status::Completed).await;
    }

    let gaps = |mut times: Vec<i64>| {
        times.sort_unstable();
        Vec::from_iter(times.windows(2).map(|pair| pair[1] - pair[0]))
    };
    let mut ticks = Vec::from_iter(
        of(TICK)
            .await
            .iter()
            .map(|it| [it.run_at, it.created_at].map(|it| it.unwrap().unix_millis())),
    );
    ticks.sort_unstable();
    assert_eq!(db.number("SELECT edition FROM {schedules}").await, 1, "a restart is no edit");
    assert!(ticks.len() > 16, "{ticks:?}");
    for pair in ticks.windows(2) {
        let ([before, _], [tick, stored]) = (pair[0], pair[1]);
        // Only the last 100 ticks are made up for, and a machine that is busy enough gets that far behind.
        let is_beyond_making_up = tick > before && stored - before > 100 * 200;
        assert!(tick - before == 200 || is_beyond_making_up, "{pair:?} in {ticks:?}");
    }
    let starts =
        gaps(of(THROTTLED).await.iter().map(|it| it.started_at.unwrap().unix_millis()).collect());
    assert!(starts.len() == 53 && starts.iter().all(|gap| *gap >= 100), "{starts:?}");
}
