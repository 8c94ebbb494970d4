//! What Linux's `/proc` says of processes. Elsewhere it finds none.

use std::fs;

pub(super) struct Stat {
    group: i32,
    /// In clock ticks since the boot.
    pub(super) started: u64,
    /// Whether it has ended, and only waits to be reaped.
    ended: bool,
}

impl Stat {
    pub(super) fn of(pid: i32) -> Option<Self> {
        let stat = fs::read(format!("/proc/{pid}/stat")).ok()?;
        // The program's name comes before these fields, and may hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let fields: Vec<_> = stat.rsplit_once(')')?.1.split_whitespace().collect();
        let (group, started) = (fields.get(2)?.parse().ok()?, fields.get(19)?.parse().ok()?);
        Some(Self { group, started, ended: fields.first() == Some(&"Z") })
    }
}

/// The processes of `group` that still run.
pub(super) fn of(group: i32) -> impl Iterator<Item = i32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    processes.filter(move |pid| Stat::of(*pid).is_some_and(|it| it.group == group && !it.ended))
}
