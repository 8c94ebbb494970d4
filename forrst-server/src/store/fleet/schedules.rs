//! The schedules. Each change gives a new `edition`, so that a tick which was worked out before it does nothing.

use forrst_core::{ErrorObject, Version, operations::ScheduleDefinition};

use crate::{
    model::{OpId, Owner, Timetable},
    store::sql::{
        Cost, Damaged, Db, OrDefault, Order, Result, Tx, Weight, Write, columns, one_by_one,
        params, sql, to_json,
    },
};

columns! {
    pub(crate) struct ScheduleRow {
        is_declared: bool = "declared_at IS NOT NULL",
        paused: bool,
        edition: i64,
        /// One of the ticks of `every`.
        anchor: i64,
        /// The first tick that has not been dealt with. There is none during a pause.
        next_at: Option<i64>,
        /// No tick up to this time is still to come.
        ticked_at: i64,
        owner: Owner = "tenant, owner",
        last_operation: Option<OpId>,
        /// Why its last tick started nothing.
        error: OrDefault<Option<ErrorObject>>,
        definition: ScheduleDefinition,
    }
}

columns! {
    /// Enough to tell whether a schedule is this node's to tick, and when.
    pub(crate) struct ScheduleStub {
        name: String,
        function: String,
        version: Option<Version>,
        is_declared: bool = "declared_at IS NOT NULL",
        next_at: i64,
    }
}

sql!(ONE = "SELECT", ScheduleRow::COLUMNS, "FROM {schedules} WHERE name = :name");

pub(crate) struct EditSchedule(pub(crate) String, pub(crate) Change);

pub(crate) enum Change {
    /// Without an owner it is declared. With one, there may be at most that many which are not.
    Set(Box<ScheduleDefinition>, Option<(Owner, usize)>),
    Pause(bool),
    Delete,
}

pub(crate) enum Edited {
    Done,
    Unknown,
    TooMany,
}

impl Write for EditSchedule {
    type Output = Edited;
    const ORDER: Order = Order::Control;

    fn weight(&self) -> Weight {
        Weight { rows: 4, bytes: 0 }
    }

    one_by_one!();
}

impl EditSchedule {
    async fn apply_one(&self, tx: &mut Tx<'_>) -> Result<Edited> {
        sql!(DELETE = "{delete schedules} WHERE name = :name RETURNING paused");
        sql!(
            PAUSE = "{update schedules} SET paused = :paused, next_at = :next_at, edition = edition + 1 WHERE name = :name"
        );
        sql!(LOCK = "SELECT 1 FROM {schedules} WHERE name = :name {lock}");
        // No function has this name.
        tx.lock("all schedules").await?;
        let name = params![name: &self.0];
        tx.send(&LOCK, &name).await?;
        let old = tx.one::<Result<ScheduleRow, Damaged>>(&ONE, &name).await?.and_then(Result::ok);
        match (&self.1, old) {
            (Change::Set(definition, setter), old) => {
                return set(tx, definition, setter.as_ref(), old).await;
            }
            (Change::Delete, _) if tx.run(&DELETE, &name).await? > 0 => {}
            (Change::Pause(paused), Some(old)) if old.paused == *paused => {}
            (Change::Pause(paused), Some(old)) => {
                let next_at = next_tick(&old.definition, old.anchor, tx.now().max(old.ticked_at))
                    .filter(|_| !paused);
                tx.send(&PAUSE, &params![name: &self.0, paused: *paused, next_at: next_at]).await?;
            }
            _ => return Ok(Edited::Unknown),
        }
        Ok(Edited::Done)
    }
}

fn next_tick(definition: &ScheduleDefinition, anchor: i64, now: i64) -> Option<i64> {
    Timetable::new(definition, anchor).ok()?.after(now)
}

/// Setting what is there already is no edit, so a restart keeps the phase and the ticks that were missed.
async fn set(
    tx: &mut Tx<'_>,
    definition: &ScheduleDefinition,
    setter: Option<&(Owner, usize)>,
    old: Option<ScheduleRow>,
) -> Result<Edited> {
    sql!(COUNT = "SELECT count(*) FROM {schedules} WHERE declared_at IS NULL AND name <> :name");
    sql!(
        SET = "{insert schedules} AS existing (name, function, version, declared_at, paused, edition, anchor, next_at, tenant, owner, definition)
        VALUES (:name, :function, :version, :declared_at, 0, 1, :anchor, :next_at, :tenant, :owner, :definition)
        ON CONFLICT (name) DO UPDATE SET function = excluded.function, version = excluded.version, declared_at = excluded.declared_at,
            edition = existing.edition + 1, anchor = excluded.anchor, next_at = CASE existing.paused WHEN 0 THEN excluded.next_at END,
            tenant = excluded.tenant, owner = excluded.owner, error = NULL, definition = excluded.definition"
    );
    let (owner, now) = (setter.map(|(owner, _)| owner.clone()).unwrap_or_default(), tx.now());
    if old.as_ref().is_some_and(|it| {
        it.definition == *definition && it.owner == owner && it.is_declared == setter.is_none()
    }) {
        return Ok(Edited::Done);
    }
    if let Some((_, limit)) = setter
        && tx.one::<usize>(&COUNT, &params![name: &definition.name]).await?.unwrap_or(0) >= *limit
    {
        return Ok(Edited::TooMany);
    }
    // A tick may have been committed since this transaction read the clock.
    let after = old.as_ref().map_or(now, |it| it.ticked_at.max(now));
    let anchor =
        old.filter(|it| it.definition.every == definition.every).map_or(now, |it| it.anchor);
    let (text, version) =
        (to_json(definition)?, definition.version.as_ref().map(Version::to_string));
    let params = params![
        name: &definition.name, function: &definition.function, version: version.as_ref(),
        declared_at: setter.is_none().then_some(now), anchor: anchor, next_at: next_tick(definition, anchor, after),
        tenant: &owner.tenant, owner: &owner.id, definition: &text,
    ];
    tx.run(&SET, &params).await.map(|_| Edited::Done)
}

impl Db {
    pub(crate) async fn schedule(&self, name: &str) -> Result<Option<ScheduleRow>> {
        self.one(&ONE, &params![name: name]).await
    }

    /// All of them by name, but for any whose row is damaged.
    pub(crate) async fn schedules(&self) -> Result<Vec<ScheduleRow>> {
        sql!(ALL = "SELECT", ScheduleRow::COLUMNS, "FROM {schedules} ORDER BY name");
        Ok(self
            .all::<Result<ScheduleRow, Damaged>>(&ALL, &[], Cost::Page)
            .await?
            .into_iter()
            .flatten()
            .collect())
    }

    /// Those that tick by `time`, the earliest first.
    pub(crate) async fn schedules_due(&self, time: i64) -> Result<Vec<ScheduleStub>> {
        sql!(
            DUE = "SELECT",
            ScheduleStub::COLUMNS,
            "FROM {schedules} {using schedules_by_due} WHERE next_at <= :time ORDER BY next_at"
        );
        let rows = self
            .all::<Result<ScheduleStub, Damaged>>(&DUE, &params![time: time], Cost::Point)
            .await?;
        Ok(rows.into_iter().flatten().collect())
    }
}
