//! Profiles as people type them.

use forrst_conformance::{Profile, Runner};
use serde_json::{Value, json};

#[test]
fn a_slip_in_a_profile_is_named() {
    for (text, cause) in [
        ("", "the file is empty"),
        ("[]", "the profile must be an object"),
        ("{\r\n  // ours\r\n}", "line 2 column 3; JSON has no comments"),
        ("{'function': {}}", "plain double quotes"),
        ("{“function”: {}}", "plain double quotes"),
        ("{\u{a0}}", "invisible character"),
        (r#"{"result": None}"#, "write true, false or null"),
        (r#"{"result": 1,}"#, "trailing comma"),
        (r#"{"result": 1, "result": 2}"#, "duplicate field `result`"),
        (r#"{"invalidArguments": {}}"#, "unknown field `invalidArguments`, expected one of"),
        (r#"{"function": {"name": "a.b", "args": {}}}"#, "function.args: unknown field `args`"),
        (r#"{"others": [{"nmae": "a.b"}]}"#, "others[0].nmae: unknown field"),
        (r#"{"function": {"name": "a.b", "version": 1}}"#, "function.version: invalid type"),
        (r#"{"function": "a.b"}"#, "function must be an object, such as"),
        (r#"{"function": ["a.b", null]}"#, "function must be an object"),
        (r#"{"function": {"name": "a.b", "arguments": "{}"}}"#, "with no quotes around it"),
        (r#"{"headers": "Authorization: Bearer hunter2"}"#, "headers must be an object"),
        (r#"{"callbacks": {"listen": 9000}}"#, "callbacks.listen: invalid type"),
    ] {
        let message = text.parse::<Profile>().unwrap_err().to_string();
        assert!(message.contains(cause) && !message.contains("hunter2"), "{text}: {message}");
    }
}

#[test]
fn a_null_result_is_an_expected_one_and_one_set_of_invalid_arguments_needs_no_array() {
    let profile: Profile = "\u{feff}{\"result\": null, \"invalid_arguments\": {}}".parse().unwrap();
    assert_eq!((profile.result, profile.invalid_arguments), (Some(Value::Null), vec![json!({})]));
    assert_eq!("{}".parse::<Profile>().unwrap().result, None);
}

#[tokio::test]
async fn members_that_contradict_each_other_stop_the_run() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let runner = Runner::new(format!("http://{}", silent.local_addr().unwrap()));
    for (file, cause) in [
        (json!({"result": 1}), "those of a function"),
        (json!({"function": {"name": "a.b", "result": 2}, "result": 1}), "two different results"),
        (json!({"function": {"name": "a.b"}, "other_arguments": {}}), "must differ"),
        (json!({"function": {"name": "a.b"}, "invalid_arguments": [{}]}), "must differ"),
    ] {
        let run = runner.clone().profile(file.to_string().parse().unwrap()).run();
        let message = run.await.unwrap_err().to_string();
        assert!(message.contains(cause), "{file}: {message}");
    }
}
