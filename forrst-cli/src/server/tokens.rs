//! The tokens file of `forrst serve`.

use std::{collections::HashMap, fs::File, path::Path};

use forrst_server::{Caller, Error, ErrorCode};
use http::{HeaderMap, header::AUTHORIZATION};
use sha2::{Digest, Sha256};

use crate::args::arguments::text_of;

/// Callers by the hash of their token, so that the time of a lookup tells nothing of any token.
pub(crate) struct Tokens(HashMap<[u8; 32], Caller>);

impl Tokens {
    pub(crate) fn read(path: &Path) -> Result<Self, String> {
        let text = File::open(path).map_err(|why| why.to_string());
        let text = text.and_then(|file| text_of(file).map_err(|why| why.to_string()));
        text.and_then(|text| Self::parse(&text)).map_err(|why| format!("{}: {why}", path.display()))
    }

    /// No message quotes a line, since it holds a token.
    fn parse(text: &str) -> Result<Self, String> {
        let mut callers = HashMap::new();
        for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
            let words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
            let (token, id, admin) = match Vec::from_iter(words)[..] {
                [] => continue,
                [token, id] => (token, id, false),
                [token, id, "admin"] => (token, id, true),
                _ => return Err(format!("line {number}: expected TOKEN CALLER [admin]")),
            };
            if !token.is_ascii()
                || id.len() > 255
                || line.contains(|it: char| it.is_control() && it != '\t')
            {
                return Err(format!(
                    "line {number}: a token is ASCII, and a caller at most 255 bytes of text"
                ));
            }
            if callers
                .insert(Sha256::digest(token).into(), Caller::new(id).with_admin(admin))
                .is_some()
            {
                return Err(format!("line {number}: this token is listed twice"));
            }
        }
        if callers.is_empty() { Err("it lists no token".to_owned()) } else { Ok(Self(callers)) }
    }

    pub(crate) fn caller(&self, headers: &HeaderMap) -> Result<Caller, Error> {
        let value = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok());
        let bearer = value
            .and_then(|it| it.split_once(' '))
            .filter(|it| it.0.eq_ignore_ascii_case("bearer"));
        let refuse = |why| Error::new(ErrorCode::Unauthorized, why);
        let (_, token) =
            bearer.ok_or_else(|| refuse("send the header `Authorization: Bearer TOKEN`"))?;
        let hash: [u8; 32] = Sha256::digest(token.trim()).into();
        self.0.get(&hash).cloned().ok_or_else(|| refuse("the token is not known"))
    }
}
