//! Every metric: its name, unit and description, and the handles that record it.
//!
//! The handles are kept, so recording builds no labels. A label's value is a registered function's
//! name or one of a fixed list, and never text from a request.

use std::{cell::Cell, collections::HashMap, sync::OnceLock, time::Duration};

use forrst_core::{CallbackStatus, ErrorCode, ErrorObject, Status, WaitReason};
use metrics::{Counter, Gauge, Histogram, IntoF64, Unit, counter, gauge, histogram};
use parking_lot::RwLock;
use tokio::time::Instant;

use super::phase::Phase;

macro_rules! catalogue {
    ($($constant:ident = $describe:ident($name:literal, $unit:ident, $help:literal);)*) => {
        $(const $constant: &str = $name;)*

        fn describe() {
            metrics::with_recorder(|recorder| {
                $(recorder.$describe($name.into(), Some(Unit::$unit), $help.into());)*
            });
        }
    };
}

catalogue! {
    CALLS = describe_counter("forrst_calls_total", Count,
        "Calls answered, by function and by the code of the first error, or OK.");
    CALL_TIME = describe_histogram("forrst_call_duration_seconds", Seconds,
        "The time from a call's arrival to its answer.");
    DEPTH = describe_gauge("forrst_queue_depth", Count,
        "Operations that wait in the store: ready, parked by a concurrency or throttle key, or delayed for a start time or a retry.");
    RESTING = describe_gauge("forrst_operations_waiting", Count,
        "Operations whose handlers wait with no worker, by what they wait for.");
    LATENESS = describe_gauge("forrst_schedule_lateness_seconds", Seconds,
        "How long the most overdue tick of a function's schedules has been due.");
    BROKEN = describe_gauge("forrst_schedules_failing", Count,
        "Schedules that cannot start their operations.");
    UNSERVED = describe_gauge("forrst_unserved_functions", Count,
        "Function versions that have unfinished operations and no live node with workers.");
    OLDEST = describe_gauge("forrst_queue_oldest_age_seconds", Seconds,
        "The age of the oldest operation that is ready or parked.");
    QUEUE_TIME = describe_histogram("forrst_queue_duration_seconds", Seconds,
        "The time from an operation's acceptance to its first attempt.");
    RUNNING = describe_gauge("forrst_attempts_running", Count,
        "Attempts that run on this node.");
    RUN_TIME = describe_histogram("forrst_attempt_duration_seconds", Seconds,
        "The time that an attempt's handler ran.");
    ENDED = describe_counter("forrst_operations_ended_total", Count,
        "Operations that this node made final, by status.");
    RETRIES = describe_counter("forrst_retries_total", Count,
        "Attempts that failed or were lost, and that another follows.");
    LOST_LEASES = describe_counter("forrst_leases_lost_total", Count,
        "Leases that ran out, counted by the node that ended them.");
    CALLBACKS = describe_counter("forrst_callbacks_total", Count,
        "Tries to deliver a callback: delivered, retrying, or failed for good.");
}

/// Stands for every function that this node does not have. No function can have this name.
const UNKNOWN: &str = "(unknown)";

const STATUSES: [Status; 3] = [Status::Completed, Status::Failed, Status::Cancelled];
const WAITING: [Phase; 3] = [Phase::Ready, Phase::Parked, Phase::Delayed];

const REASONS: [WaitReason; 4] =
    [WaitReason::Sleep, WaitReason::Message, WaitReason::Children, WaitReason::Retry];

/// What happened to an operation. It is counted once its transaction is committed.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Occurrence {
    Ended(Status),
    Retried,
    LeaseLost,
}

/// The operations of one queue that wait in one phase.
pub(crate) struct Depth {
    pub(crate) function: String,
    pub(crate) phase: Phase,
    pub(crate) depth: u64,
    /// The time since the first of them was accepted.
    pub(crate) oldest: Duration,
}

/// The operations of one queue that are delayed, or that wait for one kind of thing.
pub(crate) struct Resting {
    pub(crate) function: String,
    /// Those that are delayed have none.
    pub(crate) reason: Option<WaitReason>,
    pub(crate) count: u64,
}

/// The metrics of one service. It does nothing unless a recorder was installed when it was made.
pub(crate) struct Monitor(Option<Meters>);

struct Meters {
    /// By name, with one for [`UNKNOWN`].
    functions: HashMap<String, Function>,
    delivered: Counter,
    retrying: Counter,
    failed: Counter,
    broken: Gauge,
    unserved: Gauge,
}

/// Each part is registered at its first use, so that an idle function exports no series.
struct Function {
    name: String,
    succeeded: OnceLock<Counter>,
    refused: RwLock<HashMap<ErrorCode, Counter>>,
    call_time: OnceLock<Histogram>,
    operations: OnceLock<Operations>,
}

struct Operations {
    depths: [Gauge; WAITING.len()],
    resting: [Gauge; REASONS.len()],
    lateness: Gauge,
    oldest: Gauge,
    queue_time: Histogram,
    running: Gauge,
    run_time: Histogram,
    ended: [Counter; STATUSES.len()],
    retries: Counter,
    lost_leases: Counter,
}

impl Function {
    fn new(name: &str) -> Self {
        let (succeeded, refused, call_time, operations) = Default::default();
        Self { name: name.to_owned(), succeeded, refused, call_time, operations }
    }

    fn calls(&self, code: &str) -> Counter {
        counter!(CALLS, "function" => self.name.clone(), "code" => code.to_owned())
    }

    fn count_error(&self, code: &ErrorCode) {
        static OTHER: OnceLock<ErrorCode> = OnceLock::new();
        let code = match code {
            // An application may make its codes from a request.
            ErrorCode::Other { .. } => OTHER.get_or_init(|| "OTHER".into()),
            known => known,
        };
        if let Some(counter) = self.refused.read().get(code) {
            return counter.increment(1);
        }
        let counter = self.calls(code.as_str());
        counter.increment(1);
        self.refused.write().insert(code.clone(), counter);
    }

    fn operations(&self) -> &Operations {
        let name = || self.name.clone();
        self.operations.get_or_init(|| Operations {
            depths: WAITING.map(|it| gauge!(DEPTH, "function" => name(), "state" => it.as_str())),
            resting: REASONS
                .map(|it| gauge!(RESTING, "function" => name(), "for" => it.to_string())),
            lateness: gauge!(LATENESS, "function" => name()),
            oldest: gauge!(OLDEST, "function" => name()),
            queue_time: histogram!(QUEUE_TIME, "function" => name()),
            running: gauge!(RUNNING, "function" => name()),
            run_time: histogram!(RUN_TIME, "function" => name()),
            ended: STATUSES
                .map(|it| counter!(ENDED, "function" => name(), "status" => it.as_str())),
            retries: counter!(RETRIES, "function" => name()),
            lost_leases: counter!(LOST_LEASES, "function" => name()),
        })
    }
}

/// Whether anything records. `metrics` does not say, but only a live handle converts its value.
fn has_recorder() -> bool {
    struct Probe<'a>(&'a Cell<bool>);

    impl IntoF64 for Probe<'_> {
        fn into_f64(self) -> f64 {
            self.0.set(true);
            0.0
        }
    }

    let live = Cell::new(false);
    gauge!(RUNNING, "function" => UNKNOWN).increment(Probe(&live));
    live.get()
}

impl Monitor {
    /// Takes each function's name, and whether it is an operation.
    pub(crate) fn new<'a>(registered: impl Iterator<Item = (&'a str, bool)>) -> Self {
        Self(has_recorder().then(|| {
            describe();
            let mut functions = HashMap::new();
            for (name, is_operation) in registered.chain([(UNKNOWN, false)]) {
                let function =
                    functions.entry(name.to_owned()).or_insert_with(|| Function::new(name));
                if is_operation {
                    // An alert on a counter misses its first rise unless it has seen the 0.
                    function.operations();
                }
            }
            let [delivered, retrying, failed] =
                ["delivered", "retrying", "failed"].map(|it| counter!(CALLBACKS, "result" => it));
            Meters {
                functions,
                delivered,
                retrying,
                failed,
                broken: gauge!(BROKEN),
                unserved: gauge!(UNSERVED),
            }
        }))
    }

    pub(crate) fn is_on(&self) -> bool {
        self.0.is_some()
    }

    fn function(&self, name: &str) -> Option<&Function> {
        let functions = &self.0.as_ref()?.functions;
        functions.get(name).or_else(|| functions.get(UNKNOWN))
    }

    /// Returns what to call with the errors of the answer.
    pub(crate) fn call<'a>(
        &'a self,
        function: &str,
        arrived: Instant,
    ) -> impl Fn(&[ErrorObject]) + use<'a> {
        let function = self.function(function);
        move |errors| {
            let Some(it) = function else { return };
            let register = || histogram!(CALL_TIME, "function" => it.name.clone());
            it.call_time.get_or_init(register).record(arrived.elapsed());
            match errors.first() {
                Some(error) => it.count_error(&error.code),
                None => it.succeeded.get_or_init(|| it.calls("OK")).increment(1),
            }
        }
    }

    /// Counts an attempt as running until the result is dropped. Only a first one has `waited`.
    pub(crate) fn attempt(&self, function: &str, waited: Option<Duration>) -> Option<Running> {
        let operations = self.function(function)?.operations();
        waited.inspect(|waited| operations.queue_time.record(*waited));
        operations.running.increment(1);
        let (gauge, time) = (operations.running.clone(), operations.run_time.clone());
        Some(Running { gauge, time, began: Instant::now() })
    }

    pub(crate) fn count(&self, function: &str, event: Occurrence) {
        let Some(operations) = self.function(function).map(Function::operations) else { return };
        match event {
            Occurrence::Retried => operations.retries.increment(1),
            Occurrence::LeaseLost => operations.lost_leases.increment(1),
            Occurrence::Ended(status) => (STATUSES.iter().zip(&operations.ended))
                .filter(|(counted, _)| **counted == status)
                .for_each(|(_, counter)| counter.increment(1)),
        }
    }

    /// Counts a try that left its callback in `status`.
    pub(crate) fn callback(&self, status: CallbackStatus) {
        let Some(meters) = &self.0 else { return };
        match status {
            CallbackStatus::Delivered => meters.delivered.increment(1),
            CallbackStatus::Failed => meters.failed.increment(1),
            _ => meters.retrying.increment(1),
        }
    }

    /// Calls `set` for each function that has gauges, with those of `all` that are its own.
    fn share_out<T>(
        &self,
        all: &[T],
        function_of: impl Fn(&T) -> &str,
        set: impl Fn(&Operations, &[&T]),
    ) {
        let mut by_function: HashMap<&str, Vec<&T>> = HashMap::new();
        for item in all {
            if let Some(function) = self.function(function_of(item)) {
                function.operations();
                by_function.entry(&function.name).or_default().push(item);
            }
        }
        for function in self.0.iter().flat_map(|meters| meters.functions.values()) {
            if let Some(operations) = function.operations.get() {
                set(operations, &by_function.remove(function.name.as_str()).unwrap_or_default());
            }
        }
    }

    /// Sets the gauges of all queues; those that are not listed are empty.
    pub(crate) fn queues(&self, queues: &[Depth]) {
        self.share_out(
            queues,
            |it| &it.function,
            |operations, own| {
                for (phase, gauge) in
                    WAITING.iter().zip(&operations.depths).filter(|(it, _)| **it != Phase::Delayed)
                {
                    gauge.set(
                        own.iter().filter(|it| it.phase == *phase).map(|it| it.depth).sum::<u64>()
                            as f64,
                    );
                }
                operations.oldest.set(own.iter().map(|it| it.oldest).max().unwrap_or_default());
            },
        );
    }

    pub(crate) fn resting(&self, all: &[Resting]) {
        self.share_out(
            all,
            |it| &it.function,
            |operations, own| {
                let count = |reason| {
                    own.iter().filter(|it| it.reason == reason).map(|it| it.count).sum::<u64>()
                        as f64
                };
                let [.., delayed] = &operations.depths;
                delayed.set(count(None));
                REASONS
                    .iter()
                    .zip(&operations.resting)
                    .for_each(|(reason, gauge)| gauge.set(count(Some(*reason))));
            },
        );
    }

    /// Takes the function and the lateness of each schedule, and two counts.
    pub(crate) fn fleet(&self, schedules: &[(String, Duration)], broken: usize, unserved: usize) {
        self.share_out(
            schedules,
            |it| &it.0,
            |operations, own| {
                operations.lateness.set(own.iter().map(|it| it.1).max().unwrap_or_default())
            },
        );
        if let Some(meters) = &self.0 {
            meters.broken.set(broken as f64);
            meters.unserved.set(unserved as f64);
        }
    }
}

/// An attempt whose handler runs.
pub(crate) struct Running {
    gauge: Gauge,
    time: Histogram,
    began: Instant,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.time.record(self.began.elapsed());
        self.gauge.decrement(1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn without_a_recorder_nothing_is_kept_or_timed() {
        let monitor = Monitor::new([("work", true)].into_iter());
        assert!(!monitor.is_on() && monitor.attempt("work", None).is_none());
    }
}
