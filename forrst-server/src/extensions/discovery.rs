//! The discovery extension, and the system functions that it repeats: `capabilities` and `describe`.

use std::sync::Arc;

use forrst_core::{
    Function, Protocol, Version,
    extension::{self, Extension as Known, Spelling},
    operations,
    system::{
        CAPABILITIES, Capabilities, DESCRIBE, DescribeArguments, Description, ExtensionSupport,
        Schemas, Served,
    },
};
use schemars::JsonSchema;
use serde::{Deserialize, de::IgnoredAny};

use super::{locale, rate_limit};
use crate::{
    functions::{Call, DiscoveryDocument, Entry, Exempt, Form},
    model::{Error, invalid},
    pipeline::{Effect, Extension, Functions, Host, Name},
};

const DISCOVERY_CAPABILITIES: Function<(), serde_json::Value> =
    Function::new("urn:cline:forrst:ext:discovery:fn:capabilities", "1.0.0");

const DISCOVER: Function<Selection, DiscoveryDocument> =
    Function::new("urn:cline:forrst:ext:discovery:fn:describe", "1.0.0")
        .with_description("Describes the service's functions");

pub(super) struct Discovery;

impl Extension for Discovery {
    type Options = IgnoredAny;

    const NAME: Name = Name::Protocol(extension::Extension::Discovery);

    fn functions(&self, functions: &mut Functions) {
        functions.add(CAPABILITIES, Effect::Reads, capabilities);
        functions.add(DISCOVERY_CAPABILITIES, Effect::Reads, discovery_capabilities);
        functions.add(DESCRIBE, Effect::Reads, describe);
        functions.with_form(DISCOVER, discover, |_| Form::Bare);
    }
}

/// The functions to describe.
#[derive(Deserialize, JsonSchema)]
struct Selection {
    /// Describes this function only.
    function: Option<String>,
    /// Describes this version of it only.
    version: Option<Version>,
}

async fn discover(call: Call<Arc<Host>>, asked: Selection) -> Result<DiscoveryDocument, Error> {
    let registry = call.state.registry.seen_by(&call.facts.scope);
    let entries = match (&asked.function, &asked.version) {
        (Some(name), version) => registry.select(name, version.as_ref())?,
        (None, None) => Vec::from_iter(registry.entries().into_iter().filter(|it| !it.built_in)),
        (None, Some(_)) => {
            let error = invalid("/call/arguments", "/version", "it needs `function` beside it");
            return Err(Error::from_object(error));
        }
    };
    Ok(DiscoveryDocument::of(entries, &call.state.settings))
}

async fn capabilities(call: Call<Arc<Host>>, _: ()) -> Result<Capabilities, Error> {
    let (host, limits) = (&call.state, &call.state.settings.limits);
    let mut answer = Capabilities::default();
    answer.service = host.settings.name.clone();
    answer.protocol_versions = vec![Protocol::CURRENT.version.into_owned()];
    answer.extensions = host.served.iter().map(|it| served(host, *it)).collect();
    let registry = host.registry.seen_by(&call.facts.scope);
    answer.rate_limits = rate_limit::policies(registry);
    let own = registry.entries().into_iter().filter(|entry| !entry.built_in);
    answer.functions = own.map(|entry| entry.name.clone()).collect();
    answer.functions.dedup();
    let limits = [
        ("max_request_bytes", limits.request_bytes),
        ("max_nesting", limits.nesting),
        ("max_request_id_bytes", limits.request_id_bytes),
        ("max_result_bytes", limits.result_bytes),
        ("max_response_bytes", limits.record_bytes.max(limits.result_bytes.saturating_mul(2))),
        ("max_message_bytes", limits.message_bytes),
        ("max_unread_messages", limits.unread_messages),
        ("max_unfinished_operations", limits.unfinished_per_caller),
        ("max_idempotency_ttl_seconds", limits.key_ttl.as_secs() as usize),
        ("retention_seconds", host.settings.retention.as_secs() as usize),
    ];
    answer.limits = limits.into_iter().map(|(name, it)| (name.to_owned(), it.into())).collect();
    Ok(answer)
}

fn served(host: &Host, name: Name) -> Served {
    let mut it = Served::new(name.urn(Spelling::Forrst));
    match name {
        Name::Vendor(operations::URN) => it.features.push(operations::ATOMIC_KEYS.to_owned()),
        Name::Protocol(Known::Locale) => locale::announce(&host.registry, &mut it),
        Name::Protocol(Known::Webhook) => {
            it.public_key = host.engine.as_ref().and_then(|it| it.webhook_key())
        }
        _ => {}
    }
    it
}

/// Whether a call of that function may declare the extension, and not be told that it does not apply.
fn takes(entry: &Entry, name: Name) -> bool {
    match name {
        Name::Protocol(
            it
            @ (Known::Caching | Known::DryRun | Known::Query | Known::Replay | Known::Simulation),
        ) => entry.offers.contains(&it),
        Name::Protocol(Known::Stream | Known::Webhook) | Name::Vendor(extension::SUBMIT_URN) => {
            entry.runnable.is_some()
        }
        Name::Protocol(Known::AtomicLock) => entry.exempt != Exempt::WindowsAndRateLimits,
        _ => true,
    }
}

async fn discovery_capabilities(call: Call<Arc<Host>>, _: ()) -> Result<serde_json::Value, Error> {
    let mut capabilities = capabilities(call, ()).await?;
    capabilities.extensions.iter_mut().for_each(|it| it.version = Some("1.0.0".into()));
    let mut answer = serde_json::to_value(capabilities)?;
    if let Some(versions) = answer.as_object_mut().and_then(|it| it.remove("protocol_versions")) {
        answer["protocolVersions"] = versions;
    }
    Ok(answer)
}

async fn describe(
    call: Call<Arc<Host>>,
    arguments: DescribeArguments,
) -> Result<Description, Error> {
    let (registry, name) = (call.state.registry.seen_by(&call.facts.scope), &arguments.function);
    let entries = registry.select(name, arguments.version.as_ref())?;
    let version = |entry: &Entry| {
        let (mut described, mut support) = (entry.described.clone(), ExtensionSupport::default());
        let taken = call.state.served.iter().filter(|it| takes(entry, **it));
        support.supported = taken.map(|it| it.urn(Spelling::Forrst).to_owned()).collect();
        described.extensions = Some(support);
        described.operation = Some(entry.runnable.is_some());
        if arguments.include_schema != Some(false) {
            let mut schemas = Schemas::default();
            schemas.arguments = entry.arguments_schema().clone().into();
            schemas.returns = entry.returns.clone().into();
            described.schema = Some(schemas);
        }
        described
    };
    let mut answer = Description::default();
    answer.function = name.clone();
    answer.description = entries.iter().rev().find_map(|entry| entry.description.clone());
    answer.versions = entries.into_iter().map(version).collect();
    answer.recommended_version = registry.find(name, None).ok().map(|entry| entry.version.clone());
    Ok(answer)
}
