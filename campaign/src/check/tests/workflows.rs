use super::*;
use crate::{
    history::File,
    plan::{Flow, TICK_MS},
};

/// Judges a workflow that is cancelled in the end, with those entries before that.
fn judge_flow(flow: Flow, entries: impl IntoIterator<Item = Entry>) -> Vec<Violation> {
    let job = Job { flow: Some(flow), cancel_after_ms: Some(0), ..Job::default() };
    let (first, last) = (own(Event::Acknowledged(job)), own(saw(Status::Cancelled)));
    judge_all([first].into_iter().chain(entries).chain([last, Entry::Quiet]))
}

fn own(event: Event) -> Entry {
    of("op", event)
}

fn begins(id: &str, role: Role, run: Run) -> Entry {
    of(id, Event::Began { run, job: 0, attempt: 1, role: Some(role) })
}

fn ends(id: &str, run: Run) -> Entry {
    of(id, made(run, Part::Result))
}

#[test]
fn a_sleep_lasts_from_its_first_call() {
    let flow = Flow { sleep_ms: Some(100), ..Flow::default() };
    let woke = |at| [Event::LayDown { at: 1000 }, Event::LayDown { at }, Event::Woke { at }];
    assert_eq!(judge_flow(flow, woke(1100).map(own)), []);
    assert_eq!(judge_flow(flow, woke(1090).map(own)), [WokeEarly]);
}

#[test]
fn each_wait_gets_the_next_message_in_every_replay() {
    let got = |pairs: [(u8, u8); 3]| {
        judge_flow(Flow::default(), pairs.map(|(wait, body)| own(Event::Received { wait, body })))
    };
    assert_eq!(got([(0, 0), (0, 0), (1, 1)]), []);
    assert_eq!(got([(0, 0), (0, 0), (1, 0)]), [WrongMessage]);
    assert_eq!(got([(0, 0), (0, 1), (1, 1)]), [WrongMessage]);
}

#[test]
fn a_map_gives_each_childs_result_in_its_place_and_keeps_its_window() {
    let flow = |window| Flow { children: 2, window, ..Flow::default() };
    let children = |results: &[Option<Run>]| {
        let (a, b) = (begins("a", Role::Child(0), A), begins("b", Role::Child(1), B));
        [a, b, ends("a", A), ends("b", B), own(Event::Joined(results.to_vec()))]
    };
    assert_eq!(judge_flow(flow(2), children(&[Some(A), Some(B)])), []);
    assert_eq!(judge_flow(flow(1), children(&[Some(A), Some(B)])), [WrongFanOut]);
    for wrong in [&[Some(B), Some(A)][..], &[Some(A)], &[Some(A), None]] {
        assert_eq!(judge_flow(flow(2), children(wrong)), [WrongFanOut]);
    }
    let twice = [begins("a", Role::Child(0), A), begins("b", Role::Child(0), B)];
    assert_eq!(judge_flow(flow(2), twice), [WrongFanOut]);
}

#[test]
fn registered_undos_run_once_and_newest_first() {
    let flow = Flow { undos: 2, ..Flow::default() };
    let with = |entries: Vec<Entry>| {
        let registered = [0, 1].map(|undo| own(Event::Registered { undo }));
        judge_flow(flow, registered.into_iter().chain(entries))
    };
    let (older, newer) = (|| begins("a", Role::Undo(0), A), || begins("b", Role::Undo(1), B));
    assert_eq!(with(vec![newer(), ends("b", B), older(), ends("a", A)]), []);
    assert_eq!(with(vec![newer(), older(), ends("b", B), ends("a", A)]), [WrongUndo]);
    assert_eq!(with(vec![newer(), ends("b", B)]), [WrongUndo]);
    let again = begins("c", Role::Undo(1), Run(3, 0));
    assert_eq!(with(vec![newer(), ends("b", B), again, older(), ends("a", A)]), [WrongUndo]);
}

#[test]
fn nothing_of_a_completed_workflow_is_undone() {
    let job = Job { flow: Some(Flow { undos: 1, ..Flow::default() }), ..Job::default() };
    let events = [Event::Acknowledged(job), made(A, Part::Result), completed(A)].map(own);
    let undo = begins("undo", Role::Undo(0), B);
    assert_eq!(judge_all(events.into_iter().chain([undo])), [WrongUndo]);
}

#[test]
fn each_tick_starts_one_operation() {
    let ticks = |times: [i64; 3]| {
        let names = ["a", "b", "c"].into_iter().zip(times);
        let began = names.map(|(id, time)| begins(id, Role::Tick(time * TICK_MS), A));
        judge_all(began.chain([Entry::Ticking(10), Entry::Ticking(3 * TICK_MS + 10), Entry::Quiet]))
    };
    assert_eq!(ticks([1, 3, 2]), []);
    assert_eq!(ticks([1, 2, 2]), [WrongTick]);
    assert_eq!(ticks([1, 2, 4]), [WrongTick]);
    assert_eq!(ticks([2, 3, 4]), [WrongTick]);
    assert_eq!(ticks([0, 1, 2]), [WrongTick]);
}

#[test]
fn two_operations_never_hold_one_lock() {
    let holders = |second_lock, overlap: bool| {
        let job = |number, lock| Job { number, lock: Some(lock), ..Job::default() };
        let mut entries = vec![
            of("a", Event::Acknowledged(job(0, 0))),
            ends("a", A),
            of("b", Event::Acknowledged(job(1, second_lock))),
            ends("b", B),
            of("a", completed(A)),
            of("b", completed(B)),
        ];
        entries.swap(1, 1 + usize::from(overlap));
        judge_all(entries)
    };
    assert_eq!(holders(0, false), []);
    assert_eq!(holders(1, true), []);
    assert_eq!(holders(0, true), [LockShared]);
}

#[test]
fn a_published_artifact_is_there_and_whole() {
    let found = |file| {
        let events = [made(A, Part::Artifact), Event::Published, Event::Downloaded(file)];
        judge_flow(Flow::default(), events.map(own))
    };
    assert_eq!(found(File::MadeBy(A)), []);
    assert_eq!(found(File::MadeBy(B)), [Invented]);
    assert_eq!(found(File::Absent), [WrongArtifact]);
    assert_eq!(found(File::Damaged), [WrongArtifact]);
    assert_eq!(judge_flow(Flow::default(), [own(Event::Downloaded(File::Absent))]), []);
}
