//! The functions that show the extensions which an author has to turn on.

use std::time::Duration;

use forrst_core::{
    Function, Timestamp,
    query::{Document, Identifier, Resource, SELF},
};
use forrst_server::{
    Builder, Caching, Call, Deprecation, Error, QueryRules, Quota, QuotaPeriod, RateLimit,
    Redaction,
};
use schemars::JsonSchema;
use serde::Serialize;
use serde_json::json;

const LEGACY: Function<(), ()> = Function::new("conformance.legacy", "1.0.0")
    .with_description("Returns null, and is deprecated");
const LIMITED: Function<(), ()> = Function::new("conformance.limited", "1.0.0")
    .with_description("Returns null, 5 times a minute for each caller");
const METERED: Function<(), ()> = Function::new("conformance.metered", "1.0.0")
    .with_description("Returns null, 3 times a day for each caller");
const PROFILE: Function<(), Profile> = Function::new("conformance.profile", "1.0.0")
    .with_description("Returns a greeting in English or German, an address and a password");
const ITEMS: Function<(), Document> =
    Function::new("conformance.items", "1.0.0").with_description("Runs a query on 100 items");
const GROUPS: Function<(), Document> = Function::new("conformance.groups", "1.0.0")
    .with_description("Runs a query on 10 groups of ten items");

const ATTRIBUTES: [&str; 2] = ["number", "name"];

pub(super) fn register<S: Clone + Send + Sync + 'static>(builder: Builder<S>) -> Builder<S> {
    let nothing = async |_, ()| Ok(());
    let warning =
        Deprecation::function("This function shows a warning, and will stay all the same");
    let rules =
        QueryRules::new().filters(SELF, ATTRIBUTES).sorts(ATTRIBUTES).fields(SELF, ATTRIBUTES);
    let related = rules.clone().relationships(["items"]);
    builder
        .function(LEGACY, nothing)
        .deprecate(LEGACY, warning.sunset("2099-01-01").replaced_by("conformance.echo"))
        .function(LIMITED, nothing)
        .rate_limit(LIMITED, RateLimit::per_user(5, Duration::from_secs(60)))
        .function(METERED, nothing)
        .quota(METERED, Quota::requests("conformance.metered", 3, QuotaPeriod::Day))
        .function(PROFILE, profile)
        .caching(PROFILE, Caching::new().max_age(Duration::from_secs(60)))
        .languages(PROFILE, ["en", "de"])
        .redact(PROFILE, Redaction::new().never_show(["password"]))
        .function(ITEMS, async |call, ()| call.query()?.run(&items(), &[]))
        .query(ITEMS, rules)
        .function(GROUPS, async |call, ()| call.query()?.run(&groups(), &items()))
        .query(GROUPS, related.filters("items", ATTRIBUTES).fields("items", ATTRIBUTES))
}

#[derive(Serialize, JsonSchema)]
struct Profile {
    greeting: &'static str,
    email: &'static str,
    password: &'static str,
}

async fn profile<S>(call: Call<S>, (): ()) -> Result<Profile, Error> {
    // The first moment of 2024.
    call.set_last_modified(Timestamp::from_unix_millis(1_704_067_200_000));
    let greeting =
        if call.locale().is_some_and(|it| it.language == "de") { "Hallo" } else { "Hello" };
    Ok(Profile { greeting, email: "alice@example.com", password: "correct horse" })
}

fn numbered(kind: &str, number: u32) -> Resource {
    Resource::new(kind, number, json!({"number": number, "name": format!("{kind} {number}")}))
}

fn items() -> Vec<Resource> {
    (1..=100).map(|number| numbered("item", number)).collect()
}

fn groups() -> Vec<Resource> {
    let members = |last: u32| (last - 9..=last).map(|id| Identifier::new("item", id)).collect();
    (1..=10)
        .map(|number| numbered("group", number).to_many("items", members(number * 10)))
        .collect()
}
