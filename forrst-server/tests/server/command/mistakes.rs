//! Programs that cannot start, and schemas that do not say what was meant.

use forrst_server::{Command, Service, Store};
use serde_json::json;

use super::{JOB, end, node, submit};

const FILES: &str = r#"
    printf '#!/bin/sh\r\necho a\r\n' > crlf
    printf '#!/usr/bin/env sh\r\necho a\r\n' > env-crlf
    printf 'true\r\n\r\n' > lines
    printf '#!/opt/none/python3 -u\n' > orphan
    printf '#!/usr/bin/env none-such\n' > env-orphan
    printf '\357\273\277#!/bin/sh\nexit 1\n' > marked
    chmod +x *; printf '#!/bin/sh\n' > plain; mkdir folder
"#;

#[tokio::test]
async fn a_program_that_cannot_run_fails_with_the_true_cause() {
    let folder = tempfile::tempdir().unwrap();
    // A child writes them: a file that is open when a parallel test forks could not be executed.
    let mut write = std::process::Command::new("sh");
    assert!(write.args(["-ec", FILES]).current_dir(&folder).status().unwrap().success());
    for (run, cause) in [
        (&["./crlf"][..], "Windows line ends"),
        (&["./env-crlf"], "Windows line ends"),
        (&["sh", "lines"], "Windows line ends"),
        (&["./orphan"], "interpreter \"/opt/none/python3\" is not installed"),
        (&["./env-orphan"], "interpreter \"none-such\" is not installed"),
        (&["./marked"], "byte-order mark"),
        (&["./plain"], "chmod +x"),
        (&["./folder"], "it is a folder"),
        (&["crlf"], "write ./crlf"),
        (&["echo hello"], "no shell splits it"),
        (&["none-such"], "no such file in PATH"),
    ] {
        let command = Command::new(JOB, run.to_vec()).working_dir(folder.path());
        let service = node(Service::builder("test").store(Store::memory()), command).await;
        let record = end(&service, &submit(&service).await).await;
        assert!(
            record["errors"][0]["message"].as_str().unwrap().contains(cause),
            "{run:?}: {record}"
        );
    }
}

#[test]
fn a_keyword_that_checks_nothing_is_named_at_any_depth() {
    let warnings = |schema| {
        let warnings = Command::new(JOB, ["true"]).argument("a", schema).take_warnings(true);
        Vec::from_iter(warnings.iter().map(ToString::to_string)).join("\n")
    };
    for (schema, place, advice) in [
        (json!({"type": "string", "patern": "x"}), "a.patern", "did you mean pattern?"),
        (json!({"type": "string", "max_length": 1}), "a.max_length", "did you mean maxLength?"),
        (json!({"type": "string", "max": 1}), "a.max", "did you mean maxLength?"),
        (json!({"type": "integer", "min": 1}), "a.min", "did you mean minimum?"),
        (json!({"type": "string", "choices": ["x"]}), "a.choices", "did you mean enum?"),
        (json!({"type": "integer", "maxLength": 1}), "a.maxLength", "the type is integer"),
        (json!({"pattern": "x"}), "a.pattern", "add type"),
        (json!({"type": "string", "format": "url"}), "a.format", "did you mean uri?"),
        (json!({"items": {"anyOf": [{"tpye": "x"}]}}), "a.items.anyOf.tpye", "did you mean type?"),
        (json!({"properties": {"b": {"colour": 1}}}), "a.properties.b.colour", "no effect"),
    ] {
        let said = warnings(schema);
        assert!(
            said.starts_with(&format!("arguments.{place}: ")) && said.contains(advice),
            "{said}"
        );
    }
    let sound = json!({"type": "object", "x-note": 1, "default": {"any": 1}, "required": ["patern"],
                       "properties": {"patern": {"type": "integer", "minimum": 1, "format": "int64"}}});
    assert_eq!(warnings(sound), "");
}
