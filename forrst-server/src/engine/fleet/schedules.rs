//! What an operator, or a node's own declaration, does with schedules.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    ErrorCode, Invocation, Status, Timestamp,
    extension::Acceptance,
    operations::{Overlap, ScheduleDefinition, ScheduleList, ScheduleState},
};

use super::ticker::{Ticker, unserved};
use crate::{
    engine::record::acceptance,
    model::{Error, OpId, Owner, Profile, StartError, Timetable, text},
    store::{Change, Db, EditSchedule, Edited, ScheduleRow, StoreError, Tick, Ticked},
};

/// Every list of the schedules carries all their arguments.
const ARGUMENTS_BYTES: usize = 16 << 10;

#[derive(Clone, Copy)]
pub(crate) struct Schedules<'a>(pub(in crate::engine) &'a Ticker);

impl Schedules<'_> {
    fn db(&self) -> &Db {
        &self.0.roster.node.db
    }

    /// Refuses a schedule that could never start an operation, and otherwise gives the call that it makes.
    pub(crate) async fn check(
        self,
        definition: &ScheduleDefinition,
        owner: &Owner,
    ) -> Result<Invocation, Error> {
        let (now, invalid) = (self.db().now(), |member: &str, why: &str| {
            Error::invalid_argument(member, format!("{member}: {why}"))
        });
        if !text::is_name(&definition.name) {
            return Err(invalid("name", &format!("expected {}", text::NAME_RULE)));
        }
        if definition.arguments.as_ref().is_some_and(|it| it.as_str().len() > ARGUMENTS_BYTES) {
            return Err(invalid(
                "arguments",
                &format!("over the limit of {ARGUMENTS_BYTES} bytes"),
            ));
        }
        Timetable::new(definition, now.unix_millis())
            .map_err(|(member, why)| invalid(member, &why))?;
        match self.0.operation(definition, owner, now).await {
            Ok(new) => Ok(Invocation::new(
                &*new.queue.function,
                new.queue.version.parse().ok(),
                (*new.arguments).clone(),
            )),
            Err(error) if error.code == ErrorCode::InvalidArguments => {
                Err(invalid("arguments", &error.message))
            }
            Err(error) => Err(Error::from_object(error)),
        }
    }

    /// Stores the schedules of this node's code or config, once all of them are known to be sound.
    pub(crate) async fn declare(
        self,
        definitions: Vec<ScheduleDefinition>,
    ) -> Result<(), StartError> {
        for (place, definition) in definitions.iter().enumerate() {
            let wrong = |why: &str| {
                StartError::config(format!(
                    "the schedule {:?}: {why}",
                    text::abridged(&definition.name, 255)
                ))
            };
            if definitions[..place].iter().any(|other| other.name == definition.name) {
                return Err(wrong("it is declared twice; give one another name"));
            }
            self.check(definition, &Owner::default())
                .await
                .map_err(|error| wrong(&error.object().message))?;
        }
        for definition in definitions {
            let edit =
                EditSchedule(definition.name.clone(), Change::Set(Box::new(definition), None));
            self.db().write(edit).await.map_err(StartError::store)?;
        }
        Ok(())
    }

    /// Each with its next `count` ticks after that time, or after the present.
    pub(crate) async fn list(
        self,
        count: usize,
        after: Option<Timestamp>,
    ) -> Result<ScheduleList, Error> {
        let (nodes, mut list) = (self.0.roster.profiles().await?, ScheduleList::default());
        let (rows, after) = (
            self.db().schedules().await.map_err(StoreError::for_caller)?,
            after.unwrap_or_else(|| self.db().now()),
        );
        for row in rows.into_iter().filter(|row| is_live(row, &nodes)) {
            let due = row.next_at.filter(|_| !row.paused).map(Timestamp::from_unix_millis);
            let mut state = state(row, &nodes, count, after);
            state.due_since = due.filter(|due| *due <= self.db().now());
            list.schedules.push(state);
            tokio::task::coop::consume_budget().await;
        }
        list.paused_functions =
            self.db().paused_functions().await.map_err(StoreError::for_caller)?;
        Ok(list)
    }

    /// The function and the lateness of each that is not paused, and how many of those have an error.
    pub(crate) async fn lateness(self) -> Result<(Vec<(String, Duration)>, usize), Error> {
        let rows = self.db().schedules().await.map_err(StoreError::for_caller)?;
        let nodes = if rows.is_empty() { Vec::new() } else { self.0.roster.profiles().await? };
        let (now, mut all, mut broken) = (self.db().now(), Vec::new(), 0);
        for row in rows.into_iter().filter(|row| !row.paused && is_live(row, &nodes)) {
            let due = row.next_at.map_or(now, Timestamp::from_unix_millis);
            let state = state(row, &nodes, 0, now);
            broken += usize::from(state.error.is_some());
            all.push((state.definition.function, now.saturating_duration_since(due)));
        }
        Ok((all, broken))
    }

    /// Stores a schedule that has been checked.
    pub(crate) async fn set(
        self,
        definition: ScheduleDefinition,
        owner: &Owner,
    ) -> Result<ScheduleState, Error> {
        let (name, limit) = (definition.name.clone(), self.0.roster.node.settings.limits.schedules);
        refuse_declared(self.find(&name).await?.as_ref())?;
        self.edit(&name, Change::Set(Box::new(definition), Some((owner.clone(), limit)))).await?;
        let row = self.find(&name).await?.ok_or_else(|| unknown(&name))?;
        Ok(state(row, std::slice::from_ref(&self.0.roster.profile), 1, self.db().now()))
    }

    pub(crate) async fn delete(self, name: &str) -> Result<(), Error> {
        refuse_declared(self.find(name).await?.as_ref())?;
        self.edit(name, Change::Delete).await
    }

    pub(crate) async fn pause(self, name: &str, paused: bool) -> Result<(), Error> {
        self.find(name).await?.ok_or_else(|| unknown(name))?;
        self.edit(name, Change::Pause(paused)).await
    }

    pub(crate) async fn definition(self, name: &str) -> Result<ScheduleDefinition, Error> {
        Ok(self.find(name).await?.ok_or_else(|| unknown(name))?.definition)
    }

    /// Starts its operation now, even during a pause or beside an earlier one. Its ticks stay as they are.
    pub(crate) async fn run(self, name: &str) -> Result<Acceptance, Error> {
        let row = self.find(name).await?.ok_or_else(|| unknown(name))?;
        let new = self
            .0
            .operation(&row.definition, &row.owner, self.db().now())
            .await
            .map_err(Error::from_object)?;
        let (id, backlog) = (new.id, self.0.backlog.clone());
        let tick = Tick {
            name: name.to_owned(),
            step: None,
            start: Some(Ok(new)),
            overlap: Overlap::Allow,
            is_patient: false,
            backlog,
        };
        match self.db().write(tick).await.map_err(StoreError::for_caller)? {
            Ticked::Started => Ok(acceptance(id.to_wire(), Status::Pending)),
            Ticked::Failed(error) => Err(Error::from_object(error)),
            Ticked::Nothing | Ticked::Behind(_) => Err(unknown(name)),
        }
    }

    async fn find(self, name: &str) -> Result<Option<ScheduleRow>, Error> {
        if !text::is_name(name) {
            return Err(unknown(name));
        }
        let (row, nodes) = (self.db().schedule(name).await, self.0.roster.profiles().await?);
        match row {
            // It can still be replaced or deleted.
            Err(StoreError::Corrupt(_)) => Ok(None),
            row => Ok(row.map_err(StoreError::for_caller)?.filter(|row| is_live(row, &nodes))),
        }
    }

    async fn edit(self, name: &str, change: Change) -> Result<(), Error> {
        let (signals, limit) =
            (self.0.roster.node.signals.clone(), self.0.roster.node.settings.limits.schedules);
        let edited = self.db().write_then(EditSchedule(name.to_owned(), change), move |edited| {
            signals.schedules.notify_one();
            edited
        });
        match edited.await.map_err(StoreError::for_caller)? {
            Edited::Done => Ok(()),
            Edited::Unknown => Err(unknown(name)),
            Edited::TooMany => {
                let why = format!(
                    "the store has reached its limit of {limit} schedules; delete one first"
                );
                Err(Error::new(ErrorCode::Conflict, why).with_detail("limit", limit))
            }
        }
    }
}

/// A declared schedule exists only while a node declares it. Its row stays, with its pause and its phase.
fn is_live(row: &ScheduleRow, nodes: &[Arc<Profile>]) -> bool {
    !row.is_declared || nodes.iter().any(|node| node.schedules.contains(&row.definition.name))
}

fn state(
    row: ScheduleRow,
    nodes: &[Arc<Profile>],
    count: usize,
    after: Timestamp,
) -> ScheduleState {
    let mut state = ScheduleState::new(row.definition);
    (state.declared, state.paused) = (row.is_declared, row.paused);
    (state.last_operation_id, state.error) = (row.last_operation.map(OpId::to_wire), row.error.0);
    let definition = &state.definition;
    if !nodes.iter().any(|node| node.has(&definition.function, definition.version.as_ref())) {
        state.error = Some(unserved(definition, "no live node has"));
    }
    if let Ok(timetable) = Timetable::new(definition, row.anchor) {
        let ticks = std::iter::successors(timetable.after(after.unix_millis()), |tick| {
            timetable.after(*tick)
        });
        state.upcoming = ticks.take(count).map(Timestamp::from_unix_millis).collect();
    }
    state
}

fn refuse_declared(row: Option<&ScheduleRow>) -> Result<(), Error> {
    let Some(row) = row.filter(|row| row.is_declared) else { return Ok(()) };
    let why = "the schedule is declared in a node's code or config; change it there, or pause it";
    Err(Error::new(ErrorCode::Conflict, why).with_detail("schedule", &row.definition.name))
}

fn unknown(name: &str) -> Error {
    let name = text::abridged(name, 255);
    Error::new(ErrorCode::NotFound, format!("no schedule is named {name:?}"))
        .with_detail("schedule", name)
}
