//! Runs shared statements on PostgreSQL.
//!
//! Statements are unnamed and carry their parameters' types, so each takes one round trip and
//! leaves nothing in the session. That is what lets a pooler change the connection between two.

use std::{collections::HashMap, sync::Arc};

use parking_lot::RwLock;
use tokio_postgres::{
    Client,
    types::{ToSql, Type},
};

use super::error::patiently;
use crate::store::sql::{
    Cell, Cells, Moment, Param, Parsed, Piece, Place, Result, Sql, StoreError, Value,
};

pub(super) struct Statements {
    schema: String,
    /// The statements in PostgreSQL's words, by their numbers.
    spelled: RwLock<HashMap<usize, Arc<str>>>,
}

type Bound<'a> = (Box<dyn ToSql + Send + Sync + 'a>, Type);

impl Statements {
    pub(super) fn new(schema: String) -> Self {
        Self { schema, spelled: RwLock::default() }
    }

    pub(super) async fn query(
        &self,
        client: &Client,
        sql: &Sql,
        params: &[Param<'_>],
        at: Moment,
    ) -> Result<Vec<Cells>> {
        let bound = sql.parsed().places(params)?.into_iter().map(|place| -> Bound<'_> {
            match place.value(params, at) {
                Value::Int(number) => (Box::new(number), Type::INT8),
                Value::Text(text) => (Box::new(text), Type::TEXT),
                Value::Blob(bytes) => (Box::new(bytes), Type::BYTEA),
            }
        });
        run(client, &self.text(sql), bound.collect()).await?.iter().map(row).collect()
    }

    /// One statement for all rows: each parameter becomes an array, and `{each}` unnests them.
    pub(super) async fn each(
        &self,
        client: &Client,
        sql: &Sql,
        rows: &[&[Param<'_>]],
        at: Moment,
    ) -> Result<Vec<bool>> {
        let places = sql.parsed().places(rows.first().copied().unwrap_or_default())?;
        let bound = places.into_iter().map(|place| column(place, rows, at));
        let changed = run(client, &self.text(sql), bound.collect()).await?;
        if !is_insert(sql.parsed()) {
            let mut found = vec![false; rows.len()];
            for row in changed {
                let place = usize::try_from(row.try_get::<_, i64>(0)? - 1).ok();
                place.and_then(|place| found.get_mut(place)).into_iter().for_each(|it| *it = true);
            }
            return Ok(found);
        }
        // An insert cannot return the place of its source, so its rows are known by their ids.
        let ids = changed.iter().map(|row| row.try_get(0));
        let ids = ids.collect::<Result<std::collections::HashSet<&[u8]>, _>>()?;
        let is_found =
            |param: &Param<'_>| matches!(param, ("id", Value::Blob(Some(id))) if ids.contains(id));
        Ok(rows.iter().map(|params| params.iter().any(is_found)).collect())
    }

    fn text(&self, sql: &Sql) -> Arc<str> {
        let parsed = sql.parsed();
        let known = self.spelled.read().get(&parsed.number).cloned();
        known.unwrap_or_else(|| {
            self.spelled.write().entry(parsed.number).or_insert(self.spell(parsed).into()).clone()
        })
    }

    fn spell(&self, parsed: &Parsed) -> String {
        let (schema, many) = (&self.schema, parsed.pieces.contains(&Piece::Each));
        let list = |prefix| {
            Vec::from_iter((1..=parsed.names.len()).map(|it| format!("{prefix}{it}"))).join(", ")
        };
        let is_delete = parsed.pieces.iter().any(|piece| matches!(piece, Piece::Delete(_)));
        let spell = |piece: &Piece| match *piece {
            Piece::Text(text) => text.to_owned(),
            Piece::Param(index) => format!("{}{}", if many { "given.p" } else { "$" }, index + 1),
            Piece::Table(name) => format!("\"{schema}\".{name}"),
            Piece::Insert(name) => format!("INSERT INTO \"{schema}\".{name}"),
            Piece::Update(name) => format!("UPDATE \"{schema}\".{name}"),
            Piece::Delete(name) => format!("DELETE FROM \"{schema}\".{name}"),
            Piece::Numbers(index) => {
                format!(
                    "unnest(translate(${}, '[]', '{{}}')::bigint[]) AS numbers (value)",
                    index + 1
                )
            }
            Piece::Using(_) => String::new(),
            Piece::Lock => "FOR UPDATE".to_owned(),
            Piece::Skip => "FOR UPDATE SKIP LOCKED".to_owned(),
            Piece::Each => {
                let from = if is_delete { "USING" } else { "FROM" };
                format!("{from} unnest({}) WITH ORDINALITY AS given ({}, n)", list("$"), list("p"))
            }
        };
        let returning = match is_insert(parsed) {
            true if parsed.names.contains(&"id") => " RETURNING id",
            true => "",
            false => " RETURNING given.n",
        };
        parsed.pieces.iter().map(spell).chain(many.then(|| returning.to_owned())).collect()
    }
}

fn is_insert(parsed: &Parsed) -> bool {
    parsed.pieces.iter().any(|piece| matches!(piece, Piece::Insert(_)))
}

/// The values of one parameter in all rows. The first row's decides their type.
fn column<'a>(place: Place, rows: &[&'a [Param<'_>]], at: Moment) -> Bound<'a> {
    let values = || rows.iter().map(|params| place.value(params, at));
    macro_rules! array {
        ($variant:ident, $type:ident) => {{
            let each =
                values().map(|value| if let Value::$variant(it) = value { it } else { None });
            (Box::new(each.collect::<Vec<_>>()), Type::$type)
        }};
    }
    match values().next() {
        Some(Value::Text(_)) => array!(Text, TEXT_ARRAY),
        Some(Value::Blob(_)) => array!(Blob, BYTEA_ARRAY),
        _ => array!(Int, INT8_ARRAY),
    }
}

async fn run(
    client: &Client,
    text: &str,
    bound: Vec<Bound<'_>>,
) -> Result<Vec<tokio_postgres::Row>> {
    let params = bound.iter().map(|(value, kind)| (&**value as &(dyn ToSql + Sync), kind.clone()));
    let params: Vec<_> = params.collect();
    patiently(client.query_typed(text, &params)).await
}

fn row(row: &tokio_postgres::Row) -> Result<Cells> {
    let cell = |(index, column): (usize, &tokio_postgres::Column)| {
        let cell = match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<i64>>(index)?.map(Cell::Int),
            Type::INT4 => row.try_get::<_, Option<i32>>(index)?.map(|it| Cell::Int(it.into())),
            Type::BOOL => row.try_get::<_, Option<bool>>(index)?.map(|it| Cell::Int(it.into())),
            Type::TEXT => row.try_get::<_, Option<String>>(index)?.map(Cell::Text),
            Type::BYTEA => row.try_get::<_, Option<Vec<u8>>>(index)?.map(Cell::Blob),
            ref other => {
                return Err(StoreError::Rejected(format!("a column has the type {other}")));
            }
        };
        Ok(cell.unwrap_or(Cell::Null))
    };
    row.columns().iter().enumerate().map(cell).collect::<Result<_>>().map(Vec::into_iter)
}
