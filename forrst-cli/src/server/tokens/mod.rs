//! The tokens file of `forrst serve`.

pub(crate) mod file;
#[cfg(test)]
mod fuzz;
mod line;
mod sessions;

use std::{collections::HashMap, fs::File, path::Path};

use forrst_server::{Caller, Error, ErrorCode};
use http::{HeaderMap, header::AUTHORIZATION};
use sha2::{Digest, Sha256};

use self::sessions::Sessions;
use crate::args::arguments::text_of;

struct Tokens {
    /// By the hash of their token, so that the time of a lookup tells nothing of any token.
    callers: HashMap<[u8; 32], Caller>,
    sessions: Sessions,
}

impl Tokens {
    fn read(path: &Path) -> Result<Self, String> {
        let text = File::open(path).map_err(|why| why.to_string());
        let text = text.and_then(|file| text_of(file).map_err(|why| why.to_string()));
        let warn = |why: String| tracing::warn!("{}: {why}", path.display());
        text.and_then(|text| Self::parse(&text, warn))
            .map_err(|why| format!("{}: {why}", path.display()))
    }

    fn parse(text: &str, warn: impl Fn(String)) -> Result<Self, String> {
        let mut callers = HashMap::new();
        for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
            let line = line::read(line).map_err(|why| format!("line {number}: {why}"))?;
            line.warning.inspect(|why| warn(format!("line {number}: {why}")));
            let Some((token, caller)) = line.entry else { continue };
            if callers.insert(Sha256::digest(token).into(), caller).is_some() {
                return Err(format!("line {number}: this token is listed twice"));
            }
        }
        if callers.is_empty() {
            return Err("it lists no token".to_owned());
        }
        Ok(Self { sessions: Sessions::new(callers.keys()), callers })
    }

    fn caller(&self, headers: &HeaderMap) -> Result<Caller, Error> {
        let value = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok());
        let bearer = value
            .and_then(|it| it.split_once(' '))
            .filter(|it| it.0.eq_ignore_ascii_case("bearer"));
        let refuse = |why| Error::new(ErrorCode::Unauthorized, why);
        let (_, token) =
            bearer.ok_or_else(|| refuse("send the header `Authorization: Bearer TOKEN`"))?;
        let hash: [u8; 32] = Sha256::digest(token.trim()).into();
        self.callers.get(&hash).cloned().ok_or_else(|| refuse("the token is not known"))
    }
}
