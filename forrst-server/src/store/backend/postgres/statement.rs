//! Puts shared statements and their parameters into PostgreSQL's form, and reads its rows.

use std::{
    collections::{HashMap, HashSet},
    error::Error,
    sync::Arc,
};

use bytes::{Bytes, BytesMut};
use parking_lot::RwLock;
use tokio_postgres::{
    Row,
    types::{IsNull, ToSql, Type, to_sql_checked},
};

use crate::store::sql::{Cell, Moment, Param, Parsed, Piece, Result, Sql, StoreError, Value};

pub(super) struct Statements {
    pub(super) schema: String,
    /// The statements in PostgreSQL's words, by their numbers.
    spelled: RwLock<HashMap<usize, Arc<str>>>,
}

/// A statement with its values. It borrows nothing, so it can be on its way while others are made.
pub(super) struct Bound {
    pub(super) number: usize,
    pub(super) text: Arc<str>,
    pub(super) types: Vec<Type>,
    pub(super) values: Vec<Encoded>,
    buffer: BytesMut,
}

/// A value as it is sent.
#[derive(Debug)]
pub(super) struct Encoded(Option<Bytes>);

impl ToSql for Encoded {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        out.extend_from_slice(self.0.as_deref().unwrap_or_default());
        Ok(if self.0.is_some() { IsNull::No } else { IsNull::Yes })
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl Bound {
    fn add(&mut self, value: impl ToSql, kind: Type) -> Result<()> {
        let is_null = value.to_sql(&kind, &mut self.buffer);
        self.values.push(match is_null.map_err(|why| StoreError::Rejected(why.to_string()))? {
            IsNull::Yes => Encoded(None),
            IsNull::No => Encoded(Some(self.buffer.split().freeze())),
        });
        self.types.push(kind);
        Ok(())
    }
}

impl Statements {
    pub(super) fn new(schema: String) -> Self {
        Self { schema, spelled: RwLock::default() }
    }

    fn unbound(&self, sql: &Sql, room: usize) -> Bound {
        let (number, text, buffer) =
            (sql.parsed().number, self.text(sql), BytesMut::with_capacity(room));
        Bound { number, text, types: Vec::new(), values: Vec::new(), buffer }
    }

    pub(super) fn one(&self, sql: &Sql, params: &[Param<'_>], at: Moment) -> Result<Bound> {
        let mut bound = self.unbound(sql, 128);
        for place in sql.parsed().places(params)? {
            match place.value(params, at) {
                Value::Int(number) => bound.add(number, Type::INT8),
                Value::Text(text) => bound.add(text, Type::TEXT),
                Value::Blob(bytes) => bound.add(bytes, Type::BYTEA),
            }?;
        }
        Ok(bound)
    }

    /// One statement for all rows: each parameter becomes an array, and `{each}` unnests them. The first
    /// row decides their types.
    pub(super) fn each(&self, sql: &Sql, rows: &[&[Param<'_>]], at: Moment) -> Result<Bound> {
        let places = sql.parsed().places(rows.first().copied().unwrap_or_default())?;
        let mut bound = self.unbound(sql, places.len() * (20 + 16 * rows.len()));
        for place in places {
            let values = || rows.iter().map(|params| place.value(params, at));
            macro_rules! array {
                ($variant:ident, $type:ident) => {{
                    let each =
                        values().map(|it| if let Value::$variant(it) = it { it } else { None });
                    bound.add(Vec::from_iter(each), Type::$type)?
                }};
            }
            match values().next() {
                Some(Value::Text(_)) => array!(Text, TEXT_ARRAY),
                Some(Value::Blob(_)) => array!(Blob, BYTEA_ARRAY),
                _ => array!(Int, INT8_ARRAY),
            }
        }
        Ok(bound)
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
            Piece::Items(index) => {
                format!("jsonb_array_elements(${}::jsonb) AS items (value)", index + 1)
            }
            Piece::Values => "SELECT".to_owned(),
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

/// Tells from the answer to a statement with `{each}` which lists of parameters have changed a row.
pub(super) enum Changes {
    /// It returns their places, among that many.
    ByPlace(usize),
    /// An insert cannot return the place of its source, so its rows are known by these ids.
    ById(Vec<Option<Vec<u8>>>),
}

impl Changes {
    pub(super) fn of(sql: &Sql, rows: &[&[Param<'_>]]) -> Self {
        let id = |param: &Param<'_>| match param {
            ("id", Value::Blob(id)) => id.map(Vec::from),
            _ => None,
        };
        match is_insert(sql.parsed()) {
            true => Self::ById(rows.iter().map(|params| params.iter().find_map(id)).collect()),
            false => Self::ByPlace(rows.len()),
        }
    }

    pub(super) fn read(self, answer: &[Row]) -> Result<Vec<bool>> {
        match self {
            Self::ByPlace(count) => {
                let mut found = vec![false; count];
                for row in answer {
                    let place = usize::try_from(row.try_get::<_, i64>(0)? - 1).ok();
                    place.and_then(|it| found.get_mut(it)).into_iter().for_each(|it| *it = true);
                }
                Ok(found)
            }
            Self::ById(ids) => {
                let found: HashSet<&[u8]> =
                    answer.iter().map(|row| row.try_get(0)).collect::<Result<_, _>>()?;
                Ok(ids
                    .iter()
                    .map(|id| id.as_deref().is_some_and(|id| found.contains(id)))
                    .collect())
            }
        }
    }
}

pub(super) fn cells(rows: &[Row]) -> Result<Vec<Vec<Cell>>> {
    rows.iter().map(cells_of).collect()
}

fn cells_of(row: &Row) -> Result<Vec<Cell>> {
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
    row.columns().iter().enumerate().map(cell).collect()
}
