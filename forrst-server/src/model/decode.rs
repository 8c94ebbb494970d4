//! Deserializes a part of a request, with an error that points at the member.

use forrst_core::{ErrorCode, ErrorObject, reserved};
use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;

use super::text;

/// The longest message. Serde quotes the value, which may be as long as the request.
const MESSAGE_BYTES: usize = 400;

/// Reads `json`, which stands at the pointer `base` of the request.
pub(crate) fn decode<T: DeserializeOwned>(json: &str, base: &str) -> Result<T, ErrorObject> {
    reserved::read(json, |json| parse(json, base))
}

fn parse<T: DeserializeOwned>(json: &str, base: &str) -> Result<T, ErrorObject> {
    // Tracking the path costs time, so only a failure pays for it.
    serde_json::from_str(json).or_else(|_| {
        let tracked =
            serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(json));
        tracked.map_err(|error| {
            let names = error.path().iter().filter_map(|segment| match segment {
                Segment::Seq { index } => Some(index.to_string()),
                Segment::Map { key: name } | Segment::Enum { variant: name } => Some(name.clone()),
                Segment::Unknown => None,
            });
            let mut path: String = names.map(|name| segment(&name)).collect();
            let mut why = error.inner().to_string();
            // The line and column count from the start of the part, not of the request.
            while let Some(end) = why.rfind(" at line ").filter(|_| why.ends_with(char::is_numeric))
            {
                why.truncate(end);
            }
            let missing = why.strip_prefix("missing field `").and_then(|it| it.strip_suffix('`'));
            if let Some(name) = missing.or(why.strip_suffix(" is missing")) {
                path.push_str(&segment(name));
                why = "is required".to_owned();
            } else if let Some((name, rest)) = why.split_once(": ").filter(|_| path.is_empty())
                && base.ends_with("/options")
                && !name.contains(' ')
            {
                // The options that are read member by member name it in the message.
                (path, why) = (segment(name), rest.to_owned());
            }
            invalid(base, &path, &why)
        })
    })
}

/// One step of an RFC 6901 pointer.
pub(crate) fn segment(name: &str) -> String {
    format!("/{}", name.replace('~', "~0").replace('/', "~1"))
}

/// `INVALID_ARGUMENTS` for the member at `path` under `base`.
pub(crate) fn invalid(base: &str, path: &str, why: &str) -> ErrorObject {
    let name = path.strip_prefix('/').or(base.rsplit('/').next()).unwrap_or_default();
    let message = format!("{}: {}", text::abridged(name, 200), text::abridged(why, MESSAGE_BYTES));
    ErrorObject::new(ErrorCode::InvalidArguments, message).with_pointer(format!("{base}{path}"))
}
