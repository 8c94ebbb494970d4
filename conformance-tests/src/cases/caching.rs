//! The caching extension.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases},
    draft::Draft,
    session::Session,
    shape::{Form, SPAN, TIME},
};

cases! {
    "caching/tag": ["CACHE-001", "CACHE-002"] => tag,
    "caching/miss": ["CACHE-003", "CACHE-004"] => miss,
    "caching/other-result": ["CACHE-005"] => other_result,
}

const CACHING: &str = "caching";
const TAG: Form = Form("a tag in quotes", |it| {
    let inner = it.as_str().and_then(|it| it.trim_start_matches("W/").strip_prefix('"'));
    inner.is_some_and(|it| it.ends_with('"'))
});

fn profile(session: &Session, options: Value) -> Check<Draft<'_>> {
    session.test_call_with(("profile", json!({})), CACHING, options)
}

async fn tag(session: &Session) -> Check {
    let first = profile(session, json!({}))?.send().await?;
    first.require_fit("CACHE-001", first.returned().is(json!({"greeting": "Hello"})))?;
    let data = first.data_of(CACHING).has("etag", TAG);
    first
        .require_fit("CACHE-001", data.may_have("max_age", SPAN).may_have("last_modified", TIME))?;
    let etag = &first.data(CACHING)["etag"];
    let again = profile(session, json!({"if_none_match": etag}))?.send().await?;
    again.require_value("CACHE-002", Value::Null)?;
    again.require("CACHE-002", again.status == 200, "status 200")?;
    again.require_fit("CACHE-002", again.data_of(CACHING).is(json!({"cache_status": "hit"})))
}

async fn miss(session: &Session) -> Check {
    let long_ago = json!({"if_modified_since": "1990-01-01T00:00:00Z"});
    for options in [json!({"if_none_match": "\"another\""}), long_ago] {
        let answer = profile(session, options)?.send().await?;
        answer.require_fit("CACHE-003", answer.returned().is(json!({"greeting": "Hello"})))?;
        answer.require_fit("CACHE-003", answer.data_of(CACHING).has("etag", TAG))?;
        answer.require_fit(
            "CACHE-004",
            answer.data_of(CACHING).is(json!({"cache_status": "miss"})),
        )?;
    }
    Ok(())
}

async fn other_result(session: &Session) -> Check {
    let english = profile(session, json!({}))?.send().await?;
    session.needs("locale")?;
    let german =
        profile(session, json!({}))?.with("locale", json!({"language": "de"})).send().await?;
    let holds = english.result() == german.result()
        || english.data(CACHING)["etag"] != german.data(CACHING)["etag"];
    german.require("CACHE-005", holds, "another tag than that of the English result")
}
