//! JSON as `rmcp` and a model take it.

use forrst_core::{RawJson, reserved};
use serde_json::{Map, Value};

pub(super) type Object = Map<String, Value>;

/// Any other value is an empty one.
pub(super) fn object(value: Value) -> Object {
    if let Value::Object(object) = value { object } else { Object::new() }
}

/// With the digits that it was written with.
pub(super) fn text(value: &RawJson) -> String {
    reserved::edited(value.as_str(), reserved::unmask).into_owned()
}
