//! What is read in the form that we send is written back unchanged.

use forrst_core::{
    ErrorObject, Record, Request, Response, Timestamp, Version, WireDuration,
    callback::CallbackBody, extension, system,
};
use proptest::prelude::*;

use crate::{documents, read, seeded, written};

macro_rules! round_trips {
    ($($test:ident: $type:ty = $documents:ident,)*) => {
        proptest! {
            #![proptest_config(seeded(64))]
            $(
                #[test]
                fn $test(document in documents::$documents()) {
                    let value: $type = read(&document);
                    prop_assert_eq!(&written(&value), &document);
                    prop_assert_eq!(serde_json::from_value::<$type>(document)?, value);
                }
            )*
        }
    };
}

round_trips! {
    an_error_round_trips: ErrorObject = error,
    a_duration_round_trips: WireDuration = duration,
    a_version_round_trips: Version = version,
    a_timestamp_round_trips: Timestamp = timestamp,
    a_record_round_trips: Record = record,
    a_callback_round_trips: CallbackBody = callback,
    async_options_round_trip: extension::AsyncOptions = async_options,
    an_acceptance_round_trips: extension::Acceptance = acceptance,
    a_cancellation_round_trips: extension::Cancellation = cancellation,
    list_arguments_round_trip: extension::ListArguments = list_arguments,
    a_page_round_trips: extension::Page = page,
    idempotency_options_round_trip: extension::IdempotencyOptions = idempotency_options,
    idempotency_data_round_trips: extension::IdempotencyData = idempotency_data,
    deadline_options_round_trip: extension::DeadlineOptions = deadline_options,
    deadline_data_round_trips: extension::DeadlineData = deadline_data,
    priority_options_round_trip: extension::PriorityOptions = priority_options,
    priority_data_round_trips: extension::PriorityData = priority_data,
    a_trace_round_trips: extension::Trace = trace,
    tracing_data_round_trips: extension::TracingData = tracing_data,
    retry_data_round_trips: extension::RetryData = retry_data,
    health_round_trips: system::Health = health,
    capabilities_round_trip: system::Capabilities = capabilities,
    a_description_round_trips: system::Description = description,
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_request_round_trips_in_any_spacing(document in documents::request()) {
        for text in [format!("{document}"), format!(" {document:#}\r\n")] {
            prop_assert_eq!(&written(&Request::parse(text.as_bytes())?), &document);
        }
    }

    #[test]
    fn a_response_round_trips_in_any_spacing(document in documents::response()) {
        for text in [format!("{document}"), format!(" {document:#}\r\n")] {
            prop_assert_eq!(&written(&Response::parse(text.as_bytes())?), &document);
        }
    }

    #[test]
    fn a_failed_record_survives_its_error_form(document in documents::failed_record()) {
        let record: Record = read(&document);
        let sent: ErrorObject = serde_json::from_slice(&serde_json::to_vec(&record.to_failure())?)?;
        let received = Record::from_failure(&record.operation_id, &[sent]);
        prop_assert_eq!(written(&received), document);
    }
}

#[test]
fn arguments_and_results_keep_their_exact_text() {
    let exact = r#"{"z": 123456789012345678901234567890, "a": [1.10, 1e999, "\u0041\ud800"]}"#;
    let head = r#"{"protocol":{"name":"forrst","version":"0.1.0"},"id":"r1""#;

    let sent = format!(r#"{head},"call":{{"function":"a.b","arguments":{exact}}}}}"#);
    assert_eq!(serde_json::to_string(&Request::parse(sent.as_bytes()).unwrap()).unwrap(), sent);

    let sent = format!(r#"{head},"result":{exact}}}"#);
    assert_eq!(serde_json::to_string(&Response::parse(sent.as_bytes()).unwrap()).unwrap(), sent);

    let sent = format!(r#"{{"operation_id":"op","status":"completed","result":{exact}}}"#);
    let record: Record = serde_json::from_str(&sent).unwrap();
    assert_eq!(serde_json::to_string(&record).unwrap(), sent);
}
