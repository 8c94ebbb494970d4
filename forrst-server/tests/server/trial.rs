//! The harness for an application's own tests.

use std::time::Duration;

use forrst_server::{
    Caller, Error, ErrorCode, Function, Operation, Policy, Service, Status, testing::Trial,
};

const SLOW: Function<(), (String, u32)> = Function::new("test.slow", "1.0.0");
const MINUTE: Duration = Duration::from_secs(60);

async fn slow(op: Operation, _: ()) -> Result<(String, u32), Error> {
    let first = op.step("first", || async { Ok(op.attempt()) }).await?;
    (1..=3).for_each(|third| op.progress(f64::from(third) / 3.0, ""));
    tokio::time::sleep(MINUTE).await;
    if op.attempt() == 1 {
        return Err(Error::new(ErrorCode::Unavailable, "not yet").retry_after(10 * MINUTE));
    }
    Ok((op.caller().map(|it| it.id().to_owned()).unwrap_or_default(), first))
}

#[tokio::test(start_paused = true)]
async fn a_trial_shows_every_report_and_passes_sleeps_and_backoffs_on_paused_time() {
    let began = tokio::time::Instant::now();
    let builder = Service::builder("test").operation(SLOW, slow);
    let trial = Trial::start_with(builder, SLOW, &(), |call| call.caller(Caller::new("ada")));
    let trial = trial.await.unwrap();
    assert_eq!(trial.outcome().await.unwrap(), ("ada".to_owned(), 1));
    assert_eq!(began.elapsed().as_secs() / 60, 12);
    assert_eq!(trial.progress().len(), 6);
    assert_eq!(trial.status().await.unwrap().attempt, Some(2));
}

#[tokio::test(start_paused = true)]
async fn an_interrupted_trial_that_runs_at_most_once_fails() {
    let builder =
        Service::builder("test").operation_with(SLOW, slow, Policy::new().at_most_once(true));
    let trial = Trial::start(builder, SLOW, &()).await.unwrap();
    trial.until(|record| record.progress.is_some()).await.unwrap();
    trial.interrupt();
    assert_eq!(trial.outcome().await.unwrap_err().code, ErrorCode::WorkerLost);
}

#[tokio::test(start_paused = true)]
async fn waiting_for_a_record_that_never_comes_fails_when_the_operation_ends() {
    let trial = Trial::start(Service::builder("test").operation(SLOW, slow), SLOW, &());
    let trial = trial.await.unwrap();
    trial.cancel().await.unwrap();
    assert_eq!(trial.outcome().await.unwrap_err().code, ErrorCode::Cancelled);
    let error = trial.until(|record| record.status == Status::Completed).await.unwrap_err();
    assert!(error.message.contains(r#""status":"cancelled""#), "{error}");
}

#[tokio::test(start_paused = true)]
async fn progress_does_not_go_back_while_saved_steps_are_replayed() {
    const FOUR: Function<(), ()> = Function::new("test.four", "1.0.0");
    let four = async |op: Operation, ()| {
        for step in 0..4 {
            op.progress(f64::from(step) / 4.0, format!("before {step}"));
            let work = async || match (step, op.attempt()) {
                (2, 1) => {
                    op.progress(0.7, "");
                    Err(Error::new(ErrorCode::Unavailable, "not yet"))
                }
                _ => Ok(()),
            };
            op.step(step.to_string(), work).await?;
        }
        Ok(())
    };
    let trial =
        Trial::start(Service::builder("test").operation(FOUR, four), FOUR, &()).await.unwrap();
    trial.outcome().await.unwrap();
    let fractions = Vec::from_iter(trial.progress().iter().filter_map(|it| it.fraction));
    // The third step does begin again.
    assert_eq!(fractions, [0.0, 0.25, 0.5, 0.7, 0.5, 0.75]);
}

/// Runs itself in a process of its own, where no other test has installed a subscriber.
#[tokio::test]
async fn a_cause_goes_to_standard_error_if_there_is_no_log() {
    const CHILD: &str = "FORRST_TEST_WITHOUT_LOG";
    const BROKEN: Function<(), ()> = Function::new("test.broken", "1.0.0");
    if std::env::var_os(CHILD).is_some() {
        let broken = async |_, ()| Err(Error::from("no such\nfile").permanent());
        let trial = Trial::start(Service::builder("test").operation(BROKEN, broken), BROKEN, &());
        trial.await.unwrap().outcome().await.unwrap_err();
        return;
    }
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let child = child.args(["a_cause_goes_to_standard_error", "--nocapture"]).env(CHILD, "1");
    let errors = String::from_utf8(child.output().unwrap().stderr).unwrap();
    assert_eq!(errors, "forrst: INTERNAL_ERROR: no such\\nfile\n");
}
