//! The profile of a server that has the test service.

use serde_json::{Value, json};

use super::{Profile, Subject};
use crate::session::unique;

fn subject(name: &str, version: Option<&str>, arguments: Value, result: Value) -> Subject {
    let (version, result) = (version.map(str::to_owned), Some(result));
    Subject { name: format!("conformance.{name}"), version, arguments, result }
}

impl Profile {
    pub(crate) fn add_test_service(&mut self) {
        let output = json!({"answer": 42});
        let arguments = json!({"duration_ms": 2000, "output": output});
        self.function = Some(subject("work", None, arguments, output));
        self.other_arguments = Some(json!({"duration_ms": 2000, "output": "another"}));
        let out_of_range = json!({"steps": 1001, "fail": {"code": "", "message": ""}});
        self.invalid_arguments = vec![json!({"duration_ms": "long"}), out_of_range];
        let fail = json!({"code": "CONFORMANCE_FAILURE", "message": "as it was asked to"});
        let arguments = json!({"duration_ms": 200, "fail": fail});
        self.failing = Some(Subject::new("conformance.work", arguments));

        let arguments = json!({
            "text": "é \"漢\" 🦀\n\\", "whole": -9_007_199_254_740_991_i64, "fraction": 0.25,
            "nested": [{"nothing": null}, [], false, ""],
        });
        let echoed = json!({"version": "*", "arguments": arguments});
        self.quick = Some(subject("echo", None, arguments, echoed));
        for version in ["1.0.0", "2.0.0", "3.0.0-beta.1"] {
            let echoed = json!({"version": version, "arguments": {"a": 1}});
            self.others.push(subject("echo", Some(version), json!({"a": 1}), echoed));
        }
        let terms = json!({"subtrahend": 42, "minuend": 23});
        self.others.push(subject("subtract", None, terms, json!(-19)));

        if self.headers.is_empty() && self.context.is_empty() && self.second_headers.is_none() {
            self.context.insert("caller".into(), unique("conformance").into());
            let second = self.second_context.get_or_insert_default();
            second.insert("caller".into(), unique("second").into());
        }
    }
}
