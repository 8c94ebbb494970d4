//! The log as one flat JSON object a line.
//!
//! The JSON format of `tracing-subscriber` nests the fields of spans in a list, where a search for
//! an operation's id would have to know how deep each line was logged.

use std::{fmt, io::Write};

use serde_json::{Map, Value};
use tracing::{
    Event, Subscriber,
    field::{Field, Visit},
    span::{Attributes, Id, Record},
};
use tracing_subscriber::{Layer, fmt::MakeWriter, layer::Context, registry::LookupSpan};

pub(super) struct Lines<W>(pub(super) W);

#[derive(Default)]
struct Fields(Map<String, Value>);

impl<S, W> Layer<S> for Lines<W>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    W: for<'a> MakeWriter<'a> + 'static,
{
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        // Outside its span, the `name` of a step has to say what it names.
        if let Some(name) = fields.0.remove("name") {
            fields.0.insert(span.name().to_owned(), name);
        }
        span.extensions_mut().insert(fields);
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        if let Some(span) = context.span(id)
            && let Some(fields) = span.extensions_mut().get_mut::<Fields>()
        {
            values.record(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut line = Fields::default();
        for span in context.event_scope(event).into_iter().flat_map(|it| it.from_root()) {
            line.0
                .extend(span.extensions().get::<Fields>().into_iter().flat_map(|it| it.0.clone()));
        }
        event.record(&mut line);
        let (Fields(mut line), about) = (line, event.metadata());
        // A line that came through the `log` crate has its origin in fields.
        let target = line.remove("log.target").unwrap_or_else(|| about.target().into());
        line.retain(|name, _| !name.starts_with("log."));
        line.insert("timestamp".to_owned(), format!("{:.6}", jiff::Timestamp::now()).into());
        line.insert("level".to_owned(), about.level().as_str().into());
        line.insert("target".to_owned(), target);
        // A closed standard error is no reason not to serve.
        let _ = self.0.make_writer().write_all(format!("{}\n", Value::Object(line)).as_bytes());
    }
}

impl Fields {
    fn set(&mut self, field: &Field, value: impl Into<Value>) {
        self.0.insert(field.name().to_owned(), value.into());
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        self.set(field, format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.set(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.set(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.set(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.set(field, value);
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.set(
            field,
            u64::try_from(value).map_or_else(|_| value.to_string().into(), Value::from),
        );
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.set(field, value);
    }
}

#[cfg(test)]
mod tests {
    use forrst_server::{Function, Operation, Service, Store, Trace};
    use serde_json::json;
    use tracing_subscriber::{layer::SubscriberExt, util::SubscriberInitExt};

    use super::*;

    #[tokio::test]
    async fn a_line_within_a_step_names_the_step_and_its_attempt() {
        const SHIP: Function<(), String> = Function::new("orders.ship", "1.0.0");
        let file = tempfile::NamedTempFile::new().unwrap();
        let _log = tracing_subscriber::registry().with(Lines(file.reopen().unwrap())).set_default();
        let ship = async |op: Operation, ()| {
            op.step("pack", || async {
                tracing::warn!(parcels = 2, "packed");
                Ok(op.id().to_string())
            })
            .await
        };
        let service = Service::builder("orders").operation(SHIP, ship).store(Store::memory());
        let service = service.start().await.unwrap();
        let id = service.call(SHIP, &()).trace(Trace::new("abc", "def")).await.unwrap();

        let log = std::fs::read_to_string(file.path()).unwrap();
        let line: Value = log.lines().find(|it| it.contains("packed")).unwrap().parse().unwrap();
        let members = ["operation_id", "function", "attempt", "trace_id", "step", "parcels"];
        let expected = json!([id, "orders.ship", 1, "abc", "pack", 2]);
        assert_eq!(json!(members.map(|it| &line[it])), expected);
    }
}
