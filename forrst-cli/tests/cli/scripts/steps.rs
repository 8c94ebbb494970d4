//! What `forrst op` prints and stores, and how it refuses.

use std::fs;

use serde_json::{Value, json};

use super::Site;
use crate::support::{eventually, fails, forrst};

#[tokio::test]
async fn a_step_prints_the_same_bytes_on_replay_and_its_log_is_not_repeated() {
    let site = Site::new(
        r#"echo begun
        forrst op step bytes -- sh -c 'echo ran >>ran; printf "\377\000a\r\n\n"' >>bytes
        forrst op step text -- printf '%s' '$serde_json::private::RawValue "é"' >>text
        forrst op step empty -- true >>text
        forrst op wait go go >/dev/null
        echo woken"#,
    )
    .await;
    let id = site.start().await;
    site.suspended(&id, "go").await;
    site.server.text(&["send", &id, "go"]).await;
    site.result(&id).await;
    assert_eq!(fs::read(site.file("bytes")).unwrap(), b"\xff\0a\r\n\n".repeat(2));
    assert_eq!(site.read("text"), r#"$serde_json::private::RawValue "é""#.repeat(2));
    assert_eq!(site.read("ran"), "ran\n");
    let log = site.server.text(&["logs", &id]).await;
    assert_eq!([log.matches("begun").count(), log.matches("woken").count()], [1, 1], "{log}");
}

#[tokio::test]
async fn a_failed_step_passes_on_its_code_and_only_a_success_is_saved() {
    let site = Site::new(
        r#"forrst op step first -- sh -c 'echo first >>ran'
        forrst op step missing -- ./nothing || echo $? >>codes
        forrst op step flaky -- sh -c 'echo flaky >>ran; echo said; exit $((7 * (2 - FORRST_ATTEMPT)))' >>out ||
            { echo $? >>codes; exit 1; }"#,
    )
    .await;
    site.result(&site.start().await).await;
    assert_eq!(site.read("ran"), "first\nflaky\nflaky\n");
    assert_eq!([site.read("codes"), site.read("out")], ["127\n7\n127\n", "said\nsaid\n"]);
}

#[tokio::test]
async fn a_step_with_attempts_is_tried_so_often_and_its_last_failure_is_saved() {
    let site = Site::new(
        r#"forrst op step never --attempts 3 --backoff 10ms -- sh -c 'echo >>tries; exit 9' || echo $? >code
        forrst op wait go go >/dev/null"#,
    )
    .await;
    let id = site.start().await;
    site.suspended(&id, "go").await;
    fs::remove_file(site.file("code")).unwrap();
    site.server.text(&["send", &id, "go"]).await;
    site.result(&id).await;
    assert_eq!([site.read("tries"), site.read("code")], ["\n\n\n", "9\n"]);
}

#[tokio::test]
async fn a_mistake_ends_the_operation_though_the_script_ignores_it() {
    let site = Site::new("eval \"$(cat case)\" | cat || true; touch went-on").await;
    for (case, cause) in [
        (
            "forrst op step big -- yes",
            "RESULT_TOO_LARGE: the output of the step \"big\" is over the limit of 1048576",
        ),
        (
            "forrst op step nul -- head -c 900000 /dev/zero",
            "RESULT_TOO_LARGE: the output of the step \"nul\"",
        ),
        ("forrst op step a -- true; forrst op step a -- true", "the step \"a\" is used twice"),
        ("forrst op step a -- forrst op sleep b 1d", "\"b\" cannot wait inside the step \"a\""),
        ("forrst op wait a b --timeout 1month", "misused `forrst op`: invalid value '1month'"),
        ("forrst op undo a echo '{n: 1}'", "a name needs double quotes"),
        ("forrst op call a nobody", "needs nobody, which this service does not have"),
        ("forrst op call a echo '{\"m\": 1}'", "INVALID_ARGUMENTS"),
        ("printf '{}\\nx\\n' | forrst op map a echo", "line 2 of a map's input is not JSON"),
        ("forrst op artifact a no-file", "no-file\" is no absolute path of a file"),
        ("forrst op fail 'no stock' gone", "\"no stock\" is no error code"),
        ("forrst op fail NO_STOCK '-1 left' --permanent", "NO_STOCK: -1 left"),
    ] {
        fs::write(site.file("case"), case).unwrap();
        let (error, attempts) = site.failure(&site.start().await).await;
        assert!(error.contains(cause) && attempts == 1, "{case}: {error}, attempt {attempts}");
        assert!(!site.file("went-on").exists(), "{case}");
    }
    fs::write(site.file("case"), "forrst op fail BUSY later").unwrap();
    assert_eq!(site.failure(&site.start().await).await, ("BUSY: later".into(), 3));
}

#[tokio::test]
async fn children_labels_progress_and_restarts_are_reached() {
    let site = Site::with(
        r#"if [ "$(cat "$FORRST_ARGUMENTS")" = '{"round":1}' ]; then forrst op restart '{"round": 2}'; fi
        one=$(forrst op call one echo '{"n": 18446744073709551617}')
        forrst op call two fail 2>why || echo $? >code
        forrst op start three echo >started
        forrst op sleep past 2020-01-01T00:00Z
        forrst op label kind=a=b
        forrst op progress 40% -half
        late=$(forrst op wait late never --timeout 10ms)
        forrst op fetch "$FORRST_OPERATION_ID" nothing 2>>why || echo $? >>code
        forrst op wait go go >/dev/null
        forrst op result "[$one, $late]""#,
        "arguments.round = { default = 1 }",
        &[],
    )
    .await;
    let id = site.start().await;
    site.suspended(&id, "go").await;
    let record = site.server.json(&["status", &id]).await;
    assert_eq!([&record["progress"], &record["message"]], [&json!(0.4), &json!("-half")]);
    assert_eq!(site.server.listed(&["--label", "kind=a=b"]).await, [&*id]);
    assert_eq!(site.server.json(&["wait", site.read("started").trim()]).await, json!({"n": 0}));
    assert_eq!(site.read("code"), "1\n1\n");
    let why = site.read("why");
    assert!(why.contains("fail did not complete") && why.contains("nothing"), "{why}");
    site.server.text(&["send", &id, "go"]).await;
    assert_eq!(
        site.server.text(&["wait", &id]).await.replace(' ', ""),
        r#"[{"n":18446744073709551617},null]"#
    );
}

#[tokio::test]
async fn a_map_over_ten_thousand_lines_gives_a_line_for_each_in_order() {
    let site = Site::with(
        r#"seq 10000 | sed 's/.*/{"output": &}/; 7s/.*/{"fail": {"code": "ODD", "message": "odd"}}/' |
            forrst op map all conformance.work --concurrency 500 >ends"#,
        "",
        &["--test-service"],
    )
    .await;
    site.result(&site.start().await).await;
    let ends = Vec::from_iter(site.read("ends").lines().map(|it| it.parse::<Value>().unwrap()));
    assert_eq!(ends.len(), 10_000);
    for (number, end) in (1..).zip(&ends) {
        assert!(end["operation_id"].is_string());
        match number {
            7 => assert_eq!((&end["errors"][0]["code"], end.get("result")), (&json!("ODD"), None)),
            _ => assert_eq!((&end["result"], end.get("errors")), (&json!(number), None)),
        }
    }
}

#[tokio::test]
async fn a_hundred_megabytes_pass_between_two_stages() {
    let site = Site::new(
        r#"big=$FORRST_STATE_DIR/big
        made=$(forrst op step make -- sh -c 'head -c 100000000 /dev/urandom | tee "$0" | cksum' "$big")
        forrst op artifact big.bin "$big"
        rm -f "$big"
        forrst op wait go go >/dev/null
        forrst op fetch "$FORRST_OPERATION_ID" big.bin -o "$big"
        forrst op result "[\"$made\", \"$(cksum <"$big")\"]""#,
    )
    .await;
    let id = site.start().await;
    site.suspended(&id, "go").await;
    site.server.text(&["send", &id, "go"]).await;
    let sums = site.result(&id).await;
    assert!(sums[0] == sums[1] && sums[0].as_str().unwrap().ends_with(" 100000000"), "{sums}");
}

#[tokio::test]
async fn only_the_attempts_own_processes_can_use_its_channel() {
    let site = Site::with(
        r#"echo "$FORRST_CHANNEL" >channel.new; mv channel.new channel
        forrst op step hold -- sh -c 'until [ -e go ]; do sleep 0.02; done'"#,
        r#"[commands.other]
        run = ["sh", "-c", 'FORRST_CHANNEL=$(cat channel) forrst op label stolen=yes']
        workflow = true
        attempts = 1"#,
        &[],
    )
    .await;
    let id = site.start().await;
    eventually(async || site.file("channel").exists()).await;
    fails(1, &mut site.server.command(&["call", "other"]), "belongs to another command").await;
    fs::write(site.file("go"), "").unwrap();
    site.result(&id).await;
    assert_eq!(site.server.listed(&["--label", "stolen=yes"]).await, [""; 0]);

    let mut left = forrst(["op", "label", "late=yes"]);
    fails(
        1,
        left.env("FORRST_CHANNEL", site.read("channel").trim()),
        "attempt that started this process is over",
    )
    .await;
    assert_eq!(site.file("forrst.db-state/runs").read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn the_channel_works_under_a_state_folder_with_a_long_path() {
    let site = Site::with("forrst op result 7", "", &["--state-dir", &"deep/".repeat(30)]).await;
    assert_eq!(site.result(&site.start().await).await, 7);
}

#[tokio::test]
async fn outside_a_workflow_it_says_what_to_do() {
    let mut command = forrst(["op", "sleep", "a", "1s"]);
    fails(2, command.env_remove("FORRST_CHANNEL").env_remove("FORRST_OPERATION_ID"), "forrst init")
        .await;
    let plain = format!(
        "[commands.plain]\nrun = ['{}', 'op', 'result', '1']",
        env!("CARGO_BIN_EXE_forrst")
    );
    let site = Site::with("", &plain, &[]).await;
    fails(1, &mut site.server.command(&["call", "plain"]), "add `workflow = true`").await;
}

#[tokio::test]
async fn a_stage_of_a_pipeline_gets_a_whole_input_on_each_try_or_does_not_run() {
    let site = Site::new(
        r#"rows() { forrst op step "$1" -- sh -c 'echo {}; [ $FORRST_ATTEMPT -gt 1 ] || exit 1; echo {}'; }
        rows a | forrst op map children echo | forrst op step load -- sh -c 'wc -l >>loaded' || failed=yes
        rows b | forrst op artifact rows - || failed=yes
        [ -z "${failed-}" ]
        echo payload | forrst op step up --attempts 2 --backoff 1ms -- sh -c 'cat >>tries; [ $(wc -l <tries) = 2 ]'
        { seq 100000 && echo whole >>fed; } | forrst op step count -- wc -l
        yes | forrst op step endless -- head -n 1
        seq 3 | while read -r n; do forrst op step "loop-$n" -- sh -c "echo $n >>looped"; done
        forrst op wait go go"#,
    )
    .await;
    let id = site.start().await;
    site.suspended(&id, "go").await;
    site.server.text(&["send", &id, "go"]).await;
    site.result(&id).await;
    assert_eq!(
        ["loaded", "tries", "looped"].map(|it| site.read(it).replace(' ', "")),
        ["2\n", "payload\npayload\n", "1\n2\n3\n"]
    );
    assert!(site.read("fed").starts_with("whole\nwhole\n"));
    assert_eq!(site.server.text(&["download", &id, "rows", "-o", "-"]).await, "{}\n{}");
}

#[tokio::test]
async fn a_step_that_the_script_does_not_wait_for_is_named_in_the_log() {
    let site = Site::new("forrst op step left -- sh -c 'touch began; sleep 600' &\nuntil [ -e began ]; do sleep 0.02; done").await;
    let id = site.start().await;
    site.result(&id).await;
    assert!(site.server.text(&["logs", &id]).await.contains("has ended before its step"));
}
