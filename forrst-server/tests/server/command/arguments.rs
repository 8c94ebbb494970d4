//! What reaches a program's argument vector and environment, and what is refused before.

use std::time::Duration;

use forrst_server::{Command, Function, RawJson};
use serde_json::json;

use super::{JOB, end, folders::housed, job, logged, node, submit};
use crate::support::{Backend, on_each_store};

on_each_store!(
    a_value_stays_one_argument_whatever_it_holds,
    a_value_that_is_unfit_is_refused_before_anything_is_stored,
    the_environment_has_only_what_is_listed,
    a_number_reaches_the_program_with_all_its_digits,
);

fn printer() -> Command {
    Command::new(JOB, ["printf", "<%s>", "{text}", "{size}", "{lead}{tail}", "x={tail}", "{{}}"])
        .argument("text", json!({"type": "string"}))
        .argument("size", json!({"type": "integer", "default": 7}))
        .argument("lead", json!({"type": "string", "default": ""}))
        .argument("tail", json!({"type": "string", "default": "-t"}))
        .allow_leading_dash("size")
}

async fn a_value_stays_one_argument_whatever_it_holds(db: Backend) {
    const ODD: &str = "a b; echo $(echo c) `echo d` | * > '\"\\ $HOME\n{state_dir} {size}";
    let service = node(housed(&db), printer()).await;
    for (arguments, printed) in [
        (json!({"text": ODD}), format!("<{ODD}><7><-t><x=-t><{{}}>")),
        (json!(["", -1, "a", "-b"]), "<><-1><a-b><x=-b><{}>".into()),
    ] {
        let id = job(arguments).send(&service).await.operation_id();
        assert_eq!(end(&service, &id).await["result"]["stdout"], printed);
    }
}

async fn a_number_reaches_the_program_with_all_its_digits(db: Backend) {
    const LONG: &str = "123456789012345678901234567890";
    let command = Command::new(JOB, ["printf", "<%s>", "{a}", "{b}"]);
    let command = command.argument("a", json!({"type": "integer"})).argument("b", json!({}));
    let service = node(housed(&db), command).await;
    let arguments = format!(r#"{{"a": {LONG}, "b": [0.10, {{"n": "unchecked", "n": {LONG}}}]}}"#);
    let function = Function::<RawJson, RawJson>::new(JOB, "1.0.0");
    let id = service.submit(function, &arguments.parse().unwrap()).await.unwrap();
    let printed = format!(r#"<{LONG}><[0.10,{{"n":{LONG}}}]>"#);
    assert_eq!(end(&service, &id).await["result"]["stdout"], printed);
}

async fn a_value_that_is_unfit_is_refused_before_anything_is_stored(db: Backend) {
    let suffixed = Command::new("test.suffixed", ["echo", "{text}-x"]).argument("text", json!({}));
    let service = node(housed(&db).command(suffixed), printer()).await;
    for (function, arguments, member) in [
        (JOB, json!({"text": "--help"}), "text"),
        (JOB, json!(["-"]), "0"),
        (JOB, json!({"text": "a", "lead": "", "tail": "-b"}), "tail"),
        (JOB, json!({"text": "a\0b"}), "text"),
        (JOB, json!({"text": "a".repeat(200_000)}), "text"),
        (JOB, json!({"text": "a", "size": "big"}), "size"),
        (JOB, json!({"text": "a", "state_dir": "/"}), "state_dir"),
        (JOB, json!({}), "text"),
        ("test.suffixed", json!({"text": ""}), "text"),
        ("test.suffixed", json!({"text": -1}), "text"),
    ] {
        let mut call = job(arguments);
        call.0["call"]["function"] = function.into();
        let pointer = format!("/call/arguments/{member}");
        assert_eq!(call.send(&service).await.fault(), ("INVALID_ARGUMENTS", pointer.as_str()));
    }
    assert_eq!(db.number("SELECT count(*) FROM {ops}").await, 0);
}

async fn the_environment_has_only_what_is_listed(db: Backend) {
    let command = Command::new(JOB, ["env"]).env("MODE", "{fast}").pass_env("CARGO_PKG_NAME");
    let service = node(housed(&db), command).await;
    let id = submit(&service).await;
    end(&service, &id).await;
    let mut variables = logged(&service, &id, "stdout").await;
    assert!(variables.iter().any(|it| it.starts_with("PATH=")));
    let usual = [
        "PATH=",
        "HOME=",
        "LANG=",
        "LC_ALL=",
        "TZ=",
        "TMPDIR=",
        "FORRST_STATE_DIR=",
        "FORRST_RUN=",
        "FORRST_ARGUMENTS=",
    ];
    variables.retain(|it| !usual.iter().any(|name| it.starts_with(name)));
    variables.sort();
    let id = format!("FORRST_OPERATION_ID={}", id.as_str());
    assert_eq!(
        variables,
        [
            "CARGO_PKG_NAME=forrst-server",
            "FORRST_ATTEMPT=1",
            "FORRST_CALLER=",
            &id,
            "FORRST_TENANT=",
            "MODE={fast}",
            "PYTHONUNBUFFERED=1"
        ]
    );
}

#[test]
fn a_mistake_in_a_command_names_its_member() {
    let plain = || Command::new(JOB, ["true"]);
    for (command, member) in [
        (Command::new("forrst.mine", ["true"]), "name"),
        (plain().version("one"), "version"),
        (Command::new(JOB, [""; 0]), "run"),
        (Command::new(JOB, ["echo", "{missing}"]), "run"),
        (Command::new(JOB, ["echo", "{"]), "run"),
        (Command::new(JOB, ["/bin/{tool}"]).argument("tool", json!({})), "run"),
        (plain().argument("state_dir", json!({})), "arguments.state_dir"),
        (plain().argument("a", json!({})).argument("a", json!({})), "arguments.a"),
        (plain().argument("a", json!({"type": "text"})), "arguments.a"),
        (plain().argument("a", json!({"type": "string", "default": 1})), "arguments.a"),
        (plain().allow_leading_dash("a"), "allow_leading_dash"),
        (plain().artifact("x", "a/../../b"), "artifacts.x"),
        (plain().artifact("x", "/b"), "artifacts.x"),
        (plain().env("A=B", ""), "env.A=B"),
        (plain().pass_env("FORRST_ATTEMPT"), "pass_env"),
        (plain().attempts(0), "attempts"),
        (plain().timeout(Duration::ZERO), "timeout"),
    ] {
        assert_eq!(command.check().unwrap_err().member(), member, "{command:?}");
    }
}
