//! The plain HTTP routes, and the tokens that open them.

use forrst_server::forrst_core::operations::ShareArguments;
use serde_json::json;

use super::*;
use crate::support::{Backend, Log, on_each_store, soon};

on_each_store!(
    events_are_records_with_their_revisions_and_a_reconnect_after_the_end_gets_204,
    a_token_opens_one_operation_until_it_is_revoked_or_expires_and_is_kept_nowhere,
);

async fn flow(op: Op, _: Value) -> Result<Value, Error> {
    op.progress(0.5, "two\nlines \u{2028}");
    op.wait_for("end", NOTE).await?;
    Err(Error::new("TOLD", "told to fail"))
}

/// The id and the data of the next event.
async fn next(response: &mut reqwest::Response) -> Option<(u64, Value)> {
    let mut text = String::new();
    while !text.ends_with("\n\n") || text.starts_with(':') {
        if text.starts_with(':') {
            text.clear();
        }
        text += str::from_utf8(&soon(response.chunk()).await.unwrap()?).unwrap();
    }
    let (id, data) = text
        .trim_end()
        .rsplit("\n\n")
        .next()?
        .strip_prefix("id: ")?
        .split_once("\ndata: ")
        .unwrap();
    Some((id.parse().unwrap(), serde_json::from_str(data).unwrap()))
}

async fn events_are_records_with_their_revisions_and_a_reconnect_after_the_end_gets_204(
    db: Backend,
) {
    let service = serve(db.node(), &Seen::default(), flow).await;
    let (site, id) = (Site::of(&service).await, begin(&service).await);
    waiting_at(&service, &id, "end").await;
    let mut stream = site.get(&id, "/events").send().await.unwrap();
    assert_eq!(stream.headers()["content-type"], "text/event-stream");
    let (revision, record) = next(&mut stream).await.unwrap();
    assert_eq!(
        json!([record["revision"], record["message"], record["waiting"]["for"]]),
        json!([revision, "two\nlines \u{2028}", "message"])
    );

    let reconnect = |seen: u64| site.get(&id, "/events").header("last-event-id", seen).send();
    let mut resumed = reconnect(revision).await.unwrap();
    service.send(&id, NOTE, &0).await.unwrap();
    let mut last = next(&mut resumed).await.unwrap();
    assert!(last.0 > revision);
    while let Some(event) = next(&mut resumed).await {
        last = event;
    }
    assert_eq!(
        (&last.1["status"], reconnect(last.0).await.unwrap().status().as_u16()),
        (&json!("failed"), 204)
    );
    assert_eq!(next(&mut reconnect(revision).await.unwrap()).await.unwrap().0, last.0);

    for (rest, status) in [("", 200), ("/artifacts/none", 404), ("/events", 200)] {
        let response = site.get(&id, rest).send().await.unwrap();
        let header = |name: &str| response.headers()[name].to_str().unwrap();
        let seen = (
            response.status().as_u16(),
            [header("cache-control"), header("referrer-policy"), header("x-content-type-options")],
        );
        assert_eq!(seen, (status, ["no-store", "no-referrer", "nosniff"]));
    }
    assert_eq!(body(site.get(&id, "").send().await.unwrap()).await["errors"][0]["code"], "TOLD");
    assert_eq!(site.get(&"op_%FF".into(), "").send().await.unwrap().status(), 404);
}

async fn a_token_opens_one_operation_until_it_is_revoked_or_expires_and_is_kept_nowhere(
    db: Backend,
) {
    let (log, mut limits) = (Log::capture(), forrst_server::Limits::default());
    limits.shares = 2;
    let service = serve(with_tokens(db.node().limits(limits)), &Seen::default(), flow).await;
    let site = Site::of(&with_tokens(db.node()).start().await.unwrap()).await;
    let (id, other) = (begin(&service).await, begin(&service).await);
    waiting_at(&service, &id, "end").await;
    let share = |ttl: Duration| service.share(ShareArguments::new(id.clone(), ttl));
    let token = share(7 * DAY).idempotency_key("share").await.unwrap().token;
    let with = |id, rest: &str, token: &str| {
        site.get(id, &format!("{rest}?token={token}"))
            .header("origin", "https://shop.example")
            .send()
    };

    let response = with(&id, "", &token).await.unwrap();
    assert_eq!(
        (response.status().as_u16(), &response.headers()["access-control-allow-origin"]),
        (200, &"*".parse().unwrap())
    );
    assert_eq!(with(&other, "", &token).await.unwrap().status(), 404);
    for wrong in [&token[..token.len() - 1], "a/operator", ""] {
        assert_eq!(with(&id, "", wrong).await.unwrap().status(), 401);
    }
    assert!(!db.holds(&token).await && log.lines_with(&token).is_empty());
    for ttl in [Duration::ZERO, 7 * DAY + SECOND] {
        assert_eq!(share(ttl).await.unwrap_err().code, "INVALID_ARGUMENTS");
    }

    let mut revoked = with(&id, "/events", &token).await.unwrap();
    share(DAY).await.unwrap();
    assert!(share(DAY).await.unwrap_err().message.contains("limit of 2 tokens"));
    assert_eq!(service.unshare(&id).await.unwrap().revoked, 2);
    while next(&mut revoked).await.is_some() {}
    assert_eq!(with(&id, "", &token).await.unwrap().status(), 401);

    let brief = share(2 * SECOND).await.unwrap().token;
    let mut expiring = with(&id, "/events", &brief).await.unwrap();
    while next(&mut expiring).await.is_some() {}
    eventually(async || (with(&id, "", &brief).await.unwrap().status() == 401).then_some(())).await;
    assert_eq!(service.status(&id).await.unwrap().status, Status::Processing);
}

#[tokio::test]
async fn a_form_on_another_site_cannot_cancel_with_its_visitors_credentials() {
    let service =
        serve(with_tokens(crate::support::jobs::in_memory()), &Seen::default(), flow).await;
    let (site, id) = (Site::of(&service).await, begin(&service).await);
    let post = || site.request(Method::POST, &id, "/cancel").bearer_auth("a/operator");
    assert_eq!(post().header("origin", "https://evil.example").send().await.unwrap().status(), 403);
    assert_eq!(
        site.get(&id, "/cancel").bearer_auth("a/operator").send().await.unwrap().status(),
        405
    );
    assert_eq!(body(post().send().await.unwrap()).await["status"], "cancelled");
    assert_eq!(
        body(post().send().await.unwrap()).await["errors"][0]["code"],
        "ASYNC_CANNOT_CANCEL"
    );
}
