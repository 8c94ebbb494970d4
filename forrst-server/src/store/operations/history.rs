//! The attempts of an operation that another has followed. Its own row tells of the last one, so an
//! operation that needs only one has nothing here.

use forrst_core::{ErrorObject, Timestamp};

use crate::{
    model::{OpId, Progress, text},
    store::sql::{Cost, Db, OrDefault, Result, Tx, columns, params, sql, to_json},
};

/// How many of an operation's earlier attempts are kept.
const KEPT: usize = 100;

/// An error with larger details is kept without them, so that all attempts fit into one answer.
const DETAILS_BYTES: usize = 4 << 10;

/// Notes the end of each operation's attempt, with its error and last progress. Their rows have to be locked.
pub(super) async fn close(
    tx: &mut Tx<'_>,
    ended: &[(OpId, Option<&ErrorObject>, Option<&Progress>)],
) -> Result<()> {
    sql!(
        NOTE = "{insert attempts} (id, place, attempt, started_at, ended_at, node, cause, error)
        {values} :id, coalesce((SELECT max(place) FROM {attempts} WHERE id = :id), 0) + 1,
            coalesce((SELECT attempt FROM {ops} WHERE id = :id), 0), (SELECT attempt_at FROM {ops} WHERE id = :id), :now,
            (SELECT node FROM {ops} WHERE id = :id), :cause, :error {each}"
    );
    sql!(CLOSE = "{update ops} SET attempt_at = NULL, node = NULL {each} WHERE id = :id");
    sql!(
        TRIM = "{delete attempts} {each} WHERE id = :id AND place = (SELECT max(place) FROM {attempts} WHERE id = :id) - :count"
    );
    let errors =
        ended.iter().map(|(_, error, _)| error.map(|it| to_json(&abridged(it))).transpose());
    let errors = errors.collect::<Result<Vec<_>>>()?;
    let rows = ended.iter().zip(&errors).map(|((id, _, progress), error)| {
        let cause = progress.and_then(|it| it.cause.as_ref()).filter(|_| error.is_some());
        params![id: id, cause: cause.map(|(_, cause)| cause), error: error.as_ref(), count: KEPT]
    });
    let rows = Vec::from_iter(rows);
    for statement in [&NOTE, &CLOSE, &TRIM] {
        tx.send_each(statement, rows.clone()).await?;
    }
    Ok(())
}

fn abridged(error: &ErrorObject) -> ErrorObject {
    let mut error = error.clone();
    error.message = text::abridged(&error.message, 2 << 10);
    match error.details.take_if(|details| details.as_str().len() > DETAILS_BYTES) {
        Some(details) => error.with_detail("details_left_out", details.as_str().len()),
        None => error,
    }
}

columns! {
    pub(crate) struct PastAttempt {
        attempt: u32,
        started_at: Option<Timestamp>,
        ended_at: Timestamp,
        node: Option<String>,
        cause: Option<String>,
        /// One that was handed back has none.
        error: OrDefault<Option<ErrorObject>>,
    }
}

impl Db {
    /// Those of an operation that the asker has found, oldest first.
    pub(crate) async fn past_attempts(&self, id: OpId) -> Result<Vec<PastAttempt>> {
        sql!(
            PAST = "SELECT",
            PastAttempt::COLUMNS,
            "FROM {attempts} WHERE id = :id ORDER BY place"
        );
        self.all(&PAST, &params![id: &id], Cost::Page).await
    }
}
