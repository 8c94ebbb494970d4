//! Callbacks that could hold up others, fill the memory or stay for ever.

use std::time::Duration;

use forrst_server::{ErrorCode, Function, Limits, Operation, forrst_core::CallbackStatus};
use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use super::{Answer, Receiver, functions, settled};
use crate::support::{Backend, PATIENCE, eventually, on_each_store, soon};

on_each_store!(
    four_hanging_receivers_do_not_hold_up_a_fifth,
    large_callbacks_take_a_quarter_of_the_budget_at_most,
    a_callback_that_no_node_can_sign_fails_and_lets_its_operation_go,
);

async fn four_hanging_receivers_do_not_hold_up_a_fifth(db: Backend) {
    let hanging = join_all((0..4).map(|_| Receiver::start(vec![Answer::Hang; 200]))).await;
    let mut fifth = Receiver::start([]).await;
    let node = fifth.node(&db).callback_timeout(PATIENCE * 5);
    let node = hanging.iter().fold(node, |node, it| node.callback_allow(it.address.to_string()));
    let service = node.start().await.unwrap();
    for receiver in &hanging {
        join_all((0..200).map(|_| receiver.submit(&service))).await;
    }
    join_all((0..300).map(|_| fifth.submit(&service))).await;
    for _ in 0..300 {
        fifth.next().await;
    }
    let open = Vec::from_iter(hanging.iter().map(|it| it.posts.len()));
    assert_eq!(open, [4; 4], "a receiver that has never answered gets four at a time");
}

async fn large_callbacks_take_a_quarter_of_the_budget_at_most(db: Backend) {
    const LARGE: Function<(), String> = Function::new("test.large", "1.0.0");
    let release = CancellationToken::new();
    let held = join_all((0..4).map(|_| Receiver::start(vec![Answer::Held(release.clone()); 3])));
    let (held, other, mut limits) = (held.await, Receiver::start([]).await, Limits::default());
    limits.buffer_bytes = 8 << 20;
    let node = other.node(&db).limits(limits).callback_timeout(PATIENCE * 5);
    let node = held.iter().fold(node, |node, it| node.callback_allow(it.address.to_string()));
    let node = node.operation(LARGE, async |_: Operation, ()| Ok("x".repeat(900 << 10)));
    let (service, mut ids) = (node.start().await.unwrap(), Vec::new());
    for receiver in held.iter().cycle().take(12) {
        let id = service.submit(LARGE, &()).callback_url(receiver.url()).await.unwrap();
        ids.push(soon(service.wait(&id)).await.unwrap().operation_id);
    }
    let open = || held.iter().map(|it| it.posts.len()).sum::<usize>();
    eventually(async || (open() >= 2).then_some(())).await;
    // A small one that fell due after all of them is not held up.
    assert_eq!(settled(&service, &other.submit(&service).await).await.0, CallbackStatus::Delivered);
    assert_eq!(open(), 2);

    release.cancel();
    for id in &ids {
        assert_eq!(settled(&service, id).await, (CallbackStatus::Delivered, 1));
    }
}

async fn a_callback_that_no_node_can_sign_fails_and_lets_its_operation_go(db: Backend) {
    let receiver = Receiver::start([]).await;
    let front = receiver.node(&db).workers(0).retention(Duration::from_millis(1));
    let front = front.start().await.unwrap();
    let id = receiver.submit(&front).await;
    front.shutdown().await;

    let service = functions(&db).lease(Duration::from_millis(500)).start().await.unwrap();
    let kept = "SELECT count(*) FROM {ops} WHERE callback_due IS NOT NULL";
    eventually(async || (db.number(kept).await == 1).then_some(())).await;
    let left = async || db.number("SELECT count(*) FROM {ops}").await;
    eventually(async || (left().await == 0).then_some(())).await;
    assert_eq!(service.status(&id).await.unwrap_err().code, ErrorCode::AsyncOperationNotFound);
    assert!(receiver.posts.is_empty());
}
