//! A context passes unchanged.

use forrst_core::{Context, Request};

use crate::properties;

const WIDE: &str = "123456789012345678901234567890";

fn context(text: &str) -> Context {
    serde_json::from_str(text).unwrap()
}

#[test]
fn numbers_keep_all_their_digits() {
    let sent = format!(r#"{{"a":{WIDE},"b":[{{"c":0.1000000000000000000001}}],"d":1e-400}}"#);
    let head = r#""protocol":"forrst/0.1","id":"r1","call":{"function":"f"}"#;
    let document = format!(r#"{{{head},"context":{sent}}}"#);
    let Request { context, .. } = properties::request(document.as_bytes()).unwrap();
    assert_eq!(serde_json::to_string(&context).unwrap(), sent);
    assert_eq!(context.raw("a").unwrap().parse::<u128>().unwrap().to_string(), WIDE);
    assert_ne!(context, self::context(&sent.replace("890,", "891,")));
}

#[test]
fn a_member_that_is_replaced_loses_its_old_text() {
    let mut changed = context(&format!(r#"{{"a":{WIDE},"b":{WIDE},"c":{WIDE},"d":1.5}}"#));
    changed.insert("a", 1);
    changed.remove("b");
    changed.merge(context(&format!(r#"{{"c":2,"d":{WIDE}}}"#)));
    assert_eq!(serde_json::to_string(&changed).unwrap(), format!(r#"{{"a":1,"c":2,"d":{WIDE}}}"#));
    assert_eq!((changed.raw("a").unwrap().as_str(), changed.raw("b")), ("1", None));
}
