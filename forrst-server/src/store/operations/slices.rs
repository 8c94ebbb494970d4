//! Cuts the parts of one operation into slices that each fit into a transaction.

use crate::{
    model::OpId,
    store::sql::{Result, Sql, Tx, Weight, params, sql},
};

/// A table of parts, whose rows have a place within their operation.
pub(crate) struct Part {
    /// The places and sizes of the rows past `:after`.
    sizes: &'static Sql,
    /// Removes the rows up to the place `:last`.
    pub(crate) delete: &'static Sql,
}

macro_rules! part {
    ($table:literal by $place:literal, $payload:literal) => {{
        sql!(
            SIZES = concat!(
                "SELECT ",
                $place,
                ", coalesce(octet_length(",
                $payload,
                "), 0) FROM {",
                $table,
                "} WHERE id = :id AND ",
                $place,
                " > :after_place ORDER BY ",
                $place,
                " LIMIT :count"
            )
        );
        sql!(DELETE = concat!("{delete ", $table, "} WHERE id = :id AND ", $place, " <= :last"));
        Part { sizes: &SIZES, delete: &DELETE }
    }};
}

pub(crate) static STEPS: Part = part!("steps" by "place", "output");
pub(crate) static MESSAGES: Part = part!("messages" by "seq", "body");
pub(crate) static RESULTS: Part = part!("results" by "slot", "outcome");
pub(crate) static LOGS: Part = part!("logs" by "seq", "entry");

impl Part {
    /// The last place of the slice that begins past `after`, unless no row is left there.
    pub(crate) async fn slice(&self, tx: &mut Tx<'_>, id: OpId, after: i64) -> Result<Option<i64>> {
        let params = params![id: &id, after_place: after, count: Weight::MOST.rows];
        let rows: Vec<(i64, usize)> = tx.all(self.sizes, &params).await?;
        let (count, _) = Weight::MOST.fill(rows.iter().map(|(_, bytes)| Weight::row(*bytes)));
        Ok(rows[..count].last().map(|(place, _)| *place))
    }
}
