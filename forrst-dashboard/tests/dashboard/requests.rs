//! What a browser's own rules would keep a test from sending, and the ways to mount the dashboard.

use std::sync::{Arc, atomic::Ordering};

use axum::{Extension, Router, body::Body, response::Response};
use forrst_core::operations::{Filter, SearchArguments, ShareArguments};
use forrst_server::{Caller, Function, Operation, OperationId, RawJson, Service, Status, Store};
use http::{Request, StatusCode, request::Builder};
use http_body_util::BodyExt;
use tower::ServiceExt;

use crate::sample::{self, Door, HIDDEN, JOB, Job};

const SECRET: &str = "0123456789abcdef0123456789abcdef";

/// Every address that takes a form from an admitted visitor.
const ACTIONS: [&str; 11] = [
    "steer",
    "confirm-all",
    "steer-all",
    "send",
    "share",
    "unshare",
    "start",
    "pause",
    "set-schedule",
    "run-schedule",
    "delete-schedule",
];

async fn start() -> (Service, Router, Arc<Door>) {
    let (service, door) =
        (sample::guarded().store(Store::memory()).start().await.unwrap(), Arc::default());
    let router = sample::router(&service, &door);
    (service, router, door)
}

fn by(token: &str, method: &str, page: &str) -> Builder {
    let cookies = format!("forrst_session={}; forrst_browser={SECRET}", hex::encode(token));
    let request = Request::builder().method(method).uri(format!("/forrst/ui/{page}"));
    request.header("host", "jobs.example").header("cookie", cookies)
}

async fn send(router: &Router, request: Builder, body: &str) -> Response {
    router.clone().oneshot(request.body(Body::from(body.to_owned())).unwrap()).await.unwrap()
}

async fn read(response: Response) -> (StatusCode, String) {
    let (status, bytes) = (response.status(), response.collect().await.unwrap().to_bytes());
    (status, String::from_utf8(bytes.to_vec()).unwrap())
}

async fn get(router: &Router, token: &str, page: &str) -> (StatusCode, String) {
    read(send(router, by(token, "GET", page), "").await).await
}

async fn post(router: &Router, token: &str, page: &str, form: &str) -> Response {
    send(router, by(token, "POST", page), &format!("form_token={SECRET}&{form}")).await
}

async fn follow(router: &Router, token: &str, page: &str) -> Body {
    send(router, by(token, "GET", page).header("accept", "text/event-stream"), "").await.into_body()
}

async fn next(events: &mut Body) -> Option<String> {
    let frame = events.frame().await?.unwrap();
    Some(String::from_utf8(frame.into_data().unwrap().to_vec()).unwrap())
}

/// An operation of `acme/ann` that has an artifact, and runs until it is told to end.
async fn held(service: &Service) -> OperationId {
    let job = Job { hold: true, result: RawJson::new("top secret").unwrap(), ..Job::default() };
    let id = service.submit(JOB, &job).caller(sample::caller("acme/ann").unwrap()).await.unwrap();
    while service.status(&id).await.unwrap().artifacts.is_empty() {
        tokio::time::sleep(std::time::Duration::from_millis(1)).await;
    }
    id
}

#[tokio::test(start_paused = true)]
async fn a_redacted_field_is_on_no_page_even_for_an_operator() {
    const PIN: &str = "7391-hidden";
    let marked = forrst_server::Redaction::new().mask(["pin"]);
    let service =
        sample::guarded().store(Store::memory()).redact(JOB, marked).start().await.unwrap();
    let router = sample::router(&service, &Arc::default());
    let job = Job { result: serde_json::json!({"pin": PIN}).into(), ..Job::default() };
    let id = service.submit(JOB, &job).label("pin", PIN).await.unwrap();
    service.wait(&id).await.unwrap();
    let token = service
        .share(ShareArguments::new(id.clone(), std::time::Duration::from_secs(60)))
        .await
        .unwrap()
        .token;
    let own = format!("operation?id={id}");
    assert!(get(&router, "acme/operator", &own).await.1.contains("***"));
    let (value, shared) =
        (|part| format!("value?id={id}&part={part}"), format!("shared?token={token}"));
    let (result, arguments, confirm) =
        (value("result"), value("arguments"), format!("confirm?verb=delete&id={id}"));
    for page in
        ["", "operations", "function?name=test.job", &own, &result, &arguments, &shared, &confirm]
    {
        let (status, text) = get(&router, "acme/operator", page).await;
        assert!(status == StatusCode::OK && !text.contains(PIN), "{page}: {text}");
    }
    let live = next(&mut follow(&router, "acme/operator", &own).await).await.unwrap();
    assert!(!live.contains(PIN), "{live}");
}

#[tokio::test(start_paused = true)]
async fn no_form_is_taken_without_the_browsers_secret_or_from_another_origin() {
    let (service, router, _) = start().await;
    let id = held(&service).await;
    let form = format!("verb=cancel&id={id}");
    for page in ACTIONS.into_iter().chain(["sign-in", "sign-out", "shared-cancel"]) {
        let request = || by("acme/operator", "POST", page);
        let stamped = format!("form_token={SECRET}&{form}");
        for (request, body) in [
            (request(), &form),
            (request(), &format!("form_token={}&{form}", "f".repeat(32))),
            (request().header("sec-fetch-site", "same-site"), &stamped),
            (request().header("origin", "http://jobs.example:81"), &stamped),
            (
                Request::post(format!("/forrst/ui/{page}"))
                    .header("authorization", "Bearer acme/operator"),
                &stamped,
            ),
        ] {
            assert_eq!(
                send(&router, request, body).await.status(),
                StatusCode::FORBIDDEN,
                "{page} {body}"
            );
        }
        let by_link =
            send(&router, by("acme/operator", "GET", &format!("{page}?{stamped}")), "").await;
        assert_eq!(by_link.headers()["location"], "./");
        let too_large =
            post(&router, "acme/operator", page, &format!("{form}&x={}", "x".repeat(1 << 20)))
                .await;
        assert_eq!(too_large.status(), StatusCode::PAYLOAD_TOO_LARGE);
    }
    for page in ACTIONS {
        assert_eq!(
            post(&router, "nobody", page, &form).await.status(),
            StatusCode::UNAUTHORIZED,
            "{page}"
        );
    }
    assert_eq!(service.status(&id).await.unwrap().status, Status::Processing);
    assert_eq!(post(&router, "acme/ann", "steer", &form).await.status(), StatusCode::SEE_OTHER);
    assert_eq!(service.status(&id).await.unwrap().status, Status::Cancelled);
}

#[tokio::test(start_paused = true)]
async fn each_address_shows_and_does_only_what_its_visitor_may() {
    let (service, router, _) = start().await;
    let id = held(&service).await;
    let reads = [
        format!("operation?id={id}"),
        format!("value?id={id}&part=arguments"),
        format!("artifact?id={id}&name=M%C3%A4rz+%231+50%25.csv"),
        format!("confirm?verb=cancel&id={id}"),
    ];
    for (token, reaches) in [
        ("acme/ann", true),
        ("acme/admin", true),
        ("other/operator", true),
        ("acme/bob", false),
        ("other/ann", false),
        ("other/admin", false),
    ] {
        for page in &reads {
            let expected = if reaches { StatusCode::OK } else { StatusCode::NOT_FOUND };
            assert_eq!(get(&router, token, page).await.0, expected, "{token} {page}");
        }
        for page in ["operations", "operations?caller=ann&tenant=acme"] {
            assert_eq!(
                get(&router, token, page).await.1.contains(id.as_str()),
                reaches,
                "{token} {page}"
            );
            let event = next(&mut follow(&router, token, page).await).await.unwrap();
            assert_eq!(event.contains(id.as_str()), reaches, "{token} {page}");
        }
        let running = "processing</span><strong>1<";
        assert_eq!(get(&router, token, "").await.1.contains(running), reaches, "{token}");
        let is_operator = token.ends_with("operator");
        assert_eq!(
            get(&router, token, "functions").await.1.contains(HIDDEN.name()),
            is_operator,
            "{token}"
        );
        for page in ["nodes", "schedules", "schedule", "schedule?name=declared"] {
            assert_eq!(
                get(&router, token, page).await.0 == StatusCode::FORBIDDEN,
                !is_operator,
                "{token} {page}"
            );
        }
        for page in ["pause", "set-schedule", "run-schedule", "delete-schedule"]
            .into_iter()
            .filter(|_| !is_operator)
        {
            let form = "name=declared&from=schedules&function=test.job&every=1h";
            assert_eq!(
                post(&router, token, page, form).await.status(),
                StatusCode::FORBIDDEN,
                "{token} {page}"
            );
        }
        for page in ["steer", "send", "share", "unshare"].into_iter().filter(|_| !reaches) {
            let form = format!("id={id}&verb=kill&type=done&seconds=60");
            assert_eq!(
                post(&router, token, page, &form).await.status(),
                StatusCode::NOT_FOUND,
                "{token} {page}"
            );
        }
        let (_, asked) =
            read(post(&router, token, "confirm-all", "verb=cancel&list=function%3Dtest.job").await)
                .await;
        assert!(
            asked.contains(if reaches { "Cancel 1 operation?" } else { "Nothing to cancel" }),
            "{token}"
        );
        // Not even an operator can start an internal function from outside.
        assert!(
            post(&router, token, "start", "name=test.hidden&version=1.0.0")
                .await
                .status()
                .is_client_error()
        );
    }
    assert!(!service.counts().await.unwrap().contains_key(HIDDEN.name()));
    for page in reads.iter().map(String::as_str).chain(["", "operations", "functions", "nodes"]) {
        let (_, text) = get(&router, "nobody", page).await;
        assert!(text.contains("<h1>Sign in</h1>") && !text.contains("test.job"), "{page}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_form_that_is_sent_twice_acts_once() {
    let (service, router, _) = start().await;
    let failed = service.submit(JOB, &Job { fail: true, ..Job::default() }).await.unwrap();
    service.wait(&failed).await.unwrap();
    for (page, form) in [
        ("start", "name=test.job&version=1.0.0".to_owned()),
        ("steer", format!("verb=retry&id={failed}")),
        ("run-schedule", "name=declared".to_owned()),
    ] {
        let go = async |nonce| {
            let response =
                post(&router, "acme/operator", page, &format!("form_nonce={nonce}&{form}")).await;
            response.headers()["location"].clone()
        };
        let (first, again, anew) = (go(1).await, go(1).await, go(2).await);
        assert!(first == again && first != anew, "{page}: {first:?} {again:?} {anew:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn the_search_box_finds_a_key_that_looks_like_a_label_or_an_id() {
    let (service, router, _) = start().await;
    for key in ["a=b", "YQ==", "op_7"] {
        let job = Job::default();
        service.submit(JOB, &job).idempotency_key(key).label("a", "b").await.unwrap();
    }
    for (text, place) in [
        ("a%3Db", "label="),
        ("c%3Dd", "label="),
        ("YQ%3D%3D", "idempotency_key="),
        ("op_7", "idempotency_key="),
        ("op_8", "id="),
    ] {
        let found = send(&router, by("acme/operator", "GET", &format!("find?text={text}")), "");
        let location = found.await.headers()["location"].to_str().unwrap().to_owned();
        assert!(location.ends_with(&format!("?{place}{text}")), "{location}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_ticked_child_is_left_to_the_retry_of_its_ticked_parent() {
    const PARENT: Function<(), ()> = Function::new("test.parent", "1.0.0");
    let parent = async |op: Operation, ()| {
        op.call("child", JOB, &Job { fail: true, ..Job::default() }).await.map(drop)
    };
    let builder = sample::guarded().operation(PARENT, parent).store(Store::memory());
    let service = builder.start().await.unwrap();
    let router = sample::router(&service, &Arc::default());
    let parent = service.submit(PARENT, &()).await.unwrap();
    service.wait(&parent).await.unwrap();
    let mut below = Filter::default();
    below.parent_id = Some(parent.clone());
    let child = service.search(SearchArguments::from(below)).await.unwrap().operations.remove(0).id;

    for (ticked, kept) in
        [(format!("id={child}&id={parent}"), &parent), (format!("id={child}"), &child)]
    {
        let page = format!("confirm?verb=retry&list=&{ticked}");
        let (_, asked) = get(&router, "acme/operator", &page).await;
        assert!(asked.contains("Retry 1 operation?"), "{asked}");
        assert!(asked.contains(&format!(r#"name="id" value="{kept}""#)), "{asked}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_stream_ends_with_its_session_its_token_and_its_service() {
    let (service, router, door) = start().await;
    let id = held(&service).await;
    let token = service
        .share(ShareArguments::new(id.clone(), std::time::Duration::from_secs(600)))
        .await
        .unwrap()
        .token;
    let mut own = follow(&router, "acme/ann", "operations").await;
    let mut shared = follow(&router, "nobody", &format!("shared?token={token}")).await;
    assert!(next(&mut own).await.unwrap().contains(id.as_str()));
    let seen = next(&mut shared).await.unwrap();
    assert!(
        seen.contains("In progress")
            && !seen.contains("top secret")
            && !seen.contains("shared-cancel")
    );
    let cancel = post(&router, "nobody", "shared-cancel", &format!("token={token}")).await;
    assert_eq!(cancel.status(), StatusCode::FORBIDDEN);

    door.is_closed.store(true, Ordering::SeqCst);
    assert_eq!(
        (next(&mut own).await.as_deref(), next(&mut own).await),
        (Some("event: leave\ndata:\n\n"), None)
    );
    service.unshare(&id).await.unwrap();
    assert!(next(&mut shared).await.unwrap().contains("This link does not work any more"));
    service.shutdown().await;
    assert_eq!(shared.collect().await.map(|it| it.to_bytes().len() < 100).ok(), Some(true));
}

#[tokio::test(start_paused = true)]
async fn a_browser_keeps_three_streams_and_its_other_pages_get_one_event_each() {
    let (_service, router, _) = start().await;
    let mut streams = Vec::new();
    for is_kept in [true, true, true, false] {
        streams.push(follow(&router, "acme/ann", "functions").await);
        let first = next(streams.last_mut().unwrap()).await.unwrap();
        assert!(first.contains("test.job") && first.ends_with("event: rest\ndata:\n\n") != is_kept);
    }
    assert_eq!(next(&mut streams[3]).await, None);
    assert_eq!(next(&mut streams[0]).await.unwrap(), "event: same\ndata:\n\n");
    drop(streams.remove(0));
    assert!(
        !next(&mut follow(&router, "acme/ann", "functions").await)
            .await
            .unwrap()
            .contains("event: rest")
    );
}

#[tokio::test(start_paused = true)]
async fn without_an_authenticator_a_mounted_dashboard_shows_no_arguments_unless_a_layer_vouches() {
    let service = sample::functions().store(Store::memory()).start().await.unwrap();
    let page = format!("operation?id={}", held(&service).await);
    let open = forrst_dashboard::router(&service);
    let (status, text) = get(&open, "acme/operator", &page).await;
    assert!(
        status.is_success() && text.contains("no authenticator") && !text.contains("top secret"),
        "{text}"
    );
    assert_eq!(
        get(&open, "", &format!("{}&part=arguments", page.replace("operation", "value"))).await.0,
        StatusCode::NOT_FOUND
    );
    assert_eq!(get(&open, "", "nodes").await.0, StatusCode::FORBIDDEN);

    let vouched = open.layer(Extension(Caller::new("staff").with_operator(true)));
    let nested = Router::new().nest("/admin/{area}", vouched);
    let (status, text) =
        read(send(&nested, Request::get(format!("/admin/jobs/forrst/ui/{page}")), "").await).await;
    assert!(
        status.is_success() && text.contains("top secret") && !text.contains("=\"/forrst"),
        "{text}"
    );
    assert_eq!(
        send(&nested, Request::get("/admin/jobs/forrst/ui"), "").await.headers()["location"],
        "ui/"
    );
}

#[tokio::test(start_paused = true)]
async fn an_authenticators_refusal_is_the_answer_where_there_is_no_sign_in() {
    let (service, ..) = start().await;
    let router = forrst_dashboard::router(&service);
    let (status, text) = get(&router, "acme/operator", "").await;
    assert!(
        status == StatusCode::UNAUTHORIZED
            && text.contains("Who are you?")
            && !text.contains("<form"),
        "{text}"
    );
    let known = by("", "GET", "").header("authorization", "Bearer acme/ann");
    assert_eq!(send(&router, known, "").await.status(), StatusCode::OK);
}

#[tokio::test(start_paused = true)]
async fn a_filter_that_cannot_be_read_is_named_and_acts_on_nothing() {
    let (service, router, _) = start().await;
    let id = held(&service).await;
    for (query, cause) in [
        ("staus=failed", "&quot;staus&quot; is not a filter"),
        ("status=done", "is not a status"),
        ("label=order", "name=value"),
        ("label=a%3D1&label=a%3D2", "the same name"),
        ("since=soon", "is not a duration"),
        ("created_after=31.1.2030", "is not a time"),
    ] {
        let (status, text) = get(&router, "acme/ann", &format!("operations?{query}")).await;
        assert!(
            status == StatusCode::BAD_REQUEST
                && text.contains(cause)
                && !text.contains(id.as_str()),
            "{query}: {text}"
        );
        let list = String::from_iter(url::form_urlencoded::byte_serialize(query.as_bytes()));
        let form = format!("verb=cancel&at=2999-01-01T00:00:00Z&list={list}");
        assert_eq!(
            post(&router, "acme/ann", "steer-all", &form).await.status(),
            StatusCode::BAD_REQUEST,
            "{query}"
        );
    }
}

#[tokio::test(start_paused = true)]
async fn every_response_forbids_inline_code_frames_and_caches() {
    let (_service, router, _) = start().await;
    for page in [
        "",
        "operations",
        "operation?id=x",
        "shared?token=x",
        "shared-artifact",
        "no/such/page",
        "dashboard.js",
    ] {
        let response = send(&router, by("acme/ann", "GET", page), "").await;
        let header = |name| response.headers()[name].to_str().unwrap().to_owned();
        let policy = header("content-security-policy");
        assert!(
            policy.contains("default-src 'none'")
                && policy.contains("frame-ancestors 'none'")
                && !policy.contains("unsafe")
        );
        assert_eq!(
            [header("cache-control"), header("x-content-type-options")],
            ["no-store", "nosniff"],
            "{page}"
        );
    }
    let request = by("", "POST", "sign-in").header("origin", "https://jobs.example");
    let signed_in =
        send(&router, request, &format!("form_token={SECRET}&token=a/b&next=//evil.example")).await;
    assert_eq!(
        signed_in.headers()["set-cookie"],
        "forrst_session=612f62; HttpOnly; SameSite=Lax; Secure"
    );
    assert_eq!(signed_in.headers()["location"], "./");
}
