//! Credentials: how they are sent, refreshed and kept out of sight.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering},
};

use forrst_client::{Client, Error, HeaderMap};
use futures_util::future::try_join_all;
use serde_json::json;

use crate::mock::*;

/// A client whose hook hands out `token-1`, `token-2` and so on, and the count of those.
fn refreshing(mock: &Mock) -> (Client, Arc<AtomicU32>) {
    let count = Arc::new(AtomicU32::new(0));
    let issued = count.clone();
    let hook = move || {
        let token = format!("token-{}", issued.fetch_add(1, Ordering::SeqCst) + 1);
        async move {
            token.parse().map(|token| HeaderMap::from_iter([(http::header::AUTHORIZATION, token)]))
        }
    };
    (mock.builder().bearer_token("fixed").auth(hook).build().unwrap(), count)
}

fn token(seen: &Seen) -> String {
    let values = seen.headers.get_all("authorization").iter();
    values.map(|value| value.to_str().unwrap()).collect()
}

#[tokio::test]
async fn fixed_headers_go_with_every_request_also_through_the_users_own_client() {
    let mock = Mock::script([accepted(), completed()]);
    let own = reqwest::Client::builder().user_agent("mine").build().unwrap();
    let builder = mock.builder().bearer_token("s3cret").header("X-Tenant", "t1").http_client(own);
    builder.build().unwrap().call(WORK, &()).await.unwrap();
    let names = ["authorization", "x-tenant", "user-agent"];
    let sent = mock.each(|seen| names.map(|name| seen.headers[name].clone()));
    assert_eq!(sent, [["Bearer s3cret", "t1", "mine"]; 2]);
}

#[tokio::test]
async fn a_401_brings_one_refresh_whose_token_is_kept() {
    for refusal in [page(401, ""), refuse("UNAUTHORIZED")] {
        let mock = Mock::script([refusal.clone(), accepted(), refusal, completed(), ok(json!(7))]);
        let (client, _) = refreshing(&mock);
        for _ in 0..2 {
            assert_eq!(client.call(WORK, &()).await.unwrap(), 7);
        }
        assert_eq!(mock.each(token), ["token-1", "token-2", "token-2", "token-3", "token-3"]);
    }
}

#[tokio::test]
async fn a_second_401_is_the_answer() {
    let mock = Mock::new(|_| refuse("UNAUTHORIZED"));
    let error = refreshing(&mock).0.start(WORK, &()).await.unwrap_err();
    assert_eq!(*error.code().unwrap(), "UNAUTHORIZED");
    assert_eq!(mock.each(token), ["token-1", "token-2"]);
}

#[tokio::test]
async fn requests_that_are_refused_together_share_one_refresh() {
    let mock =
        Mock::new(|seen| if token(seen) == "token-1" { page(401, "") } else { ok(json!(7)) });
    let (client, issued) = refreshing(&mock);
    try_join_all((0..16).map(|_| client.call(WORK, &()).into_future())).await.unwrap();
    assert_eq!(issued.load(Ordering::SeqCst), 2);
}

#[tokio::test]
async fn an_operation_that_failed_as_unauthorized_is_not_sent_again() {
    let mock = Mock::script([refuse("UNAUTHORIZED").of_operation("failed")]);
    assert!(matches!(refreshing(&mock).0.call(WORK, &()).await, Err(Error::Failed { .. })));
    assert_eq!(mock.seen().len(), 1);
}

#[tokio::test]
async fn a_failing_hook_is_reported_and_nothing_is_sent() {
    let mock = Mock::script([]);
    let builder = mock.builder().max_retries(0).auth(|| async { Err("the vault is sealed") });
    let error = builder.build().unwrap().call(WORK, &()).await.unwrap_err();
    assert_eq!(error.to_string(), "could not get credentials: the vault is sealed");
    assert!(mock.seen().is_empty());
}

#[tokio::test]
async fn a_redirect_is_not_followed() {
    let elsewhere = Mock::new(|_| ok(json!(7)));
    let error = call([page(307, "").header("location", &elsewhere.url)]).await.unwrap_err();
    assert_eq!(error.http_status(), Some(307));
    assert!(elsewhere.seen().is_empty());
}

#[tokio::test]
async fn secrets_appear_in_no_debug_output_and_no_error() {
    let (mock, (_port, closed)) = (Mock::new(|_| reset()), closed_port());
    let mut shown = Vec::new();
    for url in [&mock.url, &closed] {
        let url = format!("{}?key=s3cret", url.replace("://", "://user:s3cret@"));
        let builder = Client::builder(url).bearer_token("s3cret").header("x-key", "s3cret");
        shown.push(format!("{builder:?}"));
        let client = builder.max_retries(0).build().unwrap();
        shown.push(format!("{client:?} {:?} {:?}", client.call(WORK, &()), client.list()));
        let error = client.call(WORK, &()).await.unwrap_err();
        shown.push(format!("{error} {error:?}"));
    }
    for builder in [
        Client::builder("http://user:s3cret@127.0.0.1:port/"),
        mock.builder().bearer_token("s3cret\n"),
        mock.builder().header("x-key: s3cret", ""),
    ] {
        let error = builder.build().unwrap_err();
        shown.push(format!("{error} {error:?}"));
    }
    assert!(shown.iter().all(|text| !text.contains("s3cret")), "{shown:#?}");
}
