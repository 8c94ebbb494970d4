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

use super::pool::patiently;
use crate::store::{
    StoreError,
    sql::{
        driver::{Cell, Moment, Param, Result, Row, Sql, Value},
        template::{Address, Compiled, Part, Place, address, compile},
    },
};

pub(super) struct Statements {
    schema: String,
    /// By the statement's address, and whether it runs for many rows.
    compiled: RwLock<HashMap<(Address, bool), Arc<Compiled>>>,
}

type Bound<'a> = (Box<dyn ToSql + Send + Sync + 'a>, Type);

impl Statements {
    pub(super) fn new(schema: String) -> Self {
        Self { schema, compiled: RwLock::default() }
    }

    pub(super) async fn query(
        &self,
        client: &Client,
        sql: Sql,
        params: &[Param<'_>],
        at: Moment,
    ) -> Result<Vec<Row>> {
        let compiled = self.compiled(sql, false);
        let bound = compiled.places(params)?.into_iter().map(|place| -> Bound<'_> {
            match place.value(params, at) {
                Value::Int(number) => (Box::new(number), Type::INT8),
                Value::Text(text) => (Box::new(text), Type::TEXT),
                Value::Blob(bytes) => (Box::new(bytes), Type::BYTEA),
            }
        });
        run(client, &compiled.text, bound.collect()).await?.iter().map(row).collect()
    }

    /// One statement for all rows: each parameter becomes an array, and `{from}` unnests them.
    pub(super) async fn each(
        &self,
        client: &Client,
        sql: Sql,
        rows: &[&[Param<'_>]],
        at: Moment,
    ) -> Result<Vec<bool>> {
        let (compiled, first) =
            (self.compiled(sql, true), rows.first().copied().unwrap_or_default());
        let bound = compiled.places(first)?.into_iter().map(|place| column(place, rows, at));
        let changed = run(client, &compiled.text, bound.collect()).await?;
        if !is_insert(sql) {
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

    fn compiled(&self, sql: Sql, many: bool) -> Arc<Compiled> {
        if let Some(compiled) = self.compiled.read().get(&(address(sql), many)) {
            return compiled.clone();
        }
        let numbers = 1..=compile(sql, |_| String::new()).names.len();
        let list = |prefix: &str| {
            numbers.clone().map(|it| format!("{prefix}{it}")).collect::<Vec<_>>().join(", ")
        };
        let mut compiled = compile(sql, |part| match part {
            Part::Param(index) => format!("{}{}", if many { "given.p" } else { "$" }, index + 1),
            Part::Table(name) => format!("\"{}\".{name}", self.schema),
            Part::Using(_) => String::new(),
            Part::Lock => "FOR UPDATE".to_owned(),
            Part::Skip => "FOR UPDATE SKIP LOCKED".to_owned(),
            Part::From => {
                format!("FROM unnest({}) WITH ORDINALITY AS given ({}, n)", list("$"), list("p"))
            }
        });
        if many {
            compiled.text.push_str(if is_insert(sql) {
                " RETURNING id"
            } else {
                " RETURNING given.n"
            });
        }
        self.compiled
            .write()
            .entry((address(sql), many))
            .insert_entry(Arc::new(compiled))
            .get()
            .clone()
    }
}

fn is_insert(sql: Sql) -> bool {
    sql.trim_start().starts_with("INSERT")
}

/// The values of one parameter in all rows. The first row's decides their type.
fn column<'a>(place: Place, rows: &[&[Param<'a>]], at: Moment) -> Bound<'a> {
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

fn row(row: &tokio_postgres::Row) -> Result<Row> {
    let cell = |(index, column): (usize, &tokio_postgres::Column)| {
        let cell = match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<i64>>(index)?.map(Cell::Int),
            Type::INT4 => row.try_get::<_, Option<i32>>(index)?.map(|it| Cell::Int(it.into())),
            Type::BOOL => row.try_get::<_, Option<bool>>(index)?.map(|it| Cell::Int(it.into())),
            Type::TEXT => row.try_get::<_, Option<String>>(index)?.map(Cell::Text),
            Type::BYTEA => row.try_get::<_, Option<Vec<u8>>>(index)?.map(Cell::Blob),
            ref other => return Err(StoreError::damaged(other)),
        };
        Ok(cell.unwrap_or(Cell::Null))
    };
    row.columns().iter().enumerate().map(cell).collect::<Result<_>>().map(Row::new)
}
