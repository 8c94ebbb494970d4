//! Checks the operations that applications have submitted in SQL, as a call's arguments are checked.

use std::{collections::HashMap, sync::Arc};

use forrst_core::{ErrorCode, Invocation};
use tokio::time::timeout;

use crate::{
    engine::{node::Node, policy::Runnable, workers::Workers},
    model::Outcome,
    store::{Admit, StoreError, Unchecked, Verdict},
};

pub(crate) async fn run(workers: Arc<Workers>) {
    let node = &workers.node;
    loop {
        if let Err(error) = check_all(&workers).await {
            tracing::debug!(%error, "cannot check the operations that were submitted in SQL");
        }
        let _ = timeout(node.settings.poll_period, node.signals.enqueued.notified()).await;
    }
}

/// Takes a page of each queue in turn, until all are through.
async fn check_all(workers: &Workers) -> Result<(), StoreError> {
    let (node, mut reached) = (&*workers.node, HashMap::new());
    loop {
        let (mut after, mut more) = (String::new(), false);
        while let Some(name) = node.db.next_unchecked_queue(&after).await? {
            if let Some(runnable) = workers.runnable(&name) {
                more |=
                    check_page(node, runnable, reached.entry(name.clone()).or_insert(0)).await?;
            }
            after = name;
        }
        if !more {
            return Ok(());
        }
    }
}

/// Checks the operations past `reached`, moves that on, and says whether there were any.
async fn check_page(
    node: &Node,
    runnable: &Arc<Runnable>,
    reached: &mut i64,
) -> Result<bool, StoreError> {
    let (queue, limit) = (runnable.start.queue.clone(), node.settings.limits.request_bytes);
    let page = node.db.unchecked(&queue, *reached, limit).await?;
    let Some(last) = page.last() else { return Ok(false) };
    *reached = last.seq;
    // A `Deserialize` or a concurrency key is the application's code, which may take any time.
    let runnable = runnable.clone();
    let judge = move || {
        page.into_iter()
            .map(|row| ((row.id, row.owner.clone()), check(&runnable, row, limit)))
            .collect()
    };
    let Ok(verdicts) = node.application.spawn_blocking(judge).await else { return Ok(false) };
    node.db
        .write(Admit { queue, max_priority: node.settings.max_priority, verdicts })
        .await
        .map(|()| true)
}

fn check(runnable: &Runnable, row: Unchecked, limit: usize) -> Verdict {
    if row.size > limit {
        let why = format!("the arguments are over the limit of {limit} bytes");
        return Err(Outcome::failed(ErrorCode::InvalidArguments, why));
    }
    let given = row.arguments.map_err(|_| Outcome::damaged("arguments"))?;
    let mut arguments = Invocation::new("", None, given.clone()).arguments;
    let keys = runnable.start.check(&mut arguments, &row.owner).map_err(Outcome::Failed)?;
    Ok((keys, Some(arguments).filter(|named| *named != given)))
}
