//! The messages of SLOP 0.1.

use forrst_core::{ErrorCode, ErrorObject, OperationId, RawJson};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::tree::{Depth, Op, View};
use crate::model::text;

/// The size of a path.
const PATH_BYTES: usize = 1024;

/// A consumer's message, beside its id.
#[derive(Debug, PartialEq)]
pub(super) enum Incoming {
    Subscribe(Selection),
    Query(Selection),
    Unsubscribe,
    Invoke(Invoke),
}

/// A part of the tree.
#[derive(Debug, PartialEq)]
pub(super) struct Selection {
    pub(super) path: String,
    pub(super) depth: Depth,
}

#[derive(Debug, PartialEq)]
pub(super) struct Invoke {
    pub(super) path: String,
    pub(super) action: String,
    pub(super) params: RawJson,
}

/// Why a message was not understood, with its id if that could be read.
#[derive(Debug)]
pub(super) struct Malformed {
    pub(super) id: Option<String>,
    pub(super) why: String,
}

/// The members are read one by one, so that the error for any of them can carry the id.
#[derive(Deserialize)]
struct Members {
    r#type: Option<RawJson>,
    id: Option<RawJson>,
    path: Option<RawJson>,
    depth: Option<RawJson>,
    action: Option<RawJson>,
    params: Option<RawJson>,
}

impl Incoming {
    pub(super) fn parse(frame: &[u8], id_bytes: usize) -> Result<(String, Self), Malformed> {
        let anonymous = |why| Malformed { id: None, why };
        if !frame.trim_ascii_start().starts_with(b"{") {
            return Err(anonymous("a message is one JSON object".into()));
        }
        let members: Members = serde_json::from_slice(&forrst_core::reserved::mask(frame))
            .map_err(|error| anonymous(format!("the message cannot be read: {error}")))?;
        let id = read::<String>(&members.id).filter(|id| (1..=id_bytes).contains(&id.len()));
        let id =
            id.ok_or_else(|| anonymous(format!("id: expected a string of 1 to {id_bytes} bytes")))?;
        match members.message() {
            Ok(message) => Ok((id, message)),
            Err(why) => Err(Malformed { id: Some(id), why }),
        }
    }
}

impl Members {
    fn message(self) -> Result<Incoming, String> {
        Ok(match read::<String>(&self.r#type).as_deref() {
            Some("subscribe") => Incoming::Subscribe(self.selection()?),
            Some("query") => Incoming::Query(self.selection()?),
            Some("unsubscribe") => Incoming::Unsubscribe,
            Some("invoke") => Incoming::Invoke(Invoke {
                path: self.path()?,
                action: read(&self.action).ok_or("action: expected a string")?,
                params: self.params.unwrap_or_default(),
            }),
            _ => return Err("type: expected subscribe, unsubscribe, query or invoke".into()),
        })
    }

    fn path(&self) -> Result<String, String> {
        let path = if self.path.is_some() { read(&self.path) } else { Some("/".to_owned()) };
        path.filter(|path| path.len() <= PATH_BYTES)
            .ok_or_else(|| format!("path: expected a string of at most {PATH_BYTES} bytes"))
    }

    fn selection(&self) -> Result<Selection, String> {
        let depth = match self.depth.is_none() || read(&self.depth) == Some(-1) {
            true => Depth::UNLIMITED,
            false => Depth(read(&self.depth).ok_or("depth: expected an integer from -1 up")?),
        };
        Ok(Selection { path: self.path()?, depth })
    }
}

fn read<T: DeserializeOwned>(member: &Option<RawJson>) -> Option<T> {
    member.as_ref()?.parse().ok()
}

/// A provider's message.
#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Outgoing<'a> {
    Hello {
        provider: Provider<'a>,
    },
    Snapshot {
        id: &'a str,
        version: u64,
        #[serde(skip_serializing_if = "Option::is_none")]
        seq: Option<u64>,
        tree: View<'a>,
    },
    Patch {
        subscription: &'a str,
        version: u64,
        seq: u64,
        ops: Vec<Op<'a>>,
    },
    Result {
        id: &'a str,
        #[serde(flatten)]
        outcome: Outcome,
    },
    Error {
        #[serde(skip_serializing_if = "Option::is_none")]
        id: Option<&'a str>,
        error: Fault,
    },
}

/// What came of an invoke.
#[derive(Serialize)]
#[serde(tag = "status", rename_all = "snake_case")]
pub(super) enum Outcome {
    Ok { data: RawJson },
    Accepted { data: Accepted },
    Error { error: Fault },
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Accepted {
    pub(super) task_id: OperationId,
}

#[derive(Debug, Serialize)]
pub(super) struct Fault {
    code: Code,
    message: String,
    /// Forrst's errors, which say more than SLOP's five codes can.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    errors: Vec<ErrorObject>,
}

#[derive(Debug, Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Code {
    NotFound,
    /// The message itself is malformed.
    BadRequest,
    InvalidParams,
    Unauthorized,
    Conflict,
    Internal,
}

impl Fault {
    pub(super) fn new(code: Code, message: impl Into<String>) -> Self {
        Self { code, message: message.into(), errors: Vec::new() }
    }

    pub(super) fn no_node(path: &str) -> Self {
        Self::new(Code::NotFound, format!("the tree has no node at {path:?}"))
    }

    pub(super) fn no_action(Invoke { path, action, .. }: &Invoke) -> Self {
        let action = text::abridged(action, 255);
        Self::new(Code::NotFound, format!("there is no action {action:?} at {path:?}"))
    }

    pub(super) fn over_limit(limit: usize, what: &str) -> Self {
        Self::new(Code::Conflict, format!("the connection has reached its limit of {limit} {what}"))
    }
}

impl From<Vec<ErrorObject>> for Fault {
    fn from(errors: Vec<ErrorObject>) -> Self {
        let code = errors.first().map_or(Code::Internal, |first| match first.code.http_status() {
            _ if first.code == ErrorCode::AsyncCannotCancel => Code::Conflict,
            400 | 422 => Code::InvalidParams,
            401 | 403 => Code::Unauthorized,
            404 | 410 => Code::NotFound,
            409 | 429 => Code::Conflict,
            _ => Code::Internal,
        });
        let messages: Vec<&str> = errors.iter().map(|error| error.message.as_str()).collect();
        Self { code, message: messages.join("; "), errors }
    }
}

#[derive(Serialize)]
pub(super) struct Provider<'a> {
    id: &'a str,
    name: &'a str,
    slop_version: &'static str,
    capabilities: [&'static str; 5],
}

impl<'a> Provider<'a> {
    pub(super) fn named(name: &'a str) -> Self {
        let capabilities = ["state", "patches", "affordances", "attention", "async"];
        Self { id: name, name, slop_version: "0.1", capabilities }
    }
}

/// The document at `/.well-known/slop`.
#[derive(Serialize)]
pub(super) struct Descriptor<'a> {
    #[serde(flatten)]
    pub(super) provider: Provider<'a>,
    pub(super) transport: Transport,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum Transport {
    Ws { url: String },
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
    use serde_json::json;

    use super::*;

    const SOUND: [&str; 3] = [
        r#"{"type":"subscribe","id":"s","path":"/tasks","depth":-1}"#,
        r#"{"type":"query","id":"é","depth":12}"#,
        r#"{"type":"invoke","id":"i","path":"/","action":"a\u00e9","params":{"n":[1e3,null]}}"#,
    ];

    fn written(id: &str, message: &Incoming) -> String {
        let part = |kind, it: &Selection| {
            json!({"type": kind, "id": id, "path": it.path, "depth": it.depth.0}).to_string()
        };
        match message {
            Incoming::Subscribe(selection) => part("subscribe", selection),
            Incoming::Query(selection) => part("query", selection),
            Incoming::Unsubscribe => json!({"type": "unsubscribe", "id": id}).to_string(),
            Incoming::Invoke(Invoke { path, action, params }) => {
                let rest = json!({"type": "invoke", "id": id, "path": path, "action": action});
                format!(r#"{{"params":{params},{}"#, &rest.to_string()[1..])
            }
        }
    }

    #[test]
    fn a_selection_is_the_whole_tree_unless_it_says_otherwise() {
        let whole = Selection { path: "/".into(), depth: Depth::UNLIMITED };
        let parsed = Incoming::parse(br#"{"type":"query","id":"q","window":[0,1]}"#, 8).unwrap();
        assert_eq!(parsed, ("q".into(), Incoming::Query(whole)));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: RngSeed::Fixed(8),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_damaged_message_is_read_faithfully_or_refused(
            sound in prop::sample::select(&SOUND[..]),
            damage in prop::collection::vec(
                (any::<Index>(), 0..4usize, prop::collection::vec(any::<u8>(), 0..3)),
                0..4,
            ),
        ) {
            let mut frame = sound.as_bytes().to_vec();
            for (place, length, bytes) in damage {
                let start = place.index(frame.len());
                frame.splice(start..frame.len().min(start + length), bytes);
            }
            match Incoming::parse(&frame, 2) {
                Ok((id, message)) => {
                    prop_assert!((1..=2).contains(&id.len()));
                    let again = Incoming::parse(written(&id, &message).as_bytes(), 2).unwrap();
                    prop_assert_eq!(again, (id, message));
                }
                Err(Malformed { why, .. }) => {
                    prop_assert!(why.len() < 200 && frame != sound.as_bytes());
                }
            }
        }
    }
}
