//! Turns a shared statement into one database's SQL.
//!
//! `:name` is a parameter. Words in braces stand for what the databases spell differently:
//!
//! | Token | Meaning |
//! |---|---|
//! | `{operations}`, `{steps}`, … | that table |
//! | `{using INDEX}` | after a table: the index to use, where the planner needs telling |
//! | `{lock}`, `{skip}` | after a `SELECT`: lock the rows; the same, passing over locked ones |
//! | `{from}` | the source of the rows in [`each`](super::driver::Transaction::each) |

use super::driver::{Moment, Param, Result, Sql, Value};
use crate::store::StoreError;

/// One part of a statement that a driver has to spell.
pub(crate) enum Part {
    /// A parameter, by its place in [`Compiled::names`].
    Param(usize),
    Table(&'static str),
    Using(&'static str),
    Lock,
    Skip,
    From,
}

pub(crate) struct Compiled {
    pub(crate) text: String,
    /// The parameters, in the order of their first use.
    pub(crate) names: Vec<&'static str>,
}

/// Where the value of a statement's parameter comes from.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Now,
    Tx,
    Param(usize),
}

impl Place {
    pub(crate) fn value<'a>(self, params: &[Param<'a>], at: Moment) -> Value<'a> {
        match self {
            Self::Now => at.now.into(),
            Self::Tx => at.tx.into(),
            Self::Param(place) => params[place].1,
        }
    }
}

impl Compiled {
    pub(crate) fn places(&self, params: &[Param<'_>]) -> Result<Vec<Place>> {
        let place = |name: &&str| match *name {
            "now" => Ok(Place::Now),
            "tx" => Ok(Place::Tx),
            _ => (params.iter().position(|(given, _)| given == name).map(Place::Param))
                .ok_or_else(|| StoreError::Refused(format!("the parameter {name} has no value"))),
        };
        self.names.iter().map(place).collect()
    }
}

/// Identifies a statement without hashing its text.
pub(crate) type Address = (usize, usize);

pub(crate) fn address(sql: Sql) -> Address {
    (sql.as_ptr().addr(), sql.len())
}

pub(crate) fn compile(sql: Sql, mut spell: impl FnMut(Part) -> String) -> Compiled {
    let mut compiled = Compiled { text: String::new(), names: Vec::new() };
    let mut rest = sql;
    while let Some(start) = rest.find([':', '{']) {
        compiled.text.push_str(&rest[..start]);
        let body = &rest[start + 1..];
        let part = if rest[start..].starts_with('{') {
            let (token, after) = body.split_once('}').unwrap_or((body, ""));
            rest = after;
            match token {
                "lock" => Part::Lock,
                "skip" => Part::Skip,
                "from" => Part::From,
                _ => token.strip_prefix("using ").map_or(Part::Table(token), Part::Using),
            }
        } else {
            let end = body.find(|c: char| !c.is_ascii_alphanumeric() && c != '_');
            let (name, after) = body.split_at(end.unwrap_or(body.len()));
            rest = after;
            Part::Param(compiled.names.iter().position(|known| *known == name).unwrap_or_else(
                || {
                    compiled.names.push(name);
                    compiled.names.len() - 1
                },
            ))
        };
        compiled.text.push_str(&spell(part));
    }
    compiled.text.push_str(rest);
    compiled
}
