//! The export of traces over OTLP, which the standard `OTEL_` variables turn on and set up.

use opentelemetry::global;
use opentelemetry_otlp::SpanExporter;
use opentelemetry_sdk::{Resource, trace::SdkTracerProvider};
use tokio::task::spawn_blocking;
use url::Url;

pub(crate) struct Traces(SdkTracerProvider);

impl Traces {
    /// Sets the process's tracer provider, if the variables ask for one.
    ///
    /// A platform may set them for all its programs, so one that cannot be obeyed does not stop the server.
    pub(crate) fn install() -> Option<Self> {
        let exporter = exporter()
            .inspect_err(|why| tracing::warn!("traces are not exported: {why}"))
            .ok()??;
        let provider =
            SdkTracerProvider::builder().with_resource(resource()).with_batch_exporter(exporter);
        let provider = provider.build();
        global::set_tracer_provider(provider.clone());
        tracing::info!("traces are exported over OTLP");
        Some(Self(provider))
    }

    /// Sends the spans that are left. It waits at most 5 s for the receiver.
    pub(crate) async fn flush(self) {
        if let Ok(Err(error)) = spawn_blocking(move || self.0.shutdown()).await {
            tracing::warn!(%error, "the last spans could not be exported");
        }
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|it| it.trim().to_owned()).filter(|it| !it.is_empty())
}

/// The name and the value of the exporter's setting for traces, or else of that for all signals.
fn setting(suffix: &str) -> Option<(String, String)> {
    let names = ["TRACES_", ""].map(|signal| format!("OTEL_EXPORTER_OTLP_{signal}{suffix}"));
    names.into_iter().find_map(|name| variable(&name).map(|value| (name, value)))
}

fn exporter() -> Result<Option<SpanExporter>, String> {
    let endpoint = setting("ENDPOINT");
    let is_wanted = match variable("OTEL_TRACES_EXPORTER").map(|it| it.to_lowercase()) {
        _ if variable("OTEL_SDK_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("true")) => {
            false
        }
        None => endpoint.is_some(),
        Some(names) if names == "none" => false,
        Some(names) if names.split(',').any(|it| it.trim() == "otlp") => true,
        Some(names) => return Err(format!("OTEL_TRACES_EXPORTER is {names}; set it to otlp")),
    };
    if !is_wanted {
        return Ok(None);
    }
    if let Some((name, protocol)) = setting("PROTOCOL")
        && !protocol.eq_ignore_ascii_case("http/protobuf")
    {
        return Err(format!(
            "{name} is {protocol}; set it to http/protobuf, whose port is usually 4318"
        ));
    }
    if let Some((name, url)) = endpoint
        && !Url::parse(&url).is_ok_and(|it| matches!(it.scheme(), "http" | "https"))
    {
        return Err(format!("{name} is not a URL such as http://localhost:4318"));
    }
    SpanExporter::builder().with_http().build().map(Some).map_err(|why| why.to_string())
}

/// What the variables say of this process, under the name `forrst` unless they give another.
fn resource() -> Resource {
    let stated = Resource::builder().build();
    let name = stated.get(&"service.name".into());
    match name.is_none_or(|it| it.as_str().starts_with("unknown_service")) {
        true => Resource::builder().with_service_name("forrst").build(),
        false => stated,
    }
}
