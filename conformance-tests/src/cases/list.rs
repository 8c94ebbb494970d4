//! `list`, its filters and its pages. The lists hold other cases' operations too, in any order.

use std::{collections::BTreeSet, time::Duration};

use serde_json::{Value, json};
use tokio::time::sleep;

use super::asynchronous::{complete, optional_members, stage, start_work};
use crate::{
    case::{Check, cases, skip},
    exchange::{Draft, Exchange},
    session::{LIST, Session, unique},
};

cases! {
    "async/list/items": ["ASYNC-009", "ASYNC-016", "ASYNC-017", "ASYNC-033", "ASYNC-034", "ASYNC-037"] => own_operation,
    "async/list/status-filter": ["ASYNC-034", "ASYNC-035"] => status_filter,
    "async/list/function-filter": ["ASYNC-034", "ASYNC-036"] => function_filter,
    "async/list/empty": ["ASYNC-033", "ASYNC-036", "ASYNC-038"] => empty,
    "async/list/paging": ["ASYNC-037", "ASYNC-038", "ASYNC-039"] => paging,
    "async/list/second-caller": ["ASYNC-034", "ASYNC-041"] => second_caller,
}

const DEFAULT_LIMIT: u64 = 50;
const MAX_PAGES: usize = 100;

/// Fetches a page, and checks what holds for every page.
async fn page<'a>(request: &Draft<'a>) -> Check<Exchange<'a>> {
    let (answer, arguments) = (request.send().await?, &request.document["call"]["arguments"]);
    let is_list = answer.require_result("ASYNC-033")?["operations"].is_array();
    answer.require("ASYNC-033", is_list, "an array of operations")?;
    for item in items(&answer) {
        let whole = ["id", "function", "status"].iter().all(|name| item[name].is_string());
        answer.require("ASYNC-033", whole, format!("an id, a function and a status in {item}"))?;
        answer.demand(
            "ASYNC-009",
            stage(item["status"].as_str()),
            format!("one of the five statuses in {item}"),
        )?;
        optional_members(&answer, item)?;
    }
    for (filter, requirement) in [("status", "ASYNC-035"), ("function", "ASYNC-036")] {
        if let Some(wanted) = arguments.get(filter) {
            let holds = items(&answer).iter().all(|item| item[filter] == *wanted);
            answer.require(
                requirement,
                holds,
                format!("only operations with the {filter} {wanted}"),
            )?;
        }
    }
    let limit = arguments["limit"].as_u64().unwrap_or(DEFAULT_LIMIT);
    answer.require(
        "ASYNC-037",
        items(&answer).len() as u64 <= limit,
        format!("at most {limit} items"),
    )?;
    let fits =
        cursor(&answer).is_null() || cursor(&answer).as_str().is_some_and(|it| !it.is_empty());
    answer.require("ASYNC-038", fits, "a non-empty string or null as next_cursor")?;
    Ok(answer)
}

fn items<'a>(page: &'a Exchange<'_>) -> &'a [Value] {
    page.json["result"]["operations"].as_array().map_or(&[], Vec::as_slice)
}

fn cursor<'a>(page: &'a Exchange<'_>) -> &'a Value {
    &page.json["result"]["next_cursor"]
}

/// The pages that were read in search of some operations.
struct Walk<'a> {
    ids: Vec<String>,
    missing: BTreeSet<String>,
    last: Exchange<'a>,
}

impl<'a> Walk<'a> {
    /// Reads pages until it has seen all of `wanted`, the list ends, or the cursor stands still.
    async fn until(wanted: &[&str], mut request: Draft<'a>) -> Check<Self> {
        let mut missing: BTreeSet<String> = wanted.iter().map(|id| (*id).to_owned()).collect();
        let mut ids = Vec::new();
        for _ in 0..MAX_PAGES {
            let last = page(&request).await?;
            let on_page = items(&last).iter().filter_map(|item| item["id"].as_str());
            let on_page: Vec<String> = on_page.map(str::to_owned).collect();
            missing.retain(|id| !on_page.contains(id));
            let sent = &mut request.document["call"]["arguments"]["cursor"];
            let stands_still = sent == cursor(&last) && ids.ends_with(&on_page);
            ids.extend(on_page);
            if missing.is_empty() || cursor(&last).is_null() || stands_still {
                return Ok(Self { ids, missing, last });
            }
            *sent = cursor(&last).clone();
        }
        skip(format!("the runner's own operations are not on the first {MAX_PAGES} pages"))
    }

    /// As [`Walk::until`], where all of `wanted` have to be there.
    async fn find(wanted: &[&str], request: Draft<'a>) -> Check<Self> {
        let walk = Self::until(wanted, request).await?;
        walk.last.require(
            "ASYNC-034",
            walk.missing.is_empty(),
            format!("{:?} on some page", walk.missing),
        )?;
        Ok(walk)
    }

    fn flaw(&self) -> Option<String> {
        let mut seen = BTreeSet::new();
        let repeated =
            self.ids.iter().find(|id| !seen.insert(*id)).map(|id| format!("{id} only once"));
        repeated.or(self.missing.first().map(|id| format!("{id} on some page")))
    }
}

async fn own_operation(session: &Session) -> Check {
    let started = start_work(session).await?;
    Walk::find(&[&started.id], session.call(LIST, json!({}))).await.map(drop)
}

async fn status_filter(session: &Session) -> Check {
    let finished = start_work(session).await?;
    complete(session, &finished).await?;
    // Something for the filter to leave out.
    start_work(session).await?;
    page(&session.call(LIST, json!({"status": "failed"}))).await?;
    Walk::find(&[&finished.id], session.call(LIST, json!({"status": "completed"}))).await.map(drop)
}

async fn function_filter(session: &Session) -> Check {
    let started = start_work(session).await?;
    let function = &started.acceptance.request["call"]["function"];
    Walk::find(&[&started.id], session.call(LIST, json!({"function": function}))).await?;
    page(&of_no_function(session)).await.map(drop)
}

fn of_no_function(session: &Session) -> Draft<'_> {
    session.call(LIST, json!({"function": unique("conformance.absent")}))
}

async fn empty(session: &Session) -> Check {
    session.needs("async")?;
    let answer = page(&of_no_function(session)).await?;
    answer.require("ASYNC-038", cursor(&answer).is_null(), "no next_cursor, as nothing matches")
}

async fn paging(session: &Session) -> Check {
    let started =
        [start_work(session).await?, start_work(session).await?, start_work(session).await?];
    let own = started.each_ref().map(|it| it.id.as_str());
    let (long, short) = (session.call(LIST, json!({})), session.call(LIST, json!({"limit": 2})));
    for _ in 0..10 {
        let before = Walk::find(&own, long.clone()).await?;
        let first = page(&short).await?;
        first.require(
            "ASYNC-038",
            !cursor(&first).is_null(),
            "a next_cursor, as there are three operations or more",
        )?;
        let walk = Walk::until(&own, short.clone()).await?;
        let flaw = walk.flaw();
        // Pages that count from the start shift as operations come, and the protocol allows that.
        if flaw.is_none() || Walk::find(&own, long.clone()).await?.ids == before.ids {
            return walk.last.require("ASYNC-039", flaw.is_none(), flaw.unwrap_or_default());
        }
        sleep(Duration::from_secs(1)).await;
    }
    skip(
        "the pages shift, and the caller's operations never stay the same for long enough to judge them",
    )
}

async fn second_caller(session: &Session) -> Check {
    let list = session.call(LIST, json!({}));
    let second_list = list.clone().by_second_caller()?;
    let first = start_work(session).await?;
    let second = session.start(session.work()?.by_second_caller()?).await?;
    // Whichever way a shared list is ordered, one of the callers meets the other's operation first.
    for (request, own, foreign) in
        [(list, &first.id, &second.id), (second_list, &second.id, &first.id)]
    {
        let walk = Walk::find(&[own], request).await?;
        walk.last.require(
            "ASYNC-041",
            !walk.ids.contains(foreign),
            format!("no {foreign}, which is another caller's"),
        )?;
    }
    Ok(())
}
