//! The Ed25519 key that signs webhooks of the version `v1a`.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use base64::{
    Engine,
    engine::general_purpose::{STANDARD, STANDARD_NO_PAD},
};

pub(super) struct SigningKey(Ed25519KeyPair);

impl SigningKey {
    /// `text` is `whsk_` and the base64 of the 32 bytes of a seed, which the public key may follow.
    pub(super) fn new(text: &str) -> Result<Self, String> {
        let encoded = text.trim().strip_prefix("whsk_").map(|it| it.trim_end_matches('='));
        let bytes = encoded.and_then(|it| STANDARD_NO_PAD.decode(it).ok()).unwrap_or_default();
        let pair = match bytes.split_at_checked(32) {
            Some((seed, [])) => Ed25519KeyPair::from_seed_unchecked(seed).ok(),
            Some((seed, public)) => Ed25519KeyPair::from_seed_and_public_key(seed, public).ok(),
            None => None,
        };
        pair.map(Self).ok_or_else(|| {
            "the webhook key is not whsk_ and the base64 of an Ed25519 key; make one with `echo whsk_$(openssl rand -base64 32)`".into()
        })
    }

    pub(super) fn public(&self) -> String {
        format!("whpk_{}", STANDARD.encode(self.0.public_key()))
    }

    pub(super) fn sign(&self, id: &str, timestamp: i64, body: &[u8]) -> String {
        let signed = [format!("{id}.{timestamp}.").as_bytes(), body].concat();
        format!("v1a,{}", STANDARD.encode(self.0.sign(&signed)))
    }
}
