//! Typed extensions, against servers that lack them or answer in other forms.

use std::time::Duration;

use forrst_client::{
    Error,
    extension::{DeprecationData, LockOptions, RateLimitData, SimulationOptions},
};
use serde_json::json;

use crate::mock::*;

#[tokio::test]
async fn what_must_not_be_ignored_goes_only_to_a_server_that_lists_it() {
    let mock = Mock::script([released()]);
    let client = mock.client();
    let refusals = [
        client.call(WORK, &()).dry_run().await.unwrap_err(),
        client.call(WORK, &()).with(SimulationOptions::default()).await.unwrap_err(),
        client
            .start(WORK, &())
            .with(LockOptions::new("k", Duration::from_secs(9)))
            .await
            .unwrap_err(),
    ];
    for (refusal, name) in refusals.iter().zip(["dry-run", "simulation", "atomic-lock"]) {
        assert!(
            matches!(refusal, Error::Invalid { .. }) && refusal.to_string().contains(name),
            "{refusal}"
        );
    }
    assert_eq!(mock.functions(), [CAPABILITIES]);
}

#[tokio::test]
async fn a_deprecation_and_a_rate_limit_are_read_from_meta_too() {
    let meta = json!({
        "deprecated": {"reason": "Use 2.0.0", "sunset": "2030-01-01"},
        "rate_limit": {"limit": 10, "used": 4, "remaining": 6},
    });
    let mock = Mock::script([envelope(200, json!({"result": 7, "meta": meta}))]);
    let answer = mock.client().call(WORK, &()).answer().await;
    let warning = answer.data::<DeprecationData>().unwrap().warnings.remove(0);
    assert_eq!(
        (&*warning.message, warning.sunset_date.as_deref()),
        ("Use 2.0.0", Some("2030-01-01"))
    );
    assert_eq!(answer.data::<RateLimitData>().unwrap().usage.unwrap().remaining, 6);
    assert_eq!(answer.result().unwrap(), 7);
}
