//! Carries JSON that has a member name which serde_json reserves.
//!
//! serde_json refuses an object that begins with such a member, or takes it for the JSON in that
//! member's string. So it never sees one: the name's `$` is [`mask`]ed as U+007F where text comes in,
//! and [`unmask`]ed where it goes out.

use std::{
    any::TypeId,
    borrow::Cow,
    mem::{ManuallyDrop, transmute_copy},
};

use memchr::{memchr, memmem};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Deserializer, Value};

use crate::JsonObject;

/// The names, after their first character.
const NAMES: [&str; 2] = ["serde_json::private::RawValue", "serde_json::private::Number"];

/// The header of a JSON-RPC client that wants names to stay masked, since jsonrpsee reads its messages.
pub const HEADER: &str = "x-forrst-masked-names";

const PLAIN: char = '$';
const MASKED: char = '\x7f';

/// `json` as serde_json may be given it. Text that is not JSON stays so.
pub fn mask(json: &[u8]) -> Cow<'_, [u8]> {
    // Any character of the name may be an escape.
    let is_ascii = |at: usize| matches!(json.get(at + 4), Some(b'2'..=b'7'));
    let may_have =
        memmem::find(json, b"$serde").is_some() || memmem::find_iter(json, br"\u00").any(is_ascii);
    if may_have { swap(json, PLAIN, MASKED) } else { json.into() }
}

/// `json` as it is to be sent.
pub fn unmask(json: &[u8]) -> Cow<'_, [u8]> {
    if memchr(MASKED as u8, json).is_some() { swap(json, MASKED, PLAIN) } else { json.into() }
}

/// What `edit`, which is [`mask`] or [`unmask`], makes of `text`.
pub fn edited<'a>(text: impl Into<Cow<'a, str>>, edit: fn(&[u8]) -> Cow<'_, [u8]>) -> Cow<'a, str> {
    let text = text.into();
    match edit(text.as_bytes()) {
        Cow::Owned(bytes) => String::from_utf8_lossy(&bytes).into_owned().into(),
        Cow::Borrowed(_) => text,
    }
}

/// [`unmask`], for bytes that are owned.
pub fn unmasked(json: Vec<u8>) -> Vec<u8> {
    match unmask(&json) {
        Cow::Owned(changed) => changed,
        Cow::Borrowed(_) => json,
    }
}

fn is_reserved(name: &str, first: char) -> bool {
    name.strip_prefix(first).is_some_and(|rest| NAMES.contains(&rest))
}

fn swap(json: &[u8], from: char, to: char) -> Cow<'_, [u8]> {
    let (mut changed, mut copied, mut end) = (Vec::new(), 0, 0);
    while let Some(start) = memchr(b'"', &json[end..]).map(|at| end + at) {
        let mut strings = Deserializer::from_slice(&json[start..]).into_iter::<IgnoredAny>();
        let Some(Ok(_)) = strings.next() else { break };
        end = start + strings.byte_offset();
        if json[end..].trim_ascii_start().starts_with(b":")
            && let Ok(name) = serde_json::from_slice::<String>(&json[start..end])
            && is_reserved(&name, from)
        {
            changed.extend(&json[copied..start]);
            changed.extend(format!("\"{to}{}\"", &name[1..]).bytes());
            copied = end;
        }
    }
    if changed.is_empty() { json.into() } else { [&changed, &json[copied..]].concat().into() }
}

/// Reads `text`, masked or not, as `serde_json::from_str` would if it reserved no names.
pub fn from_str<T: DeserializeOwned>(text: &str) -> serde_json::Result<T> {
    read(text, |text| serde_json::from_str(text))
}

/// As [`from_str`], by way of `parse`. A `Value`, its map and a `RawJson` get the true name. Any other
/// type that keeps names gets the masked one, which is restored when that is written.
pub fn read<T, E>(text: &str, parse: impl FnOnce(&str) -> Result<T, E>) -> Result<T, E> {
    let text = edited(text, mask);
    let read = parse(&text)?;
    Ok(if text.contains(MASKED) { restored(read) } else { read })
}

/// Gives a `Value` or its map the true names.
pub(crate) fn restored<T>(read: T) -> T {
    if_own(if_own(read, restore), restore_members)
}

/// Applies `change` if `any` is of its type, which must have no lifetime.
#[expect(unsafe_code)]
fn if_own<T, Own: 'static>(any: T, change: fn(Own) -> Own) -> T {
    if typeid::of::<T>() != TypeId::of::<Own>() {
        return any;
    }
    // SAFETY: equal ids differ in nothing but lifetimes, of which `Value` and its map have none, so
    // `T` is `Own`. Neither original is dropped.
    unsafe {
        let own = transmute_copy::<T, Own>(&ManuallyDrop::new(any));
        transmute_copy::<Own, T>(&ManuallyDrop::new(change(own)))
    }
}

fn restore(value: Value) -> Value {
    match value {
        Value::Array(items) => items.into_iter().map(restore).collect(),
        Value::Object(members) => restore_members(members).into(),
        other => other,
    }
}

fn restore_members(members: JsonObject) -> JsonObject {
    let plain = |name: String| {
        if is_reserved(&name, MASKED) { format!("{PLAIN}{}", &name[1..]) } else { name }
    };
    members.into_iter().map(|(name, value)| (plain(name), restore(value))).collect()
}
