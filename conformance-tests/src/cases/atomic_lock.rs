//! The atomic-lock extension.

use futures_util::future::{try_join, try_join_all};
use serde_json::{Value, json};

use crate::{
    case::{Check, cases, skip},
    draft::Draft,
    exchange::Exchange,
    extension::seconds,
    session::{Session, unique},
    shape::{COUNT, NAME, SPAN, TIME},
};

cases! {
    "atomic-lock/acquired": ["LOCK-001", "LOCK-002"] => acquired,
    "atomic-lock/held": ["LOCK-003", "LOCK-004"] => held,
    "atomic-lock/race": ["LOCK-005"] => race,
    "atomic-lock/auto-release": ["LOCK-006"] => auto_release,
    "atomic-lock/ttl": ["LOCK-007"] => ttl,
    "atomic-lock/scopes": ["LOCK-008"] => scopes,
    "atomic-lock/block": ["LOCK-009"] => block,
    "atomic-lock/block-in-vain": ["LOCK-010"] => block_in_vain,
    "atomic-lock/release": ["LOCK-011", "LOCK-012"] => release,
    "atomic-lock/not-held": ["LOCK-013"] => not_held,
    "atomic-lock/force-release": ["LOCK-014"] => force_release,
    "atomic-lock/status": ["LOCK-015"] => status,
}

const LOCK: &str = "atomic-lock";
const HELD: &str = "LOCK_ACQUISITION_FAILED";

/// A key that no other case has. It names a counter too.
struct Lock<'a> {
    session: &'a Session,
    key: String,
}

impl<'a> Lock<'a> {
    fn new(session: &'a Session) -> Self {
        Self { session, key: unique("key") }
    }

    fn on(&self, call: (&str, Value), mut options: Value) -> Check<Draft<'a>> {
        options["key"] = self.key.as_str().into();
        if options["ttl"].is_null() {
            options["ttl"] = seconds(120);
        }
        self.session.test_call_with(call, LOCK, options)
    }

    async fn count(&self, options: Value) -> Check<Exchange<'a>> {
        self.on(("count", json!({"name": self.key})), options)?.send().await
    }

    /// Takes it for the owner `first`, and keeps it.
    async fn keep(&self, mut options: Value) -> Check<Exchange<'a>> {
        (options["auto_release"], options["owner"]) = (false.into(), "first".into());
        let answer = self.count(options).await?;
        answer.require_result("LOCK-001")?;
        Ok(answer)
    }

    /// Keeps it, and learns its full key from a refusal.
    async fn keep_and_name(&self) -> Check<Value> {
        self.keep(json!({})).await?;
        let refusal = self.count(json!({})).await?;
        Ok(refusal.require_error("LOCK-003", HELD)?["details"]["full_key"].clone())
    }

    async fn ask(&self, function: &str, arguments: Value) -> Check<Exchange<'a>> {
        self.session.needs(LOCK)?;
        let function = format!("urn:cline:forrst:ext:atomic-lock:fn:{function}");
        self.session.call(&function, arguments).send().await
    }

    async fn require_free(&self, requirement: &'static str) -> Check {
        self.count(json!({})).await?.require_result(requirement).map(drop)
    }
}

async fn acquired(session: &Session) -> Check {
    let (lock, mut owners) = (Lock::new(session), Vec::new());
    for (options, scope) in [(json!({}), "function"), (json!({"scope": "global"}), "global")] {
        let answer = lock.count(options).await?;
        answer.require_result("LOCK-001")?;
        let expected = json!({"key": lock.key, "acquired": true, "scope": scope});
        let data = answer.data_of(LOCK).is(expected).has("owner", NAME).has("expires_at", TIME);
        answer.require_fit("LOCK-001", data)?;
        let owner = answer.data(LOCK)["owner"].as_str().unwrap_or_default().to_owned();
        let form = owner.replace(|it: char| it.is_ascii_hexdigit(), "0");
        let is_new = form == "00000000-0000-0000-0000-000000000000" && !owners.contains(&owner);
        answer.require("LOCK-002", is_new, "a new UUID as the owner")?;
        owners.push(owner);
    }
    let answer = lock.count(json!({"owner": "given"})).await?;
    answer.require_fit("LOCK-002", answer.data_of(LOCK).is(json!({"owner": "given"})))
}

async fn held(session: &Session) -> Check {
    let lock = Lock::new(session);
    lock.keep(json!({})).await?;
    let answer = lock.count(json!({})).await?;
    let full_key = answer.require_error("LOCK-003", HELD)?["details"]["full_key"].as_str();
    let expected = format!("lock:conformance.count:{}", lock.key);
    let is_named = full_key.is_some_and(|it| it.trim_start_matches("forrst_") == expected);
    answer.require("LOCK-004", is_named, format!("{expected} as details.full_key"))?;
    answer.require_fit(
        "LOCK-004",
        answer.details().is(json!({"key": lock.key, "scope": "function"})),
    )?;
    answer.require_fit(
        "LOCK-004",
        answer.data_of(LOCK).is(json!({"key": lock.key, "acquired": false})),
    )?;
    let later = session.test_call("count", json!({"name": lock.key}))?.send().await?;
    later.require_value("LOCK-003", json!(2))
}

async fn race(session: &Session) -> Check {
    let lock = Lock::new(session);
    let answers =
        try_join_all([(); 8].map(|()| lock.count(json!({"auto_release": false})))).await?;
    let winners = answers.iter().filter(|it| it.errors().is_empty()).count();
    answers[0].require(
        "LOCK-005",
        winners == 1,
        format!("one of 8 calls to get the lock, and not {winners}"),
    )
}

async fn auto_release(session: &Session) -> Check {
    let lock = Lock::new(session);
    lock.count(json!({})).await?.require_result("LOCK-001")?;
    lock.require_free("LOCK-006").await?;
    let fail = json!({"fail": {"code": "CONFORMANCE_FAILURE", "message": "as it was asked to"}});
    lock.on(("work", fail), json!({}))?
        .send()
        .await?
        .require_error("LOCK-001", "CONFORMANCE_FAILURE")?;
    let next = lock.on(("work", json!({})), json!({}))?.send().await?;
    next.require_result("LOCK-006").map(drop)
}

async fn ttl(session: &Session) -> Check {
    let lock = Lock::new(session);
    lock.keep(json!({"ttl": seconds(1)})).await?;
    let draft = lock.on(("count", json!({"name": lock.key})), json!({}))?;
    draft.send_until(|it| !it.has_error(HELD)).await?.require_result("LOCK-007").map(drop)
}

async fn scopes(session: &Session) -> Check {
    for scope in ["function", "global"] {
        let lock = Lock::new(session);
        lock.keep(json!({"scope": scope})).await?;
        let other = lock.on(("echo", json!({})), json!({"scope": scope}))?.send().await?;
        match scope {
            "global" => other.require_error("LOCK-008", HELD)?,
            _ => other.require_result("LOCK-008")?,
        };
    }
    Ok(())
}

async fn block(session: &Session) -> Check {
    let lock = Lock::new(session);
    let key = lock.keep_and_name().await?;
    let freeing = async {
        // The other call should be waiting by then. If it is not, it finds the lock free.
        tokio::time::sleep(std::time::Duration::from_millis(700)).await;
        lock.ask("release", json!({"key": key, "owner": "first"})).await
    };
    let (waited, freed) = try_join(lock.count(json!({"block": seconds(20)})), freeing).await?;
    freed.require_result("LOCK-011")?;
    waited.require_value("LOCK-009", json!(2))
}

async fn block_in_vain(session: &Session) -> Check {
    let lock = Lock::new(session);
    lock.keep(json!({})).await?;
    let answer = lock.count(json!({"block": seconds(1)})).await?;
    answer.require_error("LOCK-010", "LOCK_TIMEOUT")?;
    answer.require("LOCK-010", answer.elapsed.as_millis() >= 900, "a wait of a second")?;
    answer
        .require_fit("LOCK-010", answer.details().is(json!({"key": lock.key})).has("waited", SPAN))
}

async fn release(session: &Session) -> Check {
    let lock = Lock::new(session);
    let key = lock.keep_and_name().await?;
    let refusal = lock.ask("release", json!({"key": key, "owner": "second"})).await?;
    refusal.require_error("LOCK-012", "LOCK_OWNERSHIP_MISMATCH")?;
    lock.count(json!({})).await?.require_error("LOCK-012", HELD)?;
    let answer = lock.ask("release", json!({"key": key, "owner": "first"})).await?;
    answer.require_fit("LOCK-011", answer.returned().is(json!({"released": true, "key": key})))?;
    lock.require_free("LOCK-011").await
}

async fn not_held(session: &Session) -> Check {
    let lock = Lock::new(session);
    let key = format!("lock:{}", lock.key);
    let answer = lock.ask("release", json!({"key": key, "owner": "first"})).await?;
    answer.require_error("LOCK-013", "LOCK_NOT_FOUND")?;
    let answer = lock.ask("force-release", json!({"key": key})).await?;
    if answer.has_error("FORBIDDEN") {
        session.note_gap("LOCK-013", "this caller may not force a release");
        return Ok(());
    }
    answer.require_error("LOCK-013", "LOCK_NOT_FOUND").map(drop)
}

async fn force_release(session: &Session) -> Check {
    let lock = Lock::new(session);
    let key = lock.keep_and_name().await?;
    let answer = lock.ask("force-release", json!({"key": key})).await?;
    if answer.has_error("FORBIDDEN") {
        return skip("this caller may not force a release");
    }
    let expected = json!({"released": true, "forced": true, "key": key});
    answer.require_fit("LOCK-014", answer.returned().is(expected))?;
    lock.require_free("LOCK-014").await
}

async fn status(session: &Session) -> Check {
    let lock = Lock::new(session);
    let key = lock.keep_and_name().await?;
    let answer = lock.ask("status", json!({"key": key})).await?;
    let result = answer.returned().is(json!({"key": key, "locked": true, "owner": "first"}));
    answer.require_fit(
        "LOCK-015",
        result.has("acquired_at expires_at", TIME).has("ttl_remaining", COUNT),
    )?;
    let key = format!("lock:{}", lock.key);
    let answer = lock.ask("status", json!({"key": key})).await?;
    answer.require_fit("LOCK-015", answer.returned().is(json!({"key": key, "locked": false})))
}
