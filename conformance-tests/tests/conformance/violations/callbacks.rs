//! Violations of callbacks.

use http::HeaderValue;
use serde_json::{Value, json};

use super::{
    Seeds,
    edits::{argument, remove, take},
    relay::relay,
};

pub(super) fn sow(seeds: &mut Seeds) {
    seeds
        .of("CALLBACK-001", "callbacks/completed")
        .asking(|it| relay(it, 1, |headers, _| drop(headers.insert("x-use-put", 1.into()))))
        .asking(|it| relay(it, 0, |_, _| {}))
        .asking(|it| {
            if let Some(url) = it.pointer_mut("/extensions/0/options/callback_url") {
                *url = url.as_str().unwrap().split('?').next().into()
            }
        });
    seeds
        .of("CALLBACK-002", "callbacks/completed")
        .asking(|it| relay(it, 1, |_, body| *body = body["callback"].take()))
        .asking(|it| relay(it, 1, |headers, _| drop(headers.remove("content-type"))))
        .asking(|it| relay(it, 1, |_, body| remove(body, "protocol")));
    seeds
        .of("CALLBACK-003", "callbacks/completed")
        .asking(|it| {
            relay(it, 1, |_, body| body["callback"]["original_request_id"] = "another".into());
        })
        .asking(|it| relay(it, 1, |_, body| remove(&mut body["callback"], "operation_id")));
    seeds
        .of("CALLBACK-004", "callbacks/completed")
        .asking(|it| relay(it, 1, |_, body| remove(&mut body["callback"], "result")))
        .asking(|it| relay(it, 1, |_, body| remove(&mut body["callback"], "completed_at")))
        .asking(|it| relay(it, 1, |_, body| body["callback"]["status"] = "done".into()))
        .asking(|it| argument(it, "work", "output", json!({})))
        .asking(|it| argument(it, "work", "output", Value::Null));
    seeds
        .of("CALLBACK-005", "callbacks/failed")
        .asking(|it| relay(it, 1, |_, body| remove(&mut body["callback"], "errors")))
        .asking(|it| relay(it, 1, |_, body| body["callback"]["status"] = "completed".into()))
        .asking(|it| relay(it, 1, |_, body| body["callback"]["errors"] = json!([{}])));
    seeds
        .of("CALLBACK-006", "callbacks/cancelled")
        .asking(|it| relay(it, 1, |_, body| body["callback"]["status"] = "failed".into()));
    seeds.of("CALLBACK-007", "callbacks/failed").asking(|it| {
        relay(it, 1, |headers, _| {
            headers.insert("x-forrst-signature", HeaderValue::from_static("0123abcd"));
        })
    });
    seeds
        .of("CALLBACK-007", "callbacks/signature")
        .asking(|it| relay(it, 1, |headers, _| drop(headers.remove("x-forrst-signature"))));
    seeds
        .of("CALLBACK-008", "callbacks/signature-verifies")
        .asking(|it| relay(it, 1, |_, body| body["unsigned"] = true.into()));
    seeds.of("CALLBACK-011", "callbacks/acknowledged").asking(|it| relay(it, 2, |_, _| {}));
    seeds
        .of("CALLBACK-012", "callbacks/retry")
        .asking(|it| {
            relay(it, 2, |_, body| body["callback"]["completed_at"] = fastrand::u64(..).into())
        })
        .asking(|it| relay(it, 1, |_, _| {}));
    seeds.of("CALLBACK-013", "callbacks/redirect").asking(|it| relay(it, 1, |_, _| {}));
    seeds
        .of("CALLBACK-014", "callbacks/refused")
        .asking(|it| drop(take(it, "/extensions/0/options", "callback_url")))
        .both(
            |it| drop(take(it, "/extensions/0/options", "callback_url")),
            |it| {
                if it.request["extensions"][0]["options"]["callback_url"].is_string() {
                    it.fail(400, "INVALID_ARGUMENTS")
                }
            },
        );
    seeds
        .of("CALLBACK-015", "callbacks/failed")
        .asking(|it| relay(it, 1, |_, body| body["callback"]["completed_at"] = 17.into()));
}
