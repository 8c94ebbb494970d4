//! Callback secrets and the two signatures.

use base64::{Engine, engine::general_purpose::STANDARD};
use forrst_core::callback::Secret;
use proptest::{collection::vec, prelude::*, sample::Index};

use crate::{hostile::mutated, properties, seeded};

fn encoded(key: &[u8]) -> Secret {
    Secret::new(&format!("whsec_{}", STANDARD.encode(key))).unwrap()
}

#[test]
fn signatures_match_rfc_4231() {
    assert_eq!(
        encoded(&[0x0b; 20]).sign(b"Hi There"),
        "sha256=b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7"
    );
    for spelling in ["Jefe", "whsec_SmVmZQ==", "whsec_SmVmZQ", "whsec_SmVmZQ==\n"] {
        assert_eq!(
            Secret::new(spelling).unwrap().sign(b"what do ya want for nothing?"),
            "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
        );
    }
    assert_eq!(
        encoded(&[0xaa; 131]).sign(b"Test Using Larger Than Block-Size Key - Hash Key First"),
        "sha256=60e431591ee0b67f0d8a26aacbf5b77f8e0bc6213728c5140546040f0ee37f54"
    );
}

#[test]
fn a_webhook_signature_covers_id_time_and_body_joined_by_dots() {
    let secret = encoded(b"key");
    let tag = hex::decode(&secret.sign(b"op_1.1700000000.{}")["sha256=".len()..]).unwrap();
    let expected = format!("v1,{}", STANDARD.encode(tag));
    assert_eq!(secret.sign_webhook("op_1", 1_700_000_000, b"{}"), expected);
}

#[test]
fn an_empty_or_undecodable_secret_is_refused() {
    for (text, cause) in [
        ("", "empty"),
        (" \n", "empty"),
        ("whsec_", "empty"),
        ("whsec_\n", "empty"),
        ("whsec_==", "empty"),
        ("whsec_not base64!", "not base64 after"),
    ] {
        let message = Secret::new(text).unwrap_err().to_string();
        assert!(message.contains(cause), "{text:?}: {message}");
    }
}

#[test]
fn debug_output_hides_the_secret() {
    assert_eq!(format!("{:?}", Secret::new("hidden").unwrap()), "Secret(..)");
}

#[test]
fn a_cut_or_unlabelled_signature_never_verifies() {
    let secret = encoded(b"key");
    let (plain, webhook) = (secret.sign(b"{}"), secret.sign_webhook("id", 1, b"{}"));
    for end in 0..plain.len() {
        assert!(!secret.verify(b"{}", &plain[..end]));
    }
    for end in 0..webhook.len() {
        assert!(!secret.verify_webhook("id", 1, b"{}", &webhook[..end]));
    }
    assert!(!secret.verify(b"{}", &plain.replace("sha256=", "")));
    assert!(!secret.verify_webhook("id", 1, b"{}", &webhook.replace("v1,", "v2,")));
}

#[test]
fn one_good_webhook_signature_among_several_is_enough() {
    let [old, new] = [encoded(b"old"), encoded(b"new")];
    let sign = |secret: &Secret| secret.sign_webhook("id", 1, b"{}");
    let header = format!("v1a,other {} v1,? {}", sign(&old), sign(&new));
    assert!([old, new].iter().all(|secret| secret.verify_webhook("id", 1, b"{}", &header)));
}

#[test]
fn the_start_of_a_signed_body_cannot_pass_for_the_id_and_the_time() {
    let secret = encoded(b"key");
    let header = secret.sign_webhook("id", 1, b"a.2.{}");
    assert!(!secret.verify_webhook("id.1.a", 2, b"{}", &header));
}

fn sound_header() -> impl Strategy<Value = String> {
    let secret = encoded(b"key");
    prop_oneof![Just(secret.sign(b"{}")), Just(secret.sign_webhook("id", 1, b"{}"))]
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn a_mutated_header_or_secret_verifies_no_other_body(
        secret in mutated(Just("whsec_a2V5".to_owned())),
        header in mutated(sound_header()),
    ) {
        let [secret, header] = [&secret, &header].map(|bytes| String::from_utf8_lossy(bytes));
        properties::signature(&secret, &header, b"{}");
        properties::signature("key", &header, b"{}");
    }

    #[test]
    fn a_signature_verifies_only_what_was_signed(
        key: [u8; 32],
        body in vec(any::<u8>(), 1..200),
        at: Index,
        time: i64,
    ) {
        let (secret, other) = (encoded(&key), encoded(&key[1..]));
        let mut changed = body.clone();
        changed[at.index(body.len())] ^= 1;

        let header = secret.sign(&body);
        prop_assert!(secret.verify(&body, &header));
        prop_assert!(!secret.verify(&changed, &header) && !other.verify(&body, &header));

        let header = secret.sign_webhook("id", time, &body);
        prop_assert!(secret.verify_webhook("id", time, &body, &header));
        prop_assert!(!secret.verify_webhook("id", time, &changed, &header));
        prop_assert!(!secret.verify_webhook("id", time ^ 1, &body, &header));
        prop_assert!(!secret.verify_webhook("other", time, &body, &header));
        prop_assert!(!other.verify_webhook("id", time, &body, &header));
    }
}
