//! Every built-in function and route, tried by every kind of caller.

use std::collections::BTreeSet;

use forrst_server::forrst_core::operations::ShareArguments;
use serde_json::json;

use super::*;
use crate::support::{Backend, on_each_store, request, soon};

on_each_store!(each_caller_gets_what_the_table_says);

/// The owner is `acme/ann`. The last has a shared token that allows a cancel.
const CALLERS: [&str; 6] =
    ["acme/ann", "acme/bob", "acme/admin", "globex/admin", "globex/operator", "token"];

/// For each caller: `y` it works; `-` it works and shows nothing of the operation; `?` the operation is
/// unknown; `n` it is admitted, and finds no such lock, token or queued call; `f` forbidden; `u` unauthorized. Then whether the operation has ended, and the arguments.
fn functions(id: &OperationId) -> Vec<(&'static str, &'static str, bool, Value)> {
    let target = || json!({"operation_id": id});
    let set = json!({"name": "s", "function": "test.flow", "cron": "@yearly"});
    vec![
        ("fn:ping", "------", false, json!({})),
        ("fn:health", "-----u", false, json!({})),
        ("fn:capabilities", "-----u", false, json!({})),
        ("fn:describe", "-----u", false, json!({"function": "test.flow"})),
        ("ext:diagnostics:fn:ping", "------", false, json!({})),
        ("ext:diagnostics:fn:health", "-----u", false, json!({})),
        ("ext:discovery:fn:capabilities", "-----u", false, json!({})),
        ("ext:discovery:fn:describe", "-----u", false, json!({})),
        ("ext:async:fn:status", "y?y?yu", false, target()),
        ("ext:async:fn:cancel", "y?y?yu", false, target()),
        ("ext:async:fn:list", "y-y-yu", false, json!({})),
        ("wait", "y?y?yu", true, target()),
        ("logs", "y?y?yu", false, target()),
        ("stats", "y-y-yu", false, json!({})),
        ("send", "y?y?yu", false, json!({"operation_id": id, "type": "other"})),
        ("kill", "y?y?yu", false, target()),
        ("retry", "y?y?yu", true, target()),
        ("delete", "y?y?yu", true, target()),
        ("search", "y-y-yu", false, json!({"labels": {"which": "this"}})),
        ("inspect", "y?y?yu", false, target()),
        ("bulk", "y-y-yu", false, json!({"action": "cancel", "filter": {"status": "processing"}})),
        (
            "share",
            "y?y?yu",
            false,
            json!({"operation_id": id, "ttl": {"value": 1, "unit": "hour"}}),
        ),
        ("unshare", "y?y?yu", false, target()),
        ("pause", "ffff-u", false, json!({"schedule": "declared"})),
        ("resume", "ffff-u", false, json!({"schedule": "declared"})),
        ("schedules", "ffff-u", false, json!({})),
        ("set-schedule", "ffff-u", false, set),
        ("delete-schedule", "ffff-u", false, json!({"name": "s"})),
        ("run-schedule", "ffff-u", false, json!({"name": "declared"})),
        ("nodes", "ffff-u", false, json!({})),
        ("maintenance", "ffff-u", false, json!({"active": false})),
        ("ext:atomic-lock:fn:status", "-----u", false, json!({"key": "lock:a"})),
        ("ext:atomic-lock:fn:release", "nnnnnu", false, json!({"key": "lock:a", "owner": "b"})),
        ("ext:atomic-lock:fn:force-release", "ffnnnu", false, json!({"key": "lock:a"})),
        ("ext:cancellation:fn:cancel", "nnnnnu", false, json!({"token": "a"})),
        ("forrst.replay.status", "nnnnnu", false, json!({"replay_id": "a"})),
        ("forrst.replay.cancel", "nnnnnu", false, json!({"replay_id": "a"})),
        ("forrst.replay.trigger", "ffnnnu", false, json!({"replay_id": "a"})),
        ("forrst.replay.list", "-----u", false, json!({})),
    ]
}

const ROUTES: [(&str, &str, Method, &str); 4] = [
    ("/forrst/operations/{id}", "y?y?yy", Method::GET, ""),
    ("/forrst/operations/{id}/events", "y?y?yy", Method::GET, "/events"),
    ("/forrst/operations/{id}/artifacts/{name}", "y?y?yy", Method::GET, "/artifacts/file"),
    ("/forrst/operations/{id}/cancel", "y?y?yy", Method::POST, "/cancel"),
];

/// These carry the functions, or have tests of their own.
const TRANSPORTS: [&str; 4] = ["/forrst", "/jsonrpc", "/slop", "/.well-known/slop"];

fn urn(name: &str) -> String {
    if name.contains('.') {
        name.to_owned()
    } else if name.contains(':') {
        format!("urn:cline:forrst:{name}")
    } else {
        format!("urn:rust:forrst:ext:operations:fn:{name}")
    }
}

async fn flow(op: Op, _: Value) -> Result<Value, Error> {
    if op.caller().is_some() {
        op.artifact("file", "content").await?;
        op.wait_for("end", NOTE).await?;
    }
    Ok(Value::Null)
}

fn refusal(answer: &Value) -> Option<char> {
    Some(match answer["errors"][0]["code"].as_str()? {
        "ASYNC_OPERATION_NOT_FOUND" => '?',
        "LOCK_NOT_FOUND" | "CANCELLATION_TOKEN_UNKNOWN" | "REPLAY_NOT_FOUND" => 'n',
        "FORBIDDEN" => 'f',
        "UNAUTHORIZED" => 'u',
        _ => panic!("{answer}"),
    })
}

async fn each_caller_gets_what_the_table_says(db: Backend) {
    let node = with_tokens(db.node()).schedule(
        "declared",
        forrst_server::Schedule::cron("@yearly"),
        FLOW,
        &Value::Null,
    );
    let service = serve(node, &Seen::default(), flow).await;
    let (site, http) =
        (Site::of(&service).await, reqwest::Client::builder().no_proxy().build().unwrap());
    // Each try has the store to itself, with one operation in it.
    let fresh = async |has_ended: bool, who: &'static str| {
        for item in found(&service, |_| ()).await {
            let _ = service.kill(&item.id).await;
            service.delete(&item.id).await.unwrap();
        }
        let id = service
            .submit(FLOW, &Value::Null)
            .caller(caller(CALLERS[0]))
            .label("which", "this")
            .await
            .unwrap();
        waiting_at(&service, &id, "end").await;
        let mut share = ShareArguments::new(id.clone(), DAY);
        share.cancel = true;
        let token =
            if who == "token" { service.share(share).await.unwrap().token } else { who.to_owned() };
        if has_ended {
            service.cancel(&id).await.unwrap();
        }
        (id, token)
    };

    for (row, (name, expected, has_ended, _)) in functions(&"".into()).into_iter().enumerate() {
        let mut seen = String::new();
        for who in CALLERS {
            let (id, token) = fresh(has_ended, who).await;
            let arguments = functions(&id).remove(row).3;
            let call = request(&urn(name), arguments.clone()).0.to_string();
            let post = http
                .post(&site.0)
                .bearer_auth(token)
                .header("content-type", "application/json")
                .body(call);
            let answer = body(soon(post.send()).await.unwrap()).await;
            let result = &answer["result"];
            let has_reached = arguments.get("operation_id").is_some()
                || result.to_string().contains(id.as_str())
                || result["counts"]["processing"] == 1
                || result["matched"] == 1;
            seen.push(refusal(&answer).unwrap_or(if has_reached { 'y' } else { '-' }));
        }
        assert_eq!(seen, expected, "{name}");
    }
    for (route, expected, method, rest) in ROUTES {
        let mut seen = String::new();
        for who in CALLERS {
            let (id, token) = fresh(false, who).await;
            assert_eq!(site.request(method.clone(), &id, rest).send().await.unwrap().status(), 401);
            let response =
                site.request(method.clone(), &id, rest).bearer_auth(token).send().await.unwrap();
            seen.push(if response.status() == 200 {
                'y'
            } else {
                refusal(&body(response).await).unwrap()
            });
        }
        assert_eq!(seen, expected, "{route}");
    }
    let (id, _) = fresh(false, CALLERS[0]).await;
    let only_reads = service.share(ShareArguments::new(id.clone(), DAY)).await.unwrap().token;
    assert_eq!(
        site.request(Method::POST, &id, "/cancel")
            .bearer_auth(only_reads)
            .send()
            .await
            .unwrap()
            .status(),
        403
    );
}

#[tokio::test]
async fn the_table_has_every_function_and_every_route() {
    let service = crate::support::jobs::in_memory().start().await.unwrap();
    let served = BTreeSet::from_iter(
        service
            .rpc_module()
            .method_names()
            .filter(|it| it.starts_with("urn:") || it.starts_with("forrst.replay."))
            .map(str::to_owned),
    );
    assert_eq!(served, functions(&"".into()).iter().map(|it| urn(it.0)).collect());

    // A router tells its paths only in its debug form.
    let shown = format!("{:?}", service.router::<()>());
    let paths = shown
        .split('"')
        .filter(|it| it.starts_with('/') && *it != "/" && !it.contains("__private__"));
    assert_eq!(
        BTreeSet::from_iter(paths),
        ROUTES.iter().map(|it| it.0).chain(TRANSPORTS).collect()
    );
}
