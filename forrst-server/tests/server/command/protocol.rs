//! The descriptors of a program, and how its end becomes the operation's.

use forrst_server::{Command, Limits};
use serde_json::json;

use super::{JOB, about, end, folders::housed, line, logged, node, script, submit};
use crate::support::{Backend, eventually, on_each_store};

on_each_store!(
    output_is_logged_in_any_encoding_and_input_is_empty,
    reports_arrive_while_the_program_reads_its_messages,
    a_result_that_is_too_large_does_not_pass_for_the_default,
    a_refused_partial_result_does_not_cost_the_rest_of_its_line,
    output_that_is_cut_says_so_and_begins_with_a_whole_line,
    artifacts_are_listed_beside_a_result_of_the_programs_own_and_a_failure,
    a_python_scripts_line_is_logged_before_it_ends,
    any_other_end_than_exit_0_fails_once_and_says_why,
    a_command_with_attempts_runs_again_in_the_same_folder,
);

async fn output_is_logged_in_any_encoding_and_input_is_empty(db: Backend) {
    let text = r"cat; printf 'a\r\n\nb\377\000\rc'; echo oops >&2; echo '[1]' >&3";
    let service = node(housed(&db), script(text)).await;
    let id = submit(&service).await;
    let result = json!({"exit_code": 0, "stdout": "a\r\n\nb\u{fffd}\0\rc", "artifacts": []});
    assert_eq!(end(&service, &id).await["result"], result);
    assert_eq!(logged(&service, &id, "stdout").await, ["a", "", "b\u{fffd}\0", "c"]);
    assert_eq!(logged(&service, &id, "stderr").await, ["oops"]);
    assert!(logged(&service, &id, "handler").await[0].contains("descriptor 3 was skipped"));
}

async fn reports_arrive_while_the_program_reads_its_messages(db: Backend) {
    let text = r#"echo '{"progress": 0.5, "message": "Half", "partial": {"pages": 3}}' >&3
        printf 'Go on? '; read -r first; read -r second
        printf '{"result": 1}\n{"result": [%s, %s]}' "$first" "$second" >&3"#;
    let service = node(housed(&db), script(text).messages(true)).await;
    let id = submit(&service).await;
    assert_eq!(line(&service, &id, 0).await, "Go on? ");
    let half =
        eventually(async || service.status(&id).await.ok().filter(|it| it.message.is_some()));
    let half = half.await;
    assert_eq!((half.progress, half.message.as_deref()), (Some(0.5), Some("Half")));
    assert!(serde_json::to_string(&half).unwrap().contains(r#"{"pages":3}"#));
    for message in [json!({"type": "next", "body": "a\nb"}), json!({"type": "stop"})] {
        about("send", &id, message).send(&service).await.result();
    }
    assert_eq!(
        end(&service, &id).await["result"],
        json!([{"seq": 1, "type": "next", "body": "a\nb"}, {"seq": 2, "type": "stop", "body": null}])
    );
}

async fn a_result_that_is_too_large_does_not_pass_for_the_default(db: Backend) {
    let mut limits = Limits::default();
    limits.result_bytes = 1000;
    let command = script(r#"printf '{"result": "%0200000d"}\n{"progress": 1}\n' 0 >&3"#);
    let service = node(housed(&db).limits(limits), command).await;
    let record = end(&service, &submit(&service).await).await;
    assert_eq!(record["errors"][0]["code"], "RESULT_TOO_LARGE", "{record}");
}

async fn a_refused_partial_result_does_not_cost_the_rest_of_its_line(db: Backend) {
    let text = r#"printf '{"partial": {"a": "%040000d"}, "message": "Done", "result": 42}' 0 >&3"#;
    let service = node(housed(&db), script(text)).await;
    let id = submit(&service).await;
    let record = end(&service, &id).await;
    assert_eq!([&record["result"], &record["message"]], [&json!(42), &json!("Done")]);
    assert!(logged(&service, &id, "handler").await[0].contains("the limit is 32768"));
}

async fn any_other_end_than_exit_0_fails_once_and_says_why(db: Backend) {
    let exit = script(r#"echo '{"result": 1}' >&3; echo "try $FORRST_ATTEMPT" >&2; exit 3"#);
    for (command, words, details) in [
        (exit, "exited with code 3", json!({"exit_code": 3, "stderr": "try 1\n"})),
        (script("kill -s KILL $$"), "signal 9", json!({"signal": 9, "stderr": ""})),
        (
            Command::new(JOB, ["no-such-program"]),
            "\"no-such-program\": there is no such file",
            json!(null),
        ),
        (script("true").working_dir(db.path().with_file_name("no")), "no folder", json!(null)),
    ] {
        let service = node(housed(&db), command).await;
        let record = end(&service, &submit(&service).await).await;
        let error = &record["errors"][0];
        assert_eq!((&error["code"], &error["details"]), (&json!("COMMAND_FAILED"), &details));
        assert!(error["message"].as_str().unwrap().contains(words), "{error}");
        service.shutdown().await;
    }
}

async fn a_command_with_attempts_runs_again_in_the_same_folder(db: Backend) {
    let text =
        r#"cd "$FORRST_STATE_DIR"; echo $FORRST_ATTEMPT >> n; cat n; [ $FORRST_ATTEMPT = 2 ]"#;
    let service = node(housed(&db), script(text).attempts(2)).await;
    assert_eq!(end(&service, &submit(&service).await).await["result"]["stdout"], "1\n2\n");
}

async fn output_that_is_cut_says_so_and_begins_with_a_whole_line(db: Backend) {
    let lines = "seq -f 'line %g' 5000";
    for (text, name) in [(lines.to_owned(), "stdout"), (format!("{lines} >&2; exit 1"), "stderr")] {
        let service = node(housed(&db), script(&text)).await;
        let record = end(&service, &submit(&service).await).await;
        let holder = record.get("result").unwrap_or(&record["errors"][0]["details"]);
        let tail = holder[name].as_str().unwrap();
        assert!(
            tail.starts_with("line 3363\n") && tail.ends_with("line 5000\n"),
            "{}",
            &tail[..20]
        );
        assert_eq!(holder[format!("{name}_truncated")], true);
        service.shutdown().await;
    }
}

async fn artifacts_are_listed_beside_a_result_of_the_programs_own_and_a_failure(db: Backend) {
    let own = r#"echo '{"partial": {"artifacts": 1}, "result": 7}' >&3"#;
    for last in [r#"echo '{"result": 7}' >&3"#, "exit 1", own] {
        let text = format!(r#"cd "$FORRST_STATE_DIR"; pwd; echo four > out; {last}"#);
        let service = node(housed(&db), script(&text).artifact("made", "out")).await;
        let id = submit(&service).await;
        let record = end(&service, &id).await;
        let path = line(&service, &id, 0).await + "/out";
        let listed =
            if last == own { json!(1) } else { json!([{"name": "made", "path": path, "size": 5}]) };
        assert_eq!(record["partial"]["artifacts"], listed);
        assert_eq!(record["result"], json!((last != "exit 1").then_some(7)));
        assert_eq!(
            logged(&service, &id, "handler").await,
            [format!("the artifact made is {path}")]
        );
        service.shutdown().await;
    }
}

async fn a_python_scripts_line_is_logged_before_it_ends(db: Backend) {
    if std::process::Command::new("python3").arg("--version").output().is_err() {
        return forrst_testkit::not_run("python3").unwrap_or_default();
    }
    let command =
        Command::new(JOB, ["python3", "-c", "import time; print('begun'); time.sleep(300)"]);
    let service = node(housed(&db), command).await;
    let id = submit(&service).await;
    assert_eq!(line(&service, &id, 0).await, "begun");
    service.cancel(&id).await.unwrap();
}
