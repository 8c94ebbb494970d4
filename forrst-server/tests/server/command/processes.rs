//! Process groups: signals, crashes and floods, as `/proc` shows them.

use std::{fs, os::unix::process::ExitStatusExt, path::PathBuf, time::Duration};

use forrst_server::{Builder, Command, OperationId, Service};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use super::{JOB, about, ask, end, folders::housed, job, line, node, script, submit};
use crate::support::{
    Backend, eventually, on_each_store,
    process::{Process, Program},
    request, soon,
};

on_each_store!(
    cancel_gives_the_whole_group_its_grace_period_and_kill_ends_it,
    a_member_that_writes_elsewhere_gets_the_grace_period_too,
    a_timeout_kills_a_group_that_ignores_sigterm,
    a_grandchild_does_not_outlive_the_program,
    a_killed_server_takes_its_commands_along_and_they_do_not_run_again,
    a_new_server_ends_what_a_dead_one_left_and_spares_a_live_ones,
    a_reused_pid_is_not_signalled,
    a_cancel_a_kill_and_a_crash_reach_what_has_left_the_group,
    a_daemon_outlives_a_program_that_exits_by_itself_and_nothing_else_does,
    a_flood_of_output_takes_bounded_memory,
);

const FAMILY: &str = "trap '' TERM HUP; sleep 300 & echo $$ $!; wait";

/// The fields of a process's status, from its state on.
fn stat(pid: i32) -> Option<Vec<String>> {
    let stat = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    Some(stat.rsplit_once(')')?.1.split_whitespace().map(str::to_owned).collect())
}

fn runs(pid: i32) -> bool {
    stat(pid).is_some_and(|stat| stat[0] != "Z")
}

async fn all_end(pids: &[i32]) {
    eventually(async || (!pids.iter().copied().any(runs)).then_some(())).await;
}

fn numbers(line: &str) -> Vec<i32> {
    line.split_whitespace().map(|pid| pid.parse().unwrap()).collect()
}

async fn started(service: &Service) -> (OperationId, Vec<i32>) {
    let id = submit(service).await;
    let pids = numbers(&line(service, &id, 0).await);
    (id, pids)
}

async fn started_in(server: &mut Process) -> (OperationId, Vec<i32>) {
    started_as(server, json!({})).await
}

async fn started_as(server: &mut Process, arguments: Value) -> (OperationId, Vec<i32>) {
    let id = server.send(&job(arguments)).await.operation_id();
    let pids = eventually(async || {
        let page = server.send(&about("logs", &id, json!({}))).await;
        page.result()["entries"][0]["text"].as_str().map(numbers)
    })
    .await;
    (id, pids)
}

fn kill(pid: i32) {
    kill_process(Pid::from_raw(pid).unwrap(), Signal::KILL).unwrap();
}

async fn cancel_gives_the_whole_group_its_grace_period_and_kill_ends_it(db: Backend) {
    let text = "sh -c 'trap \"echo term\" TERM; echo $PPID $$; for n in $(seq 300); do sleep 1; done' & wait";
    let service = node(housed(&db).grace(Duration::from_secs(600)), script(text)).await;
    let (id, pids) = started(&service).await;
    service.cancel(&id).await.unwrap();
    assert_eq!(line(&service, &id, 1).await, "term");
    all_end(&pids[..1]).await;
    assert!(runs(pids[1]));
    ask(&service, "kill", &id).await.result();
    all_end(&pids).await;
}

async fn a_member_that_writes_elsewhere_gets_the_grace_period_too(db: Backend) {
    let text = r#"cd "$FORRST_STATE_DIR"; echo "$PWD"
        sh -c 'trap "sleep 1; : > tidied; exit" TERM; : > ready; sleep 300 & wait' >&- 2>&- 3>&- &
        wait"#;
    let service = node(housed(&db).grace(Duration::from_secs(600)), script(text)).await;
    let id = submit(&service).await;
    let folder = PathBuf::from(line(&service, &id, 0).await);
    eventually(async || folder.join("ready").exists().then_some(())).await;
    service.cancel(&id).await.unwrap();
    let stopping = "SELECT count(*) FROM {ops} WHERE phase = 'stopping'";
    eventually(async || (db.number(stopping).await == 0).then_some(())).await;
    assert!(folder.join("tidied").exists());
}

async fn a_timeout_kills_a_group_that_ignores_sigterm(db: Backend) {
    let command = script(FAMILY).timeout(Duration::from_secs(3));
    let service = node(housed(&db).grace(Duration::from_millis(100)), command).await;
    let (id, pids) = started(&service).await;
    assert_eq!(end(&service, &id).await["errors"][0]["code"], "DEADLINE_EXCEEDED");
    all_end(&pids).await;
}

async fn a_grandchild_does_not_outlive_the_program(db: Backend) {
    let service = node(housed(&db), script("sleep 300 & echo $!")).await;
    let (id, pids) = started(&service).await;
    assert_eq!(end(&service, &id).await["status"], "completed");
    all_end(&pids).await;
}

/// Each starts a process that leaves the group, and prints its id.
const UNDER_TIMEOUT: &str = "timeout 300 sh -c 'echo $$; exec sleep 300' & wait";
const WITH_JOB_CONTROL: &str = "bash -c 'set -m; env -i sleep 300 & echo $!; wait'";
const DAEMON: &str = "(setsid sh -c 'echo $$; exec sleep 300 >&- 2>&- 3>&-' &); sleep 300";
const UNMARKED: &str = "setsid env -i sh -c 'trap \"\" TERM; echo $$; exec sleep 300' & wait";

async fn a_cancel_a_kill_and_a_crash_reach_what_has_left_the_group(db: Backend) {
    let scripts = [UNDER_TIMEOUT, WITH_JOB_CONTROL, DAEMON, UNMARKED];
    let command = Command::new(JOB, ["sh", "-c", "{text}"]);
    let command = command.argument("text", json!({"type": "string"}));
    let patient = || housed(&db).grace(Duration::from_secs(600)).command(command);
    let mut server = Program::new(&db, patient).await.spawn().await;
    for text in scripts {
        let (id, pids) = started_as(&mut server, json!({"text": text})).await;
        let parent: i32 = stat(pids[0]).unwrap()[1].parse().unwrap();
        let cancel = request("urn:cline:forrst:ext:async:fn:cancel", json!({"operation_id": id}));
        server.send(&cancel).await.result();
        if text == UNMARKED {
            // It ignores SIGTERM, and its parent does not.
            all_end(&[parent]).await;
            server.send(&about("kill", &id, json!({}))).await.result();
        }
        all_end(&pids).await;
        let (id, pids) = started_as(&mut server, json!({"text": text})).await;
        server.send(&about("kill", &id, json!({}))).await.result();
        all_end(&pids).await;
    }
    let mut all = Vec::new();
    for text in scripts {
        all.extend(started_as(&mut server, json!({"text": text})).await.1);
    }
    server.kill().await;
    all_end(&all).await;
}

async fn a_daemon_outlives_a_program_that_exits_by_itself_and_nothing_else_does(db: Backend) {
    let text = "daemon=$(setsid sh -c 'echo $$; exec sleep 300 >&- 2>&- 3>&-' &)
        cd $FORRST_STATE_DIR; mkfifo id; timeout 300 sh -c 'echo $$ > id; exec sleep 300' &
        echo $daemon $(cat id)";
    let service = node(housed(&db), script(text)).await;
    let (id, pids) = started(&service).await;
    assert_eq!(end(&service, &id).await["status"], "completed");
    all_end(&pids[1..]).await;
    assert!(runs(pids[0]));
    kill(pids[0]);
}

fn family(db: &Backend) -> Builder {
    housed(db).lease(Duration::from_secs(3)).command(script(FAMILY))
}

async fn a_killed_server_takes_its_commands_along_and_they_do_not_run_again(db: Backend) {
    let mut server = Program::new(&db, || family(&db)).await.spawn().await;
    let (id, pids) = started_in(&mut server).await;
    server.kill().await;
    all_end(&pids).await;
    let service = family(&db).start().await.unwrap();
    assert_eq!(end(&service, &id).await["errors"][0]["code"], "WORKER_LOST");
}

async fn a_new_server_ends_what_a_dead_one_left_and_spares_a_live_ones(db: Backend) {
    let patient = || family(&db).lease(Duration::from_secs(600));
    let mut server = Program::new(&db, patient).await.spawn().await;
    let (whole, headless) = (started_in(&mut server).await.1, started_in(&mut server).await.1);
    let bystander = patient().workers(0).poll_period(Duration::from_secs(600));
    drop(bystander.start().await.unwrap());
    let pids = fs::read_dir("/proc").unwrap().flatten();
    for pid in pids.filter_map(|entry| entry.file_name().to_str()?.parse().ok()) {
        let words = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
        for family in [&whole, &headless] {
            if String::from_utf8_lossy(&words)
                .contains(&format!("forrst-watchdog\0{}\0", family[0]))
            {
                kill(pid);
                all_end(&[pid]).await;
            }
        }
    }
    server.kill().await;
    let all = [&whole[..], &headless[..]].concat();
    assert!(all.iter().copied().all(runs));
    kill(headless[0]);
    all_end(&headless[..1]).await;
    let _service = patient().start().await.unwrap();
    all_end(&all).await;
}

async fn a_reused_pid_is_not_signalled(db: Backend) {
    let command = || script("echo $FORRST_STATE_DIR");
    let service = node(housed(&db), command()).await;
    let id = submit(&service).await;
    end(&service, &id).await;
    let note = PathBuf::from(line(&service, &id, 0).await).with_file_name("running/left.json");
    drop(service);
    let this_boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap();
    for (earlier, boot, signal) in [
        (1, this_boot.trim(), Signal::TERM),
        (0, "another", Signal::TERM),
        (0, this_boot.trim(), Signal::KILL),
    ] {
        let mut sleep = tokio::process::Command::new("sleep");
        let mut child = sleep.arg("300").process_group(0).kill_on_drop(true).spawn().unwrap();
        let pid = child.id().unwrap() as i32;
        let started = stat(pid).unwrap()[19].parse::<u64>().unwrap() - earlier;
        let identity = json!({"operation_id": id, "pid": pid, "started": started, "boot": boot});
        fs::write(&note, identity.to_string()).unwrap();
        drop(node(housed(&db), command()).await);
        assert!(!note.exists());
        // The first fatal signal is the one that the exit status shows.
        kill_process(Pid::from_raw(pid).unwrap(), Signal::TERM).unwrap();
        assert_eq!(soon(child.wait()).await.unwrap().signal(), Some(signal.as_raw()));
    }
}

async fn a_flood_of_output_takes_bounded_memory(db: Backend) {
    let text = r#"peak() { awk '/VmHWM/ { print $2 }' /proc/$PPID/status; }
        before=$(peak)
        yes "$(printf 'é%0999d\377' 0)" | tr -d '\n' | head -c 100000000
        yes "$(printf '%0999d' 0)" | head -c 10000000 >&2
        head -c 100000000 /dev/zero >&3
        printf '\n{"result": %s}\n' $(($(peak) - before)) >&3"#;
    let flood = script(text).env("LC_ALL", "C");
    let mut server = Program::new(&db, || housed(&db).command(flood)).await.spawn().await;
    let id = server.send(&job(json!({}))).await.operation_id();
    let status = request("urn:cline:forrst:ext:async:fn:status", json!({"operation_id": id}));
    // On a loaded machine this takes longer than any one wait may.
    let (mut seen, mut grown) = (json!(null), None);
    while grown.is_none() {
        (seen, grown) = eventually(async || {
            let grown = server.send(&status).await.result()["result"].as_u64();
            let page = server.send(&about("logs", &id, json!({"tail": 0}))).await;
            let next = page.result()["next"].clone();
            (grown.is_some() || next != seen).then_some((next, grown))
        })
        .await;
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    assert!(grown < Some(60_000), "the server grew by {grown:?} KiB");
    let page = server.send(&about("logs", &id, json!({"limit": 1}))).await;
    assert!(page.result()["dropped"].as_u64() > Some(19_000), "{}", page.result()["dropped"]);
}
