//! The dashboard's sessions. Each is signed with the hash of its token, so nothing is stored, every node
//! with the same file knows it, and it ends when its token is taken out. It is of no use as a bearer token.

use std::collections::HashMap;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};

/// How long a session lasts, in seconds.
const LIFETIME: i64 = 12 * 3600;

/// The hashes of the tokens, by a name that tells nothing of them.
pub(super) struct Sessions(HashMap<String, [u8; 32]>);

fn name_of(hash: &[u8; 32]) -> String {
    hex::encode(&Sha256::digest(hash)[..16])
}

fn signer(hash: &[u8; 32], end: i64) -> Option<Hmac<Sha256>> {
    Some(Hmac::new_from_slice(hash).ok()?.chain_update(format!("dashboard until {end}")))
}

impl Sessions {
    pub(super) fn new<'a>(hashes: impl Iterator<Item = &'a [u8; 32]>) -> Self {
        Self(hashes.map(|hash| (name_of(hash), *hash)).collect())
    }

    /// `now` is in seconds since 1970.
    pub(super) fn open(&self, hash: &[u8; 32], now: i64) -> Option<String> {
        let (name, end) = (name_of(hash), now + LIFETIME);
        let signature = signer(self.0.get(&name)?, end)?.finalize().into_bytes();
        Some(format!("{name}.{end}.{}", hex::encode(signature)))
    }

    /// The hash of the token that a session was opened with, unless the session has ended.
    pub(super) fn check(&self, session: &str, now: i64) -> Option<&[u8; 32]> {
        let [name, end, signature] = Vec::from_iter(session.splitn(3, '.'))[..] else {
            return None;
        };
        let (hash, end) = (self.0.get(name)?, end.parse().ok().filter(|end| now < *end)?);
        signer(hash, end)?.verify_slice(&hex::decode(signature).ok()?).ok().map(|()| hash)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_ends_with_its_time_or_its_token_and_cannot_be_altered() {
        let (ann, bob) = ([1; 32], [2; 32]);
        let (both, only_bob) = (Sessions::new([ann, bob].iter()), Sessions::new([bob].iter()));
        let session = both.open(&ann, 1000).unwrap();
        assert_eq!(both.check(&session, 1000 + LIFETIME - 1), Some(&ann));
        assert_eq!(both.check(&session, 1000 + LIFETIME), None);
        assert_eq!((only_bob.check(&session, 1000), only_bob.open(&ann, 1000)), (None, None));
        for altered in [
            session.replace(&name_of(&ann), &name_of(&bob)),
            session.replace(&format!(".{}.", 1000 + LIFETIME), ".99999999999."),
            session[..session.len() - 2].to_owned(),
            format!("{}.{}.", name_of(&ann), 1000 + LIFETIME),
            String::new(),
        ] {
            assert_eq!(both.check(&altered, 1000), None, "{altered}");
        }
    }
}
