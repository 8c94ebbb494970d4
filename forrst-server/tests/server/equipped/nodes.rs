//! Three server processes under load.

use forrst_server::{Call, Quota, QuotaPeriod, RateLimit};
use futures_util::future::join_all;

use super::*;
use crate::support::process::{Door, Journal, Process, Program};

on_each_store!(
    a_lock_never_has_two_holders_even_across_kills,
    rate_limits_and_quotas_admit_exactly_their_number
);

const LIMITED: Function<Value, Value> = Function::new("test.limited", "1.0.0");
const LEASE: u32 = 2;

/// The holder `hang` never leaves in its first attempt.
async fn hold(journal: &Journal, arguments: Value, attempt: u32) -> Result<Value, Error> {
    let name = arguments["name"].as_str().unwrap();
    journal.note(format!("in {name} {}", std::process::id()));
    if name.starts_with("hang") && attempt == 1 {
        std::future::pending::<()>().await;
    }
    tokio::time::sleep(2 * MS).await;
    journal.note(format!("out {name}"));
    Ok(Value::Null)
}

fn node(db: &Backend) -> Builder<Journal> {
    let inline = async |call: Call<Journal>, it| hold(call.state(), it, 1).await;
    let operation = async |op: Operation<Journal>, it| hold(op.state(), it, op.attempt()).await;
    let node = db.node().lease(LEASE * SECOND).state(Journal::of(db));
    node.function(INLINE, inline).function(LIMITED, inline).operation_with(
        FLOW,
        operation,
        Policy::new().backoff(MS, MS),
    )
}

async fn three(program: &Program<'_>) -> (Vec<Process>, Vec<Door>) {
    let (mut processes, mut doors) = (Vec::new(), Vec::new());
    for _ in 0..3 {
        let mut process = program.spawn().await;
        doors.push(process.door().await);
        processes.push(process);
    }
    (processes, doors)
}

fn locked(function: &str, name: &str, block: u32) -> Draft {
    let options =
        json!({"key": "one", "scope": "global", "ttl": seconds(1), "block": seconds(block)});
    request(function, json!({"name": name})).with("atomic-lock", options)
}

/// Nine clients take the lock five times each, inline and as operations.
async fn load(doors: &[Door], round: &str) {
    let client = async |number: usize| {
        for turn in 0..5 {
            let function = [INLINE, FLOW][(number + turn) % 2].name();
            let draft = locked(function, &format!("{round}-{number}-{turn}"), 55);
            doors[(number + turn) % doors.len()].send(&draft).await.unwrap().result();
        }
    };
    join_all((0..9).map(client)).await;
}

async fn a_lock_never_has_two_holders_even_across_kills(db: Backend) {
    let (program, journal) = (Program::new(&db, || node(&db)).await, Journal::of(&db));
    let (mut processes, mut doors) = three(&program).await;
    load(&doors, "calm").await;
    for (function, name) in [(INLINE, "hang-inline"), (FLOW, "hang-operation")] {
        let (door, draft) = (doors[0].clone(), locked(function.name(), name, 55));
        tokio::spawn(async move { door.send(&draft).await });
        let pid_of = |line: &String| line.strip_prefix(&format!("in {name} "))?.parse::<u32>().ok();
        let pid = eventually(async || journal.lines().iter().find_map(pid_of)).await;
        let place = processes.iter().position(|it| it.id() == pid).unwrap();
        doors.remove(place);
        let killing = async {
            // The holder keeps its lock past its ttl and past a lease, for as long as it lives.
            let late = doors[0].send(&locked(INLINE.name(), "late", LEASE + 1)).await.unwrap();
            assert_eq!(code(&late), "LOCK_TIMEOUT");
            journal.note(format!("kill {name}"));
            processes.remove(place).kill().await;
        };
        tokio::join!(load(&doors, name.strip_prefix("hang-").unwrap()), killing);
        processes.push(program.spawn().await);
        doors.push(processes[2].door().await);
    }

    let (lines, mut holder) = (journal.lines(), None);
    for (place, line) in lines.iter().enumerate() {
        let (verb, name) =
            line.split_once(' ').map(|it| (it.0, it.1.split(' ').next().unwrap())).unwrap();
        holder = match (verb, holder) {
            ("in", None) => Some(name),
            // The lock of an operation outlives its worker, and is there for its next attempt.
            ("in" | "kill", Some("hang-operation")) if name == "hang-operation" => holder,
            ("out" | "kill", Some(holder)) if holder == name => None,
            _ => panic!(
                "{line} while {holder:?} holds the lock, after {:?}",
                &lines[place.saturating_sub(5)..place]
            ),
        };
    }
    assert_eq!(lines.iter().filter(|it| it.starts_with("out ")).count(), 3 * 45 + 1);
}

async fn rate_limits_and_quotas_admit_exactly_their_number(db: Backend) {
    let limited = || {
        // A cycle with no end, so that no midnight falls into the test.
        let quota = Quota::requests("calls", 53, QuotaPeriod::BillingCycle);
        let node = node(&db).rate_limit(LIMITED, RateLimit::per_user(37, HOUR));
        node.quota(INLINE, quota.clone()).quota(FLOW, quota)
    };
    let program = Program::new(&db, limited).await;
    let (_processes, doors) = three(&program).await;
    let client = async |number: usize| {
        let mut answers = Vec::new();
        for turn in 0..24 {
            let function = [LIMITED, INLINE, FLOW][(number / 3 + turn) % 3].name();
            let mut draft =
                request(function, json!({"name": function})).with("rate-limit", json!({}));
            draft.0["context"] = json!({"caller": if number < 12 { "ann" } else { "bob" }});
            answers.push((
                number < 12,
                function == LIMITED.name(),
                doors[number % 3].send(&draft).await.unwrap(),
            ));
        }
        answers
    };
    let answers = Vec::from_iter(join_all((0..24).map(client)).await.into_iter().flatten());
    for is_ann in [true, false] {
        let of = |is_rate| {
            answers.iter().filter(move |it| (it.0, it.1) == (is_ann, is_rate)).map(|it| &it.2)
        };
        let count = |is_rate, wanted| of(is_rate).filter(|it| code(it) == wanted).count();
        assert_eq!([count(true, "ok"), count(true, "RATE_LIMITED")], [37, 96 - 37]);
        assert_eq!([count(false, "ok"), count(false, "QUOTA_EXCEEDED")], [53, 192 - 53]);
        let admitted = of(true).filter(|it| code(it) == "ok");
        let mut left =
            Vec::from_iter(admitted.map(|it| it.data("rate-limit")["remaining"].as_u64().unwrap()));
        left.sort_unstable();
        assert_eq!(left, Vec::from_iter(0..37));
    }
    assert_eq!(
        Journal::of(&db).lines().iter().filter(|it| it.starts_with("in ")).count(),
        2 * (37 + 53)
    );
}
