//! Who may call, and whose operations they reach. Every request goes over HTTP.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use forrst_server::{
    Builder, Call, Caller, Error, ErrorCode, Function, Operation, OperationId, Service, StartError,
    Status,
};
use http::request::Parts;
use serde_json::{Value, json};

use crate::support::{Backend, Draft, Reply, on_each_store, request, soon};

on_each_store!(
    another_callers_id_gets_the_answer_for_an_unknown_one,
    a_list_holds_the_callers_own_and_an_admins_the_whole_tenant,
    what_an_admin_retries_stays_with_its_owner,
    one_key_from_several_callers_makes_separate_operations,
    a_handler_sees_the_authenticated_caller_and_not_the_claimed_one,
    a_context_that_the_application_passes_on_chooses_no_owner,
    only_ping_and_liveness_are_open_to_strangers,
    a_broken_authenticator_lets_nobody_in,
    a_call_that_authorize_refuses_leaves_nothing_behind,
    authorize_judges_the_one_who_retries,
    credentials_are_never_stored,
    without_an_authenticator_the_id_gives_access_and_the_context_scopes_lists,
);

const WHO: Function<Value, Value> = Function::new("test.who", "1.2.0");
const WHO_INLINE: Function<Value, Value> = Function::new("test.who_inline", "1.0.0");

const STATUS: &str = "urn:cline:forrst:ext:async:fn:status";
const CANCEL: &str = "urn:cline:forrst:ext:async:fn:cancel";
const LIST: &str = "urn:cline:forrst:ext:async:fn:list";
const RETRY: &str = "urn:rust:forrst:ext:operations:fn:retry";
const DELETE: &str = "urn:rust:forrst:ext:operations:fn:delete";

/// Every token begins with this, and goes on with `ID` or `ID@TENANT`. The id `root` is an admin.
const PASSWORD: &str = "open-sesame";

async fn authenticate(head: Parts) -> Result<Caller, Error> {
    let token = head.headers.get("authorization").and_then(|it| it.to_str().ok());
    let name = token.and_then(|it| it.strip_prefix(&format!("Bearer {PASSWORD}:")));
    let name = name.ok_or_else(|| Error::new(ErrorCode::Unauthorized, "who is there?"))?;
    let (id, tenant) = name.split_once('@').map_or((name, None), |(id, it)| (id, Some(it)));
    match id {
        "panic" => panic!("the directory is on fire"),
        "down" => Err(Error::new(ErrorCode::Unavailable, "the directory is down")),
        _ => Ok(tenant
            .into_iter()
            .fold(Caller::new(id), Caller::with_tenant)
            .with_admin(id == "root")),
    }
}

fn functions(db: &Backend) -> Builder {
    let show = |caller: Option<Caller>| json!(caller.map(|it| json!([it.id(), it.tenant()])));
    db.node()
        .operation(WHO, move |op: Operation, _| async move { Ok(show(op.caller())) })
        .function(WHO_INLINE, move |call: Call, _| async move { Ok(show(call.caller())) })
}

struct Site {
    service: Service,
    url: String,
    http: reqwest::Client,
}

impl Site {
    async fn open(node: Builder) -> Self {
        let service = node.start().await.unwrap();
        let server = service.bind("127.0.0.1:0").await.unwrap();
        let url = server.url();
        tokio::spawn(server.run_until(std::future::pending()));
        Self { service, url, http: reqwest::Client::builder().no_proxy().build().unwrap() }
    }

    async fn guarded(node: Builder) -> Self {
        Self::open(node.authenticate(authenticate)).await
    }

    async fn post(&self, name: Option<&str>, draft: Draft) -> (u16, Reply) {
        let mut post = self.http.post(&self.url).header("content-type", "application/json");
        if let Some(name) = name {
            let token = format!("{PASSWORD}:{name}");
            post = post.header("cookie", format!("session={token}")).bearer_auth(token);
        }
        let response = soon(post.body(draft.0.to_string()).send()).await.unwrap();
        let status = response.status().as_u16();
        (status, Reply(serde_json::from_slice(&response.bytes().await.unwrap()).unwrap()))
    }

    async fn send(&self, name: &str, draft: Draft) -> Reply {
        self.post(Some(name), draft).await.1
    }

    async fn submit(&self, name: &str) -> OperationId {
        self.send(name, who().preferring_async()).await.operation_id()
    }

    /// The ids in the caller's list, oldest first.
    async fn list(&self, name: &str, draft: Draft) -> Vec<OperationId> {
        let page = self.send(name, draft).await;
        let items = page.result()["operations"].as_array().unwrap();
        items.iter().rev().map(|item| item["id"].as_str().unwrap().into()).collect()
    }
}

fn who() -> Draft {
    request(WHO.name(), json!({}))
}

fn list() -> Draft {
    request(LIST, json!({}))
}

fn about(function: &str, id: &OperationId) -> Draft {
    request(function, json!({"operation_id": id}))
}

fn claiming(caller: &str, mut draft: Draft) -> Draft {
    draft.0["context"] = json!({"caller": caller});
    draft
}

async fn another_callers_id_gets_the_answer_for_an_unknown_one(db: Backend) {
    let site = Site::guarded(functions(&db).workers(0)).await;
    let (pending, ended) = (site.submit("ann@a").await, site.submit("ann@a").await);
    let unknown = site.submit("ann@a").await;
    for (function, id) in [(CANCEL, &ended), (CANCEL, &unknown), (DELETE, &unknown)] {
        site.send("ann@a", about(function, id)).await.result();
    }
    use forrst_core::operations::{KILL, LOGS, SEND, WAIT};
    let more = [WAIT.name(), LOGS.name(), SEND.name(), KILL.name()];
    for function in [STATUS, CANCEL, RETRY, DELETE].into_iter().chain(more) {
        for name in ["bob@a", "ann@b", "ann", "Ann@a", "root@b", "root"] {
            let answer = async |id: &OperationId| {
                let mut draft = claiming("ann", about(function, id));
                draft.0["call"]["arguments"]["type"] = "for send".into();
                let (status, reply) = site.post(Some(name), draft).await;
                assert_eq!(reply.0["errors"][0]["code"], "ASYNC_OPERATION_NOT_FOUND", "{function}");
                (status, reply.0.to_string().replace(id.as_str(), "ID"))
            };
            let expected = answer(&unknown).await;
            assert_eq!(answer(&pending).await, expected, "{function} by {name}");
            assert_eq!(answer(&ended).await, expected, "{function} by {name}");
        }
    }
    assert_eq!(site.send("ann@a", about(STATUS, &pending)).await.result()["status"], "pending");
    assert_eq!(site.list("ann@a", list()).await, [pending, ended]);
}

async fn a_list_holds_the_callers_own_and_an_admins_the_whole_tenant(db: Backend) {
    let site = Site::guarded(functions(&db).workers(0)).await;
    let mut ids = Vec::new();
    for name in ["ann@a", "bob@a", "ann@b", "ann"] {
        ids.push(site.submit(name).await);
    }
    let lists = [("ann@a", 0..1), ("bob@a", 1..2), ("root@a", 0..2), ("root@b", 2..3)];
    for (name, own) in lists.into_iter().chain([("ann", 3..4), ("root", 3..4), ("eve@a", 0..0)]) {
        let filtered = request(LIST, json!({"status": "pending", "function": WHO.name()}));
        assert_eq!(site.list(name, filtered).await, ids[own.clone()], "{name}");
        assert_eq!(site.list(name, claiming("ann", list())).await, ids[own], "{name}");
    }
}

async fn what_an_admin_retries_stays_with_its_owner(db: Backend) {
    let site = Site::guarded(functions(&db).workers(0)).await;
    let id = site.submit("ann@a").await;
    assert_eq!(site.send("root@a", about(CANCEL, &id)).await.result()["status"], "cancelled");
    let retried = site.send("root@a", about(RETRY, &id)).await;
    let again = OperationId::from(retried.result()["operation_id"].as_str().unwrap());
    assert_eq!(site.send("root@a", about(DELETE, &id)).await.result()["deleted"], true);

    let worker = functions(&db).start().await.unwrap();
    soon(worker.wait(&again)).await.unwrap();
    let record = site.send("ann@a", about(STATUS, &again)).await;
    assert_eq!(record.result()["result"], json!(["ann", "a"]));
}

async fn one_key_from_several_callers_makes_separate_operations(db: Backend) {
    let site = Site::guarded(functions(&db)).await;
    for function in [WHO, WHO_INLINE] {
        let keyed = request(function.name(), json!({})).with("idempotency", json!({"key": "k"}));
        for status in ["processed", "cached"] {
            for (id, tenant) in [("ann", "a"), ("bob", "a"), ("ann", "b"), ("root", "a")] {
                let reply = site.send(&format!("{id}@{tenant}"), keyed.clone()).await;
                assert_eq!(reply.result(), &json!([id, tenant]));
                assert_eq!(reply.data("idempotency")["status"], status);
            }
        }
    }
}

async fn a_handler_sees_the_authenticated_caller_and_not_the_claimed_one(db: Backend) {
    let site = Site::guarded(functions(&db)).await;
    for function in [WHO, WHO_INLINE] {
        let reply = site.send("bob", claiming("ann", request(function.name(), json!({})))).await;
        assert_eq!(reply.result(), &json!(["bob", null]));
    }
}

async fn a_context_that_the_application_passes_on_chooses_no_owner(db: Backend) {
    let site = Site::guarded(functions(&db)).await;
    let mut context = forrst_server::Context::default();
    context.insert("caller", "ann");
    let owner = site.service.call(WHO, &json!({})).context(context);
    assert_eq!(soon(owner).await.unwrap(), Value::Null);
    assert!(site.list("ann", list()).await.is_empty());
}

async fn only_ping_and_liveness_are_open_to_strangers(db: Backend) {
    let site = Site::guarded(functions(&db).workers(0)).await;
    let id = site.submit("ann").await;
    for prefix in ["urn:cline:forrst:fn", "urn:cline:forrst:ext:diagnostics:fn"] {
        let health = |arguments| request(&format!("{prefix}:health"), arguments);
        for open in
            [request(&format!("{prefix}:ping"), json!({})), health(json!({"component": "self"}))]
        {
            let (status, reply) = site.post(None, open).await;
            assert_eq!((status, &reply.result()["status"]), (200, &json!("healthy")));
            assert!(reply.result()["components"].get("database").is_none());
        }
        for closed in [health(json!({})), health(json!({"component": "database"}))] {
            assert_eq!(site.post(None, closed).await.0, 401);
        }
    }
    for closed in [
        claiming("ann", who()),
        claiming("ann", about(STATUS, &id)),
        list(),
        request("urn:cline:forrst:fn:capabilities", json!({})),
        request("urn:cline:forrst:fn:describe", json!({"function": WHO.name()})),
        request("no.such_function", json!({})),
    ] {
        let (status, reply) = site.post(None, closed).await;
        assert_eq!((status, &reply.0["errors"][0]["code"]), (401, &json!("UNAUTHORIZED")));
    }
    let ping = request("urn:cline:forrst:fn:ping", json!({}));
    site.post(None, ping.with("idempotency", json!({"key": "k"}))).await;
    assert_eq!(db.number("SELECT count(*) FROM {call_keys}").await, 0);
}

async fn a_broken_authenticator_lets_nobody_in(db: Backend) {
    let site = Site::guarded(functions(&db)).await;
    for (name, expected) in [("panic", 500), ("down", 503), ("", 401), (&"x".repeat(256), 401)] {
        let (status, reply) = site.post(Some(name), who()).await;
        assert_eq!(status, expected, "{name}");
        assert!(!reply.0.to_string().contains("on fire"));
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
    assert_eq!(site.send("ann", who()).await.result(), &json!(["ann", null]));
}

async fn a_call_that_authorize_refuses_leaves_nothing_behind(db: Backend) {
    let node = functions(&db).authorize(async |caller, call| {
        let (version, arguments) = (call.version.unwrap(), call.arguments.as_str());
        let seen = format!("{} {} {version} {arguments}", caller.id(), call.function);
        if arguments == "{}" { Ok(()) } else { Err(Error::new(ErrorCode::Forbidden, seen)) }
    });
    let site = Site::guarded(node).await;
    for function in [WHO, WHO_INLINE] {
        let (name, version) = (function.name(), function.version());
        let keyed = |arguments| request(name, arguments).with("idempotency", json!({"key": "k"}));
        let (status, reply) = site.post(Some("ann"), keyed(json!({"all": 1}))).await;
        assert_eq!(status, 403);
        assert_eq!(reply.0["errors"][0]["message"], format!(r#"ann {name} {version} {{"all":1}}"#));
        let allowed = site.send("ann", keyed(json!({}))).await;
        assert_eq!(allowed.data("idempotency")["status"], "processed");
    }
    let local = site.service.submit(WHO, &json!({"all": 1})).caller(Caller::new("ann")).await;
    assert_eq!(local.unwrap_err().code, ErrorCode::Forbidden);
    assert_eq!(site.list("ann", request(LIST, json!({"limit": 9}))).await.len(), 1);
}

async fn authorize_judges_the_one_who_retries(db: Backend) {
    let revoked = Arc::new(AtomicBool::new(false));
    let seen = revoked.clone();
    let node =
        functions(&db).workers(0).authorize(move |caller, _| {
            let refused = seen.load(Ordering::SeqCst) && !caller.is_admin();
            async move {
                if refused { Err(Error::new(ErrorCode::Forbidden, "revoked")) } else { Ok(()) }
            }
        });
    let site = Site::guarded(node).await;
    let id = site.submit("ann").await;
    revoked.store(true, Ordering::SeqCst);
    site.send("ann", about(CANCEL, &id)).await.result();

    assert_eq!(site.post(Some("ann"), about(RETRY, &id)).await.0, 403);
    assert_eq!(site.list("ann", list()).await.len(), 1);
    assert_eq!(site.post(Some("root"), about(RETRY, &id)).await.0, 200);
    assert_eq!(site.list("ann", list()).await.len(), 2);
}

async fn credentials_are_never_stored(db: Backend) {
    let site = Site::guarded(functions(&db).callback_secret(PASSWORD)).await;
    for function in [WHO, WHO_INLINE] {
        let keyed = request(function.name(), json!({})).with("idempotency", json!({"key": "k"}));
        site.send("annabel", keyed).await.result();
    }
    assert!(db.holds("annabel").await);
    assert!(!db.holds(PASSWORD).await);
}

async fn without_an_authenticator_the_id_gives_access_and_the_context_scopes_lists(db: Backend) {
    let site = Site::open(functions(&db).workers(0)).await;
    let submit = who().preferring_async().with("idempotency", json!({"key": "k"}));
    let anns = site.send("", claiming("ann", submit.clone())).await.operation_id();
    let nobodys = site.send("", submit).await.operation_id();
    assert_eq!(site.list("", claiming("ann", list())).await, std::slice::from_ref(&anns));
    assert_eq!(site.list("", claiming("bob", list())).await, []);
    assert_eq!(site.list("", list()).await, [nobodys]);

    site.send("", claiming("bob", about(CANCEL, &anns))).await.result();
    assert_eq!(site.service.status(&anns).await.unwrap().status, Status::Cancelled);
}

#[tokio::test]
async fn authorize_without_an_authenticator_is_refused_at_start() {
    let error = Service::builder("test").authorize(async |_, _| Ok(())).start().await.unwrap_err();
    assert!(matches!(error, StartError::Config { .. }));
    assert!(error.to_string().contains("authenticate"), "{error}");
}

#[tokio::test]
async fn an_empty_tenant_is_refused_and_not_taken_for_none() {
    let service =
        functions(&Backend::sqlite()).store(forrst_server::Store::memory()).start().await.unwrap();
    let call = |caller| service.call(WHO_INLINE, &json!({})).caller(caller);
    assert!(call(Caller::new("root")).await.is_ok());
    let refusal = call(Caller::new("root").with_tenant("")).await.unwrap_err();
    assert_eq!(refusal.code, ErrorCode::Unauthorized);
}
