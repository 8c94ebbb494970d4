//! The processes that a command has started, as Linux's `/proc` shows them. Elsewhere it finds none.

use std::{collections::HashSet, fs, path::Path};

use rustix::process::{Pid, Signal, getpid, kill_process, kill_process_group};
use serde::{Deserialize, Serialize};

use super::environment::MARK;

/// How often a tree is searched again for what was forked while the rest was killed.
const PASSES: usize = 20;

pub(super) struct Stat {
    pid: i32,
    parent: i32,
    group: i32,
    session: i32,
    /// In clock ticks since the boot.
    pub(super) started: u64,
    /// Whether it has ended, and only waits to be reaped.
    ended: bool,
    is_active: bool,
}

impl Stat {
    pub(super) fn of(pid: i32) -> Option<Self> {
        Self::read(pid, format!("/proc/{pid}/stat"))
    }

    fn read(pid: i32, file: impl AsRef<Path>) -> Option<Self> {
        let stat = fs::read(file).ok()?;
        // The program's name comes before these fields, and may hold anything.
        let stat = String::from_utf8_lossy(&stat);
        let fields: Vec<_> = stat.rsplit_once(')')?.1.split_whitespace().collect();
        let [parent, group, session] = [1, 2, 3].map(|at| fields.get(at)?.parse().ok());
        // A process whose first thread has ended shows as a zombie while its others run.
        let ended = fields.first() == Some(&"Z") && fields.get(17) == Some(&"1");
        let is_active = matches!(fields.first(), Some(&("R" | "D")));
        let started = fields.get(19)?.parse().ok()?;
        Some(Self {
            pid,
            parent: parent?,
            group: group?,
            session: session?,
            started,
            ended,
            is_active,
        })
    }

    pub(super) fn has_variable(&self, name: &str, value: &str) -> bool {
        let (wanted, all) =
            (format!("{name}={value}"), fs::read(format!("/proc/{}/environ", self.pid)));
        all.is_ok_and(|all| all.split(|it| *it == 0).any(|it| it == wanted.as_bytes()))
    }

    fn signal(&self, signal: Signal) {
        if let Some(pid) = Pid::from_raw(self.pid) {
            let _ = kill_process(pid, signal);
        }
    }
}

/// The processes that run. There are none if `/proc` is another namespace's, whose numbers mean others here.
fn running() -> Vec<Stat> {
    let own = getpid().as_raw_nonzero().to_string();
    let is_ours = fs::read_link("/proc/self").is_ok_and(|it| it.as_os_str() == &*own);
    let entries = fs::read_dir("/proc").into_iter().filter(|_| is_ours).flatten().flatten();
    let all = entries.filter_map(|entry| Stat::of(entry.file_name().to_str()?.parse().ok()?));
    all.filter(|it| !it.ended).collect()
}

/// How far the end of a command reaches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// Its session, with every process group in it. A daemon that it has started stays.
    Session,
    /// Also what has left the session, but descends from it or has its mark.
    All,
}

/// What a program's processes are known by.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Tree {
    /// The program's own number, which is that of its session and of its group too.
    pub(super) pid: i32,
    pub(super) started: u64,
    /// The value of [`MARK`]. The notes of the first release have none.
    #[serde(default)]
    pub(super) mark: Option<String>,
    /// The members outside the session that were last seen, each with its start.
    #[serde(skip)]
    strays: Vec<(i32, u64)>,
}

impl Tree {
    pub(super) fn new(pid: i32, mark: String) -> Self {
        let started = Stat::of(pid).map_or(0, |it| it.started);
        Self { pid, started, mark: Some(mark), strays: Vec::new() }
    }

    /// A stray is remembered, since it is no longer known as a descendant once its parent has ended.
    pub(super) fn members(&mut self, reach: Reach) -> Vec<Stat> {
        let younger = running().into_iter().filter(|it| it.started >= self.started);
        let (mut members, mut others): (Vec<_>, Vec<_>) =
            younger.partition(|it| it.session == self.pid || it.group == self.pid);
        if reach == Reach::Session {
            return members;
        }
        let is_marked =
            |it: &Stat| self.mark.as_ref().is_some_and(|mark| it.has_variable(MARK, mark));
        let is_known = |it: &Stat| self.strays.contains(&(it.pid, it.started));
        let (own, mut found) = (members.len(), 0);
        members.extend(others.extract_if(.., |it| is_known(it) || is_marked(it)));
        while found < members.len() {
            let parents = HashSet::<i32>::from_iter(members[found..].iter().map(|it| it.pid));
            found = members.len();
            members.extend(others.extract_if(.., |it| parents.contains(&it.parent)));
        }
        self.strays = members[own..].iter().map(|it| (it.pid, it.started)).collect();
        members
    }

    /// Whether no thread of the session runs, or waits for a disk.
    pub(super) fn is_quiet(&mut self) -> bool {
        let threads =
            |it: &Stat| fs::read_dir(format!("/proc/{}/task", it.pid)).into_iter().flatten();
        let members = self.members(Reach::Session);
        let mut threads = members.iter().flat_map(threads).flatten();
        !threads.any(|it| Stat::read(0, it.path().join("stat")).is_some_and(|it| it.is_active))
    }

    /// Asks the members outside the program's own group to stop.
    pub(super) fn terminate(&mut self) {
        for member in self.members(Reach::All).iter().filter(|it| it.group != self.pid) {
            member.signal(Signal::TERM);
            member.signal(Signal::CONT);
        }
    }

    pub(super) fn kill(&mut self, reach: Reach) {
        let mut killed = HashSet::new();
        for _ in 0..PASSES {
            let mut members = self.members(reach);
            members.retain(|it| killed.insert(it.pid));
            if members.is_empty() {
                return;
            }
            // Parents die first and groups as one, so that no `trap` runs on a child's death.
            members.sort_by_key(|it| (it.started, it.pid));
            for member in members {
                if let Some(group) =
                    Pid::from_raw(member.group).filter(|_| member.session == self.pid)
                {
                    let _ = kill_process_group(group, Signal::KILL);
                }
                member.signal(Signal::KILL);
            }
        }
    }
}
