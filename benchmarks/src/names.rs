//! The names of the figures that several parts measure or compare with.

pub const BULLMQ: &str = "BullMQ on Redis";
pub const APALIS_SQLITE: &str = "apalis on SQLite";
pub const APALIS_POSTGRES: &str = "apalis on PostgreSQL";
pub const RESTATE: &str = "Restate";
pub const DBOS: &str = "DBOS on PostgreSQL";

/// The size of a fan-out, and the number of operations that wait for a message.
pub const MANY: u64 = 10_000;

pub fn ours(store: &str) -> String {
    format!("Forrst on {store}")
}

pub fn released(store: &str) -> String {
    format!("Release 0.1 on {store}")
}

pub fn with_steps(who: &str) -> String {
    format!("3 steps, {who}")
}

pub fn idle(who: &str) -> String {
    format!("Idle, {who}")
}

pub fn fan_out(who: &str) -> String {
    format!("Fan-out of 10,000, {who}")
}

pub fn messages(who: &str) -> String {
    format!("10,000 waits for a message, {who}")
}
