//! Verifying and reading callbacks.

use std::time::Duration;

use forrst_client::{CallbackError, CallbackVerifier, Error, Function, HeaderMap, Status};
use forrst_core::{Timestamp, callback::Secret};
use proptest::{collection::vec, prelude::*, sample::Index, test_runner::RngSeed};
use serde_json::{Value, json};

const SECRET: &str = "whsec_c2V2ZW4gZ3JlZW4gYm90dGxlcw==";
const STANDARD: [&str; 3] = ["webhook-id", "webhook-timestamp", "webhook-signature"];
const COUNT: Function<(), Vec<u32>> = Function::new("test.count", "1.0.0");

fn verifier() -> CallbackVerifier {
    CallbackVerifier::new(SECRET).unwrap()
}

fn body(mut callback: Value) -> Vec<u8> {
    callback["operation_id"] = "op_1".into();
    let protocol = json!({"name": "forrst", "version": "0.1.0"});
    json!({"protocol": protocol, "callback": callback}).to_string().into_bytes()
}

fn completed() -> Vec<u8> {
    body(json!({
        "status": "completed", "result": [1, 2],
        "original_request_id": "r1", "completed_at": "2024-01-15T10:31:23Z",
    }))
}

/// The headers of a server whose clock is `ahead` seconds ahead.
fn signed(secret: &str, ahead: i64, body: &[u8]) -> HeaderMap {
    let secret = Secret::new(secret).unwrap();
    let sent = (Timestamp::now().unix_millis() / 1000).saturating_add(ahead);
    let values = ["msg_1".into(), sent.to_string(), secret.sign_webhook("msg_1", sent, body)];
    let all = STANDARD.into_iter().zip(values).chain([("x-forrst-signature", secret.sign(body))]);
    all.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
}

fn without(mut headers: HeaderMap, names: &[&str]) -> HeaderMap {
    names.iter().for_each(|name| drop(headers.remove(*name)));
    headers
}

#[test]
fn a_signed_callback_gives_its_facts_and_its_typed_result() {
    let body = completed();
    let callback = verifier().verify(&signed(SECRET, 0, &body), &body).unwrap();
    assert_eq!(callback.operation_id().as_str(), "op_1");
    assert_eq!((callback.status(), callback.request_id()), (Status::Completed, Some("r1")));
    assert_eq!(callback.completed_at().unwrap().unix_millis(), 1_705_314_683_000);
    assert_eq!(callback.result(COUNT).unwrap(), [1, 2]);
    assert_eq!(callback.result_raw().unwrap().as_str(), "[1,2]");
}

#[test]
fn each_outcome_without_a_fitting_result_is_its_own_error() {
    let error = |callback| {
        let body = body(callback);
        verifier().verify(&signed(SECRET, 0, &body), &body).unwrap().result(COUNT).unwrap_err()
    };
    let failed = error(json!({"status": "failed", "errors": [{"code": "NO_INK", "message": "x"}]}));
    assert!(matches!(&failed, Error::Failed { errors, .. } if errors[0].code.as_str() == "NO_INK"));
    assert!(matches!(error(json!({"status": "cancelled"})), Error::Cancelled { .. }));
    assert!(matches!(error(json!({"status": "completed", "result": "x"})), Error::Decode { .. }));
    assert!(matches!(error(json!({"status": "pending"})), Error::Protocol { .. }));
}

#[test]
fn a_change_to_any_signed_part_is_refused() {
    let (verifier, body) = (verifier().allow_untimed(true), completed());
    let headers = signed(SECRET, 0, &body);
    let refused = |headers: &HeaderMap, body: &[u8]| {
        matches!(verifier.verify(headers, body), Err(CallbackError::Signature))
    };
    for at in 0..body.len() {
        let mut changed = body.clone();
        changed[at] ^= 1;
        assert!(refused(&headers, &changed), "byte {at}");
        assert!(refused(&without(headers.clone(), &STANDARD), &changed), "byte {at}");
    }
    // `X-Forrst-Signature` still holds in each of these, and must not count.
    for (name, value) in STANDARD.into_iter().zip(["msg_2", "1", "v1,"]) {
        let mut changed = headers.clone();
        changed.insert(name, value.parse().unwrap());
        assert!(refused(&changed, &body), "{name}");
    }
}

#[test]
fn the_tolerance_is_five_minutes_in_both_directions_unless_set() {
    let body = completed();
    let verify = |verifier: CallbackVerifier, ahead| {
        verifier.verify(&signed(SECRET, ahead, &body), &body).map(drop)
    };
    for ahead in [-240, 300] {
        verify(verifier(), ahead).unwrap();
    }
    for ahead in [-301, 360, i64::MIN, i64::MAX] {
        let refusal = verify(verifier().allow_untimed(true), ahead);
        assert!(matches!(refusal, Err(CallbackError::Timestamp { .. })), "{ahead}: {refusal:?}");
    }
    verify(verifier().tolerance(Duration::from_secs(3600)), -3000).unwrap();
    verify(verifier().tolerance(Duration::from_secs(10)), -11).unwrap_err();
}

#[test]
fn stripping_headers_is_no_way_round_the_tolerance() {
    let body = completed();
    let old = signed(SECRET, -3600, &body);
    let bare = verifier().verify(&without(old.clone(), &STANDARD), &body);
    assert!(matches!(bare, Err(CallbackError::Untimed)), "{bare:?}");
    for stripped in [&STANDARD[..1], &STANDARD[1..2], &STANDARD[2..], &STANDARD[1..]] {
        let refusal = verifier().allow_untimed(true).verify(&without(old.clone(), stripped), &body);
        assert!(
            matches!(refusal, Err(CallbackError::Header { name, .. }) if stripped.contains(&name))
        );
    }
}

#[test]
fn opting_in_accepts_the_forrst_signature_alone_but_never_an_unsigned_request() {
    let (verifier, body) = (verifier().allow_untimed(true), completed());
    let headers = without(signed(SECRET, 0, &body), &STANDARD);
    assert_eq!(verifier.verify(&headers, &body).unwrap().result(COUNT).unwrap(), [1, 2]);
    assert!(matches!(verifier.verify(&HeaderMap::new(), &body), Err(CallbackError::Header { .. })));
}

#[test]
fn every_listed_secret_is_accepted_and_no_other() {
    let (verifier, body) = (verifier().secret("the old one").unwrap(), completed());
    let passes = |secret| verifier.verify(&signed(secret, 0, &body), &body).is_ok();
    assert_eq!([SECRET, "the old one", "another"].map(passes), [true, true, false]);
    assert!(!format!("{verifier:?}").contains("the old one"));
}

#[test]
fn a_secret_without_a_key_is_refused() {
    for secret in ["", " ", "whsec_", "whsec_!"] {
        assert!(matches!(CallbackVerifier::new(secret), Err(Error::Invalid { .. })), "{secret:?}");
        assert!(verifier().secret(secret).is_err(), "{secret:?}");
    }
}

#[test]
fn a_malformed_header_or_body_is_named() {
    for value in [&b"yesterday"[..], b"", b"99999999999999999999", b"\xff"] {
        let mut headers = signed(SECRET, 0, b"{}");
        headers.insert("webhook-timestamp", value.try_into().unwrap());
        let refusal = verifier().verify(&headers, b"{}").unwrap_err();
        assert!(refusal.to_string().contains("webhook-timestamp"), "{refusal}");
    }
    for body in [&b""[..], b"{}", b"\xff", br#"{"callback": {"status": "completed"}}"#] {
        let refusal = verifier().verify(&signed(SECRET, 0, body), body);
        assert!(matches!(refusal, Err(CallbackError::Body { .. })), "{refusal:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
            cases: 512,
            rng_seed: RngSeed::Fixed(10),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

    #[test]
    fn a_damaged_header_never_panics_and_never_vouches_for_another_body(
        untimed: bool,
        edits in vec((any::<Index>(), any::<Index>(), 0..70_usize, "[-+,.=/ v019a-fé]{0,22}"), 0..3),
    ) {
        let (body, verifier) = (completed(), verifier().allow_untimed(untimed));
        let mut headers = without(signed(SECRET, 0, &body), if untimed { &STANDARD } else { &[] });
        prop_assert!(verifier.verify(&headers, &body).is_ok());
        for (which, at, removed, inserted) in edits {
            let which = which.index(headers.len());
            let value = headers.values_mut().nth(which).unwrap();
            let mut bytes = value.as_bytes().to_vec();
            let at = at.index(bytes.len() + 1);
            bytes.splice(at..bytes.len().min(at + removed), inserted.into_bytes());
            *value = bytes.try_into().unwrap();
        }
        let other = verifier.verify(&headers, &[&body[..], b" "].concat());
        let refused = matches!(other, Err(CallbackError::Signature | CallbackError::Header { .. }));
        prop_assert!(refused);
    }
}
