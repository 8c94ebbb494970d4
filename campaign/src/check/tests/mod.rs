mod workflows;

use forrst_client::Status;

use super::{Violation::*, *};
use crate::{
    history::{Part, Process, Run, View},
    plan::{Fault, Job},
};

const A: Run = Run(1, 0);
const B: Run = Run(2, 0);
const STEP: Part = Part::Step(0);

fn began(run: Run, attempt: u32) -> Event {
    Event::Began { run, job: 0, attempt, role: None }
}

fn made(run: Run, part: Part) -> Event {
    Event::Made { run, part }
}

fn got(value: Run) -> Event {
    Event::Got { step: 0, value }
}

fn view(status: Status, result: Option<Run>) -> View {
    View { status, result, steps: None }
}

fn saw(status: Status) -> Event {
    Event::Saw(view(status, None))
}

fn completed(run: Run) -> Event {
    Event::Saw(view(Status::Completed, Some(run)))
}

fn record(status: Status, result: Option<Run>, steps: &[(u8, Run)]) -> Event {
    Event::Saw(View { status, result, steps: Some(steps.to_vec()) })
}

fn of(id: &str, event: Event) -> Entry {
    Entry::Operation(id.into(), event)
}

fn violations(history: &[Entry]) -> Vec<Violation> {
    check(history).violations.into_keys().collect()
}

/// Judges entries beside an operation that a fault has hit.
fn judge_all(entries: impl IntoIterator<Item = Entry>) -> Vec<Violation> {
    let other = of("other", Event::Began { run: Run(9, 0), job: 9, attempt: 1, role: None });
    let hit = [other, Entry::Fault(Fault::Crash, None)];
    violations(&Vec::from_iter(hit.into_iter().chain(entries)))
}

fn judge(events: &[Event]) -> Vec<Violation> {
    judge_all(events.iter().map(|event| of("op", event.clone())))
}

#[test]
fn a_run_that_takes_over_and_replays_a_step_breaks_no_rule() {
    let events = [
        Event::Acknowledged(Job { steps: 1, callback: true, ..Job::default() }),
        began(A, 1),
        made(A, STEP),
        began(B, 2),
        got(A),
        made(B, Part::Result),
        made(A, Part::Result),
        Event::CalledBack(view(Status::Completed, Some(B))),
        saw(Status::Processing),
        record(Status::Completed, Some(B), &[(0, A)]),
    ];
    assert_eq!(judge(&events), []);
}

#[test]
fn an_acknowledged_operation_must_be_found_and_end() {
    let acknowledged = Event::Acknowledged(Job::default());
    assert_eq!(judge(&[acknowledged.clone(), saw(Status::Processing)]), [Unfinished]);
    assert_eq!(judge(&[acknowledged, Event::NotFound]), [Lost, Unfinished]);
}

#[test]
fn a_status_never_goes_back_and_a_final_state_never_changes() {
    let cancelled = |steps| record(Status::Cancelled, None, steps);
    let failed = Event::CalledBack(view(Status::Failed, None));
    assert_eq!(judge(&[saw(Status::Processing), saw(Status::Pending)]), [Changed]);
    assert_eq!(judge(&[saw(Status::Failed), saw(Status::Processing)]), [Changed]);
    assert_eq!(judge(&[saw(Status::Failed), saw(Status::Cancelled)]), [Changed]);
    assert_eq!(judge(&[saw(Status::Cancelled), failed]), [Changed]);
    assert_eq!(judge(&[made(A, STEP), cancelled(&[]), cancelled(&[(0, A)])]), [Changed]);
    let results = [made(A, Part::Result), made(B, Part::Result), completed(A), completed(B)];
    assert_eq!(judge(&results), [Changed]);
}

#[test]
fn an_operation_ends_as_its_job_says() {
    let plain = Job { steps: 1, ..Job::default() };
    let ends = [
        (plain, saw(Status::Failed)),
        (plain, saw(Status::Cancelled)),
        (plain, saw(Status::Completed)),
        (plain, record(Status::Completed, Some(A), &[])),
        (Job { fails: true, ..plain }, completed(A)),
    ];
    for (job, end) in ends {
        assert_eq!(judge(&[Event::Acknowledged(job), made(A, Part::Result), end]), [WrongOutcome]);
    }
}

#[test]
fn one_key_gives_one_operation_even_if_nobody_heard_of_the_second() {
    let job = Job { number: 9, fails: true, ..Job::default() };
    assert_eq!(judge(&[Event::Acknowledged(job), saw(Status::Failed)]), [KeyReused]);
}

#[test]
fn a_later_run_does_not_repeat_a_saved_step_even_under_the_same_attempt_number() {
    for attempt in [1, 2] {
        let events = [began(A, 1), made(A, STEP), got(A), began(B, attempt), made(B, STEP)];
        assert_eq!(judge(&events), [StepRepeated]);
    }
}

#[test]
fn a_step_has_one_value() {
    assert_eq!(judge(&[made(A, STEP), made(B, STEP), got(A), got(B)]), [StepRepeated]);
}

#[test]
fn a_step_that_was_not_saved_may_run_again() {
    assert_eq!(judge(&[began(A, 1), made(A, STEP), began(B, 2), made(B, STEP), got(B)]), []);
}

#[test]
fn a_stalled_run_may_begin_late_and_do_work_that_is_not_taken() {
    assert_eq!(judge(&[began(B, 2), made(B, STEP), got(B), began(A, 1), made(A, STEP)]), []);
}

#[test]
fn nothing_is_taken_from_a_run_that_had_lost_its_lease() {
    assert_eq!(judge(&[began(A, 1), began(B, 2), made(A, STEP), got(A)]), [StaleWrite]);
    assert_eq!(judge(&[began(B, 2), began(A, 1), made(A, STEP), got(A)]), [StaleWrite]);
    assert_eq!(judge(&[began(A, 1), saw(Status::Cancelled), made(A, STEP), got(A)]), [StaleWrite]);
    let late = [began(A, 1), made(A, Part::Result), began(B, 2), completed(A)];
    assert_eq!(judge(&late), [StaleWrite]);
}

#[test]
fn every_value_was_made_by_a_run_of_that_operation() {
    assert_eq!(judge(&[began(A, 1), made(A, STEP), completed(A)]), [Invented]);
    assert_eq!(judge(&[began(A, 1), made(A, STEP), got(B)]), [Invented]);
}

#[test]
fn a_due_callback_arrives() {
    let job = Job { fails: true, callback: true, ..Job::default() };
    assert_eq!(judge(&[Event::Acknowledged(job), saw(Status::Failed)]), [CallbackMissing]);
}

#[test]
fn a_history_proves_nothing_unless_a_fault_hit_a_running_operation() {
    let kill = |process| Entry::Fault(Fault::Kill, Some(Process(process)));
    let running = || of("op", began(A, 1));
    assert_eq!(violations(&[]), [NothingProved]);
    assert_eq!(violations(&[running(), kill(2)]), [NothingProved]);
    assert_eq!(violations(&[running(), of("op", Event::Left(A)), kill(1)]), [NothingProved]);
    assert_eq!(violations(&[running(), Entry::Gone(Process(1)), kill(1)]), [NothingProved]);
    assert_eq!(violations(&[running(), kill(1)]), []);
}
