//! Suspension, wherever in a script the wait stands.

use std::fs;

use forrst_core::Status;
use serde_json::json;

use super::{Site, processes, waits_at};
use crate::support::eventually;

#[tokio::test]
async fn a_wait_suspends_wherever_it_stands_and_no_trap_or_fallback_runs() {
    let site = Site::new(
        r#"trap 'echo exit >>effects' EXIT
        trap 'echo signal >>effects' TERM HUP INT PIPE
        a=$(forrst op wait substitution go || echo fallback >>effects)
        forrst op wait pipeline go | { cat; echo piped >>piped; } >b
        forrst op wait before-step go | forrst op step after -- cat >c
        timeout 600 sh -c 'forrst op wait own-group go >d || echo fallback >>effects'
        forrst op result "[$a, $(cat b), $(cat c), $(cat d)]""#,
    )
    .await;
    let id = site.start().await;
    for (number, step) in
        ["substitution", "pipeline", "before-step", "own-group"].into_iter().enumerate()
    {
        site.suspended(&id, step).await;
        assert_eq!(site.read("effects"), "", "{step}");
        assert_eq!(site.read("piped").lines().count(), number.saturating_sub(1), "{step}");
        site.server.text(&["send", &id, "go", &number.to_string()]).await;
    }
    let taken = (0..4).map(|body| json!({"type": "go", "body": body, "sender": null}));
    assert_eq!(site.result(&id).await, json!(Vec::from_iter(taken)));
    assert_eq!((site.read("effects"), site.end(&id).await.attempt), ("exit\n".into(), Some(1)));
}

#[tokio::test]
async fn steps_beside_a_wait_run_to_their_end_before_it_suspends() {
    let site = Site::new(
        r#"forrst op wait answer go >answer &
        # This is slow to reach the channel, as an interpreter that has to start is.
        i=0; while [ $i -lt 200000 ]; do i=$((i + 1)); done
        forrst op step held -- sh -c 'echo held >>ran; until [ -e go ]; do sleep 0.02; done'
        forrst op step next -- sh -c 'echo next >>ran'
        wait"#,
    )
    .await;
    let id = site.start().await;
    eventually(async || site.read("ran") == "held\n").await;
    assert!(!waits_at(&site.server.reaches(&id, |_| true).await, "answer"));
    fs::write(site.file("go"), "").unwrap();
    site.suspended(&id, "answer").await;
    assert_eq!(site.read("ran"), "held\nnext\n");
    site.server.text(&["send", &id, "go"]).await;
    site.result(&id).await;
    assert_eq!(site.read("ran"), "held\nnext\n");
}

#[tokio::test]
async fn a_parent_whose_map_feeds_a_step_gives_up_the_only_worker() {
    let script = "forrst op step split -- sh -c 'sleep 6; echo {}; echo {}' | forrst op map both echo | forrst op step count -- wc -l >count";
    let site = Site::with(script, "", &["--workers", "1"]).await;
    site.result(&site.start().await).await;
    assert_eq!(site.read("count").trim(), "2");
}

#[tokio::test]
async fn a_cancellation_stops_a_running_step_gently_and_runs_the_undos() {
    let site = Site::with(
        r#"forrst op undo tidy tidy
        forrst op step long -- sh -c 'trap "echo stopped >said; exit 1" TERM; touch began; sleep 600 & wait'"#,
        "[commands.tidy]\nrun = ['touch', 'tidied']\ninternal = true",
        &[],
    )
    .await;
    let id = site.start().await;
    eventually(async || site.file("began").exists()).await;
    site.server.text(&["cancel", &id]).await;
    assert_eq!(site.end(&id).await.status, Status::Cancelled);
    eventually(async || site.file("tidied").exists() && processes(site.folder.path()) == 0).await;
    assert_eq!(site.read("said"), "stopped\n");
}

#[tokio::test]
async fn a_wait_for_several_types_keeps_its_winner() {
    let site = Site::new("forrst op wait verdict yes no >>seen; forrst op wait go go").await;
    let id = site.start().await;
    site.server.reaches(&id, |it| it.waiting.is_some()).await;
    site.server.text(&["send", &id, "no"]).await;
    site.suspended(&id, "go").await;
    for kind in ["yes", "go"] {
        site.server.text(&["send", &id, kind]).await;
    }
    site.result(&id).await;
    assert_eq!(site.read("seen"), "{\"type\":\"no\",\"body\":null,\"sender\":null}\n".repeat(2));
}
