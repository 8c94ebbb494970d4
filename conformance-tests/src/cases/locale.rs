//! The locale extension.

use serde_json::{Value, json};

use crate::{
    case::{Check, cases},
    draft::Draft,
    exchange::entry,
    session::Session,
    shape::{LIST, NAME, TEXT, shape},
};

cases! {
    "locale/exact": ["LOCALE-001", "LOCALE-005"] => exact,
    "locale/search": ["LOCALE-002", "LOCALE-003"] => search,
    "locale/header": ["LOCALE-004"] => header,
    "locale/capabilities": ["LOCALE-006"] => capabilities,
}

const LOCALE: &str = "locale";

fn profile(session: &Session, options: Value) -> Check<Draft<'_>> {
    session.test_call_with(("profile", json!({})), LOCALE, options)
}

async fn exact(session: &Session) -> Check {
    for (language, greeting) in [("de", "Hallo"), ("en", "Hello")] {
        let options = json!({"language": language, "timezone": "Europe/Berlin", "currency": "EUR"});
        let answer = profile(session, options)?.send().await?;
        answer.require_fit("LOCALE-001", answer.returned().is(json!({"greeting": greeting})))?;
        let expected = json!({"language": language, "fallback_used": false});
        answer.require_fit("LOCALE-001", answer.data_of(LOCALE).is(expected))?;
        answer.require_fit(
            "LOCALE-005",
            answer.data_of(LOCALE).may_have("timezone currency", TEXT),
        )?;
    }
    Ok(())
}

async fn search(session: &Session) -> Check {
    for (language, fallback, greeting) in
        [("de-CH", vec!["en"], "Hallo"), ("fr", vec!["it", "de"], "Hallo"), ("fr", vec![], "Hello")]
    {
        let answer =
            profile(session, json!({"language": language, "fallback": fallback}))?.send().await?;
        answer.require_fit("LOCALE-002", answer.returned().is(json!({"greeting": greeting})))?;
        if language == "fr" {
            let used = if answer.json["result"]["greeting"] == "Hallo" { "de" } else { "en" };
            let expected = json!({"language": used, "fallback_used": true});
            answer.require_fit("LOCALE-003", answer.data_of(LOCALE).is(expected))?;
        }
    }
    Ok(())
}

async fn header(session: &Session) -> Check {
    let draft = profile(session, json!({"language": "en"}))?.header("accept-language", "de");
    let answer = draft.send().await?;
    answer.require_fit("LOCALE-004", answer.returned().is(json!({"greeting": "Hello"})))
}

async fn capabilities(session: &Session) -> Check {
    session.needs(LOCALE)?;
    let answer = session.call(forrst_core::system::CAPABILITIES.name(), json!({})).send().await?;
    let listed = entry(&answer.json["result"], LOCALE).unwrap_or(&Value::Null);
    let listed = shape("the extension's entry", listed).has("supported_languages", LIST);
    answer.require_fit("LOCALE-006", listed.has("default_language", NAME))
}
