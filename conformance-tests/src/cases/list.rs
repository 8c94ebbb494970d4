//! `list`, its filters and its pages. The lists hold other cases' operations too, in any order.

use std::{collections::BTreeSet, time::Duration};

use futures_util::future::try_join_all;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::{
    asynchronous::{BURST, optional_members, stage, start_failing},
    cancel::cancel_one,
};
use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    operation::{CANCEL, LIST, STATUS},
    session::{Session, unique},
};

cases! {
    "async/list/items": ["ASYNC-009", "ASYNC-016", "ASYNC-017", "ASYNC-033", "ASYNC-034", "ASYNC-037", "ASYNC-047", "ASYNC-048"] => own_operation,
    "async/list/status-filter": ["ASYNC-034", "ASYNC-035"] => status_filter,
    "async/list/function-filter": ["ASYNC-034", "ASYNC-036"] => function_filter,
    "async/list/empty": ["ASYNC-033", "ASYNC-036", "ASYNC-038"] => empty,
    "async/list/paging" Alone: ["ASYNC-037", "ASYNC-038", "ASYNC-039"] => paging,
    "async/list/default-limit" Alone: ["ASYNC-034", "ASYNC-037"] => default_limit,
    "async/list/no-caller": ["ASYNC-051"] => no_caller,
    "async/list/second-caller": ["ASYNC-034", "ASYNC-041"] => second_caller,
}

const DEFAULT_LIMIT: u64 = 50;
const MAX_PAGES: usize = 500;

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
        let bare = ["result", "output", "errors"].iter().all(|name| item[name].is_null());
        answer.require("ASYNC-047", bare, format!("no outcome in the item {}", item["id"]))?;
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
pub(super) struct Walk<'a> {
    ids: Vec<String>,
    missing: BTreeSet<String>,
    pub(super) last: Exchange<'a>,
}

impl<'a> Walk<'a> {
    /// Reads pages until it has seen all of `wanted`, the list ends, or the cursor stands still.
    pub(super) async fn until(wanted: &[&str], mut request: Draft<'a>) -> Check<Self> {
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

    pub(super) fn has(&self, id: &str) -> bool {
        self.ids.iter().any(|it| it == id)
    }

    fn flaw(&self) -> Option<String> {
        let mut seen = BTreeSet::new();
        let repeated =
            self.ids.iter().find(|id| !seen.insert(*id)).map(|id| format!("{id} only once"));
        repeated.or(self.missing.first().map(|id| format!("{id} on some page")))
    }
}

/// The ids of the function's operations that are not final, as far as a page of each status shows.
pub(super) async fn unfinished(session: &Session) -> Check<BTreeSet<String>> {
    let mut ids = BTreeSet::new();
    for status in ["pending", "processing"] {
        let filters = json!({"status": status, "function": session.function()?.name});
        let answer = page(&session.call(LIST, filters)).await?;
        ids.extend(items(&answer).iter().map(|it| it["id"].to_string()));
    }
    Ok(ids)
}

async fn own_operation(session: &Session) -> Check {
    let (started, list) = (session.start_work().await?, session.call(LIST, json!({})));
    Walk::find(&[&started.id], list.clone()).await?;
    session.complete(&started).await?;
    let last = Walk::find(&[&started.id], list).await?.last;
    let item = items(&last).iter().find(|it| it["id"] == started.id).unwrap_or(&Value::Null);
    let function = &session.function()?.name;
    let agrees = item["status"] == "completed" && item["function"] == *function;
    last.require("ASYNC-048", agrees, format!("{} as a completed call of {function}", started.id))
}

async fn status_filter(session: &Session) -> Check {
    let of = |status: &str| session.call(LIST, json!({"status": status}));
    // A final operation is listed with its status, and without a filter too.
    let find = |status: &'static str, id: String| async move {
        Walk::find(&[&id], of(status)).await?;
        Walk::find(&[&id], session.call(LIST, json!({}))).await.map(drop)
    };
    let started = session.start_work().await?;
    // In the order of the life cycle, so that an operation that moves on is still met; and again,
    // since pages that count from the start shift as others move on.
    let mut walk = Walk::until(&[&started.id], of("pending")).await?;
    for status in ["processing", "completed", "pending", "processing", "completed"] {
        if !walk.has(&started.id) {
            walk = Walk::until(&[&started.id], of(status)).await?;
        }
    }
    let expected = format!("{} under the status pending, processing or completed", started.id);
    walk.last.require("ASYNC-034", walk.has(&started.id), expected)?;
    // It may have been met while it was pending.
    let status = session.call(STATUS, json!({"operation_id": started.id}));
    if status.send_until(|it| it.record_status() != Some("pending")).await?.record_status()
        == Some("processing")
    {
        let walk = Walk::until(&[&started.id], of("processing")).await?;
        let holds = walk.has(&started.id)
            || session.status(&started.id).await?.record_status() != Some("processing");
        walk.last.require(
            "ASYNC-034",
            holds,
            format!("{} under the status processing", started.id),
        )?;
    }
    session.complete(&started).await?;
    find("completed", started.id).await?;
    let cancelled =
        async { find("cancelled", cancel_one(session, || session.start_work()).await?.0.id).await };
    session.if_possible(&["ASYNC-034"], cancelled).await?;
    let failed = async {
        let started = start_failing(session, json!({"preferred": true})).await?;
        let last = session.follow(&started, |_| Ok(())).await?;
        last.require("ASYNC-022", last.record_status() == Some("failed"), "the status failed")?;
        find("failed", started.id).await
    };
    session.if_possible(&["ASYNC-034"], failed).await?;

    // With something for each to leave out: beside the other filter, and on a later page.
    session.start_work().await?;
    page(&session.call(LIST, json!({"status": "failed", "function": session.function()?.name})))
        .await?;
    let first = page(&session.call(LIST, json!({"status": "cancelled", "limit": 1}))).await?;
    if cursor(&first).is_string() {
        page(&session.call(LIST, json!({"status": "cancelled", "cursor": cursor(&first)}))).await?;
    }
    Ok(())
}

async fn function_filter(session: &Session) -> Check {
    let started = session.start_work().await?;
    let function = &started.acceptance.request["call"]["function"];
    Walk::find(&[&started.id], session.call(LIST, json!({"function": function}))).await?;
    page(&of_no_function(session)).await?;
    let start = &function.as_str().unwrap_or_default().chars().take(3).collect::<String>();
    page(&session.call(LIST, json!({"function": start}))).await?;
    for status in ["pending", "processing"] {
        page(&of_no_function(session).changed("/call/arguments/status", Some(status.into())))
            .await?;
    }
    Ok(())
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
        [session.start_work().await?, session.start_work().await?, session.start_work().await?];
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
        let all: Vec<_> = before.ids.iter().map(String::as_str).collect();
        let walk = Walk::until(&all, short.clone()).await?;
        let flaw = walk.flaw();
        // Pages that count from the start shift as operations come, and the protocol allows that.
        if flaw.is_none() || Walk::find(&own, long.clone()).await?.ids == before.ids {
            return walk.last.require("ASYNC-039", flaw.is_none(), flaw.unwrap_or_default());
        }
        session.clock.stopped_for(sleep(Duration::from_secs(1))).await;
    }
    skip(
        "the pages shift, and the caller's operations never stay the same for long enough to judge them",
    )
}

/// Starts operations until they no longer fit on one page.
async fn default_limit(session: &Session) -> Check {
    let (list, mut own) = (session.call(LIST, json!({})), vec![session.start_work().await?.id]);
    while own.len() as u64 <= DEFAULT_LIMIT && cursor(&page(&list).await?).is_null() {
        let started = try_join_all((0..BURST).map(|_| session.start_work())).await?;
        own.extend(started.into_iter().map(|it| it.id));
        session.tidy().await;
    }
    let own: Vec<_> = own.iter().map(String::as_str).collect();
    Walk::find(&own, list).await.map(drop)
}

async fn no_caller(session: &Session) -> Check {
    session.needs("async")?;
    let nameless = |draft| Draft::changed(draft, "/context/caller", None);
    let answer = nameless(session.work()?).preferring_async().send().await?;
    let Some(id) = answer.operation_id() else {
        return skip("the server did not accept a call that names no caller");
    };
    let walk = Walk::until(&[id], nameless(session.call(LIST, json!({})))).await?;
    nameless(session.call(CANCEL, json!({"operation_id": id}))).send().await?;
    walk.last.require("ASYNC-051", walk.has(id), format!("{id} on some page"))
}

async fn second_caller(session: &Session) -> Check {
    let second = session.start(session.work()?.by_second_caller()?).await?;
    let first = session.start_work().await?;
    for filters in [json!({}), json!({"function": session.function()?.name})] {
        let list = session.call(LIST, filters);
        let lists = [
            (list.clone(), &first.id, &second.id),
            (list.by_second_caller()?, &second.id, &first.id),
        ];
        // Whichever way a shared list is ordered, one of the callers meets the other's operation first.
        for (request, own, foreign) in lists {
            let walk = Walk::until(&[own], request).await?;
            let expected = format!("no {foreign}, which is another caller's");
            walk.last.require("ASYNC-041", !walk.has(foreign), expected)?;
            walk.last.require("ASYNC-034", walk.has(own), format!("{own} on some page"))?;
        }
    }
    Ok(())
}
