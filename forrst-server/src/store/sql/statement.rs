//! Statements that every database understands.
//!
//! `:name` is a parameter; `:now` and `:tx` are always set. Words in braces stand for what the
//! databases spell differently:
//!
//! | Token | Meaning |
//! |---|---|
//! | `{ops}`, `{steps}`, … | that table |
//! | `{insert TABLE}`, `{update TABLE}`, `{delete TABLE}` | the start of a change to that table |
//! | `{using INDEX}` | after a table: the index to use, where the planner needs telling |
//! | `{lock}`, `{skip}` | after a `SELECT`: lock the rows; the same, passing over locked ones |
//! | `{numbers NAME}` | a table whose column `value` has the integers of the parameter, a JSON array |
//! | `{items NAME}` | the same for items of any kind, which are JSON |
//! | `{each}` | where a `FROM` would stand: the statement runs for many lists of parameters |
//! | `{values}` | in an insert, before the values that `{each}` follows |

use std::sync::{
    OnceLock,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use super::{
    error::{Result, StoreError},
    value::{Param, Value},
};

/// `sql!(NAME = "text", PART, "more text")` declares a statement, and lists it for the tests.
macro_rules! sql {
    ($name:ident = $($part:expr),+ $(,)?) => {
        static $name: $crate::store::sql::Sql = $crate::store::sql::Sql::new(&[$($part),+]);
        #[cfg(all(test, feature = "sqlite", feature = "postgres"))]
        inventory::submit!($crate::store::sql::Listed(module_path!(), &$name));
    };
}
pub(crate) use sql;

/// A statement, with the module that declares it.
#[cfg(all(test, feature = "sqlite", feature = "postgres"))]
pub(crate) struct Listed(pub(crate) &'static str, pub(crate) &'static Sql);
#[cfg(all(test, feature = "sqlite", feature = "postgres"))]
inventory::collect!(Listed);

pub(crate) struct Sql {
    parts: &'static [&'static str],
    parsed: OnceLock<Parsed>,
}

#[derive(Default)]
pub(crate) struct Parsed {
    /// Small and unique, so that a backend finds its own spelling without hashing.
    pub(crate) number: usize,
    pub(crate) pieces: Vec<Piece>,
    /// The parameters, in the order of their first use.
    pub(crate) names: Vec<&'static str>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Piece {
    Text(&'static str),
    /// A parameter, by its place in [`Parsed::names`].
    Param(usize),
    Numbers(usize),
    Items(usize),
    Table(&'static str),
    Insert(&'static str),
    Update(&'static str),
    Delete(&'static str),
    Using(&'static str),
    Lock,
    Skip,
    Each,
    Values,
}

/// The values of `:now` and `:tx`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Moment {
    pub(crate) now: i64,
    pub(crate) tx: i64,
}

/// Where the value of a statement's parameter comes from.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    Now,
    Tx,
    Given(usize),
}

impl Place {
    pub(crate) fn value<'p>(self, params: &'p [Param<'_>], at: Moment) -> Value<'p> {
        match self {
            Self::Now => at.now.into(),
            Self::Tx => at.tx.into(),
            Self::Given(place) => params[place].1,
        }
    }
}

impl Sql {
    pub(crate) const fn new(parts: &'static [&'static str]) -> Self {
        Self { parts, parsed: OnceLock::new() }
    }

    pub(crate) fn parsed(&self) -> &Parsed {
        static PARSED: AtomicUsize = AtomicUsize::new(0);
        self.parsed.get_or_init(|| {
            let mut parsed = Parsed { number: PARSED.fetch_add(1, Relaxed), ..Parsed::default() };
            self.parts.iter().for_each(|part| parsed.add(part));
            parsed
        })
    }
}

impl Parsed {
    fn add(&mut self, mut rest: &'static str) {
        while let Some(start) = rest.find([':', '{']) {
            self.pieces.push(Piece::Text(&rest[..start]));
            let body = &rest[start + 1..];
            let piece;
            (piece, rest) = if rest[start..].starts_with('{') {
                let (token, after) = body.split_once('}').unwrap_or((body, ""));
                (self.token(token), after)
            } else {
                let end = body.find(|it: char| !it.is_ascii_alphanumeric() && it != '_');
                let (name, after) = body.split_at(end.unwrap_or(body.len()));
                (Piece::Param(self.param(name)), after)
            };
            self.pieces.push(piece);
        }
        self.pieces.push(Piece::Text(rest));
    }

    fn token(&mut self, token: &'static str) -> Piece {
        match token.split_once(' ').unwrap_or((token, "")) {
            ("lock", _) => Piece::Lock,
            ("skip", _) => Piece::Skip,
            ("each", _) => Piece::Each,
            ("values", _) => Piece::Values,
            ("numbers", name) => Piece::Numbers(self.param(name)),
            ("items", name) => Piece::Items(self.param(name)),
            ("using", index) => Piece::Using(index),
            ("insert", table) => Piece::Insert(table),
            ("update", table) => Piece::Update(table),
            ("delete", table) => Piece::Delete(table),
            _ => Piece::Table(token),
        }
    }

    fn param(&mut self, name: &'static str) -> usize {
        self.names.iter().position(|known| *known == name).unwrap_or_else(|| {
            self.names.push(name);
            self.names.len() - 1
        })
    }

    pub(crate) fn places(&self, params: &[Param<'_>]) -> Result<Vec<Place>> {
        let place = |name: &&str| match *name {
            "now" => Ok(Place::Now),
            "tx" => Ok(Place::Tx),
            _ => (params.iter().position(|(given, _)| given == name).map(Place::Given))
                .ok_or_else(|| StoreError::Rejected(format!("the parameter {name} has no value"))),
        };
        self.names.iter().map(place).collect()
    }
}
