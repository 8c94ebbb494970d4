//! A TOML file whose every value knows its line.
//!
//! The messages of the `toml` crate quote lines and values, which may hold a password. These do not.

use std::{
    fmt::Display,
    fs::File,
    path::{Path, PathBuf},
    time::Duration,
};

use forrst_core::spelling;
use serde_json::{Number, Value};
use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::args::{arguments::text_of, duration, expand, size, store};

/// An error is a whole message, which begins with the file and the line.
pub(super) type Result<T> = std::result::Result<T, String>;

pub(crate) struct Document {
    name: String,
    /// Absolute, so that a path means the same in a command's working directory.
    pub(super) folder: PathBuf,
    text: String,
}

impl Document {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let name = store::hide_passwords(&path.display().to_string());
        let unreadable = |why| format!("{name}: {why}");
        let text = File::open(path).and_then(text_of).map_err(unreadable)?;
        let mut folder = std::path::absolute(path).map_err(unreadable)?;
        folder.pop();
        // A carriage return would otherwise stay in a script that is written as a multi-line string.
        Ok(Self { name, folder, text: text.replace("\r\n", "\n") })
    }

    pub(super) fn parse(&self) -> Result<Spanned<DeValue<'_>>> {
        let table = DeTable::parse(&self.text).map_err(|error| {
            let offset = error.span().unwrap_or_default().start;
            let line = self.text.lines().nth(self.breaks(offset)).unwrap_or_default();
            let hint = lookalike(line).unwrap_or_else(|| habit(line, error.message()));
            format!("{}: this is not valid TOML: {}{hint}", self.place(offset), error.message())
        })?;
        Ok(Spanned::new(table.span(), DeValue::Table(table.into_inner())))
    }

    /// The whole file, given what `parse` has returned.
    pub(super) fn root<'a>(&'a self, value: &'a Spanned<DeValue<'a>>) -> Entry<'a> {
        Entry { document: self, path: String::new(), key: "", offset: 0, value: value.get_ref() }
    }

    fn place(&self, offset: usize) -> String {
        format!("{}:{}", self.name, self.breaks(offset) + 1)
    }

    fn breaks(&self, offset: usize) -> usize {
        self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
    }
}

/// Names a character that came with text from a web page, and that looks like one of TOML's own.
fn lookalike(line: &str) -> Option<&'static str> {
    let hint = |character: char| match character {
        '‘' | '’' | '“' | '”' => {
            Some("; the line has curly quotes, where TOML needs straight ones")
        }
        _ if character.is_whitespace() && !character.is_ascii() => {
            Some("; the line has a no-break or other special space, where TOML needs a plain one")
        }
        _ => None,
    };
    line.chars().find_map(hint)
}

/// Names a habit from another format.
fn habit(line: &str, message: &str) -> &'static str {
    let line = line.trim_start();
    if message.contains("escape") || message.contains("unicode") {
        "; put a pattern or a Windows path in 'single quotes', where a backslash is itself"
    } else if line.starts_with("```") {
        "; remove the ``` lines around the file's text"
    } else if line.starts_with("//") || line.starts_with(';') {
        "; a comment begins with #"
    } else if line.find([':', '=']).is_some_and(|at| line[at..].starts_with(':'))
        && !line.starts_with('[')
    {
        "; write KEY = VALUE, with an equals sign"
    } else {
        ""
    }
}

/// A key and its value, or an item of a list.
#[derive(Clone)]
pub(super) struct Entry<'a> {
    pub(super) document: &'a Document,
    pub(super) key: &'a str,
    path: String,
    offset: usize,
    value: &'a DeValue<'a>,
}

impl<'a> Entry<'a> {
    /// `FILE:LINE`
    pub(super) fn place(&self) -> String {
        self.document.place(self.offset)
    }

    pub(super) fn wrong(&self, why: impl Display) -> String {
        let message = store::hide_passwords(&format!("{}: {why}", self.path));
        format!("{}: {message}", self.place())
    }

    /// For what is allowed, but can hardly be meant.
    pub(super) fn warn(&self, why: impl Display) {
        tracing::warn!("{}", self.wrong(why));
    }

    /// The entry at a dotted `path` within this one, or the nearest around it. A key may have dots itself.
    pub(super) fn within(&self, path: &str) -> Self {
        let members = self.members().unwrap_or_default().into_iter();
        let inner = members.rev().find_map(|it| match path.strip_prefix(it.key)? {
            "" => Some(it),
            rest => Some(it.within(rest.strip_prefix('.')?)),
        });
        inner.unwrap_or_else(|| self.clone())
    }

    pub(super) fn is_table(&self) -> bool {
        self.value.is_table()
    }

    fn expected(&self, what: &str) -> String {
        let found = self.value.type_str();
        let article = if found.starts_with(['a', 'i']) { "an" } else { "a" };
        self.wrong(format_args!("expected {what}, found {article} {found}"))
    }

    pub(super) fn text(&self) -> Result<String> {
        self.value.as_str().map(str::to_owned).ok_or_else(|| self.expected("a string in quotes"))
    }

    pub(super) fn switch(&self) -> Result<bool> {
        self.value.as_bool().ok_or_else(|| self.expected("true or false"))
    }

    pub(super) fn count<T: TryFrom<i64>>(&self) -> Result<T> {
        let number = self.integer()?;
        let why = if number < 0 { "the number cannot be negative" } else { TOO_LARGE };
        T::try_from(number).map_err(|_| self.wrong(why))
    }

    fn integer(&self) -> Result<i64> {
        let digits = self.value.as_integer().ok_or_else(|| self.expected("a whole number"))?;
        i64::from_str_radix(digits.as_str(), digits.radix()).map_err(|_| self.wrong(TOO_LARGE))
    }

    pub(super) fn duration(&self) -> Result<Duration> {
        let text =
            self.value.as_str().ok_or_else(|| self.expected("a duration such as \"15s\""))?;
        duration::parse(text).map_err(|why| self.wrong(why))
    }

    /// A number of bytes, or a string with a unit.
    pub(super) fn size(&self) -> Result<usize> {
        match self.value {
            DeValue::Integer(_) => self.count(),
            DeValue::String(text) => size::parse(text).map_err(|why| self.wrong(why)),
            _ => Err(self.expected("a size such as \"4MiB\"")),
        }
    }

    /// The text, with `~` and variables replaced.
    pub(super) fn expanded(&self) -> Result<String> {
        expand::path(&self.text()?, &self.document.folder).map_err(|why| self.wrong(why))
    }

    pub(super) fn path(&self) -> Result<PathBuf> {
        self.as_path(self.expanded()?)
    }

    /// A path, where a relative one starts at the file's folder.
    pub(super) fn as_path(&self, text: String) -> Result<PathBuf> {
        if text.is_empty() || store::may_hold_password(&text) {
            return Err(self.wrong("expected the path of a file or folder"));
        }
        Ok(self.document.folder.join(text).components().collect())
    }

    pub(super) fn items(&self) -> Result<Vec<Self>> {
        let items = self.value.as_array().ok_or_else(|| self.expected("a list in [brackets]"))?;
        let item = |it: &'a Spanned<_>| Self {
            offset: it.span().start,
            value: it.get_ref(),
            ..self.clone()
        };
        Ok(items.iter().map(item).collect())
    }

    /// One table, or a list of them.
    pub(super) fn tables(&self) -> Result<Vec<Self>> {
        match self.value {
            DeValue::Array(_) => self.items(),
            _ => Ok(vec![self.clone()]),
        }
    }

    pub(super) fn texts(&self) -> Result<Vec<String>> {
        self.items()?.iter().map(Self::text).collect()
    }

    /// The entries of a table, in the file's order.
    pub(super) fn members(&self) -> Result<Vec<Self>> {
        let table = self.value.as_table().ok_or_else(|| self.expected("a table"))?;
        let mut members = Vec::from_iter(table.iter().map(|(key, value)| {
            let (offset, key) = (key.span().start, &**key.get_ref());
            let bare = key.chars().all(|it| it.is_ascii_alphanumeric() || "-_".contains(it));
            let name = if bare && !key.is_empty() { key.to_owned() } else { format!("{key:?}") };
            let path = if self.path.is_empty() { name } else { format!("{}.{name}", self.path) };
            Self { document: self.document, key, path, offset, value: value.get_ref() }
        }));
        members.sort_by_key(|member| member.offset);
        Ok(members)
    }

    /// The entries of a table whose keys are fixed, each with its name as `known` spells it. The `outer`
    /// keys are those that may have slid below the table's heading.
    pub(super) fn settings(
        &self,
        known: &[&'static str],
        outer: &[&str],
    ) -> Result<Vec<(&'static str, Self)>> {
        let mut settings: Vec<(&str, Self)> = Vec::new();
        for member in self.members()? {
            let Some(name) = known.iter().find(|name| **name == member.key.replace('-', "_"))
            else {
                return Err(member.unknown(known, outer));
            };
            if let Some((_, first)) = settings.iter().find(|(seen, _)| seen == name) {
                return Err(member.wrong(format_args!("this is also set at {}", first.place())));
            }
            settings.push((name, member));
        }
        Ok(settings)
    }

    fn unknown(&self, known: &[&str], outer: &[&str]) -> String {
        // TOML reads [commands.media.thumbnail] as a table within the command `media`.
        if self.value.get("run").is_some() {
            return self.wrong(
                "unknown key; a command begins with [commands.\"NAME\"], with its name in quotes",
            );
        }
        if self.is_among(outer) {
            return self.wrong("this key is the server's, and belongs above the first [heading]");
        }
        let hint = spelling::hint(self.key, known.to_vec());
        self.wrong(format_args!("unknown key; the keys here are {}{hint}", known.join(", ")))
    }

    pub(super) fn is_among(&self, keys: &[&str]) -> bool {
        keys.contains(&&*self.key.replace('-', "_"))
    }

    pub(super) fn json(&self) -> Result<Value> {
        Ok(match self.value {
            DeValue::String(text) => Value::from(&**text),
            DeValue::Boolean(switch) => Value::from(*switch),
            DeValue::Integer(_) => self.integer()?.into(),
            DeValue::Float(digits) => {
                let number = digits.as_str().parse().ok().and_then(Number::from_f64);
                number.ok_or_else(|| self.wrong("JSON has only finite numbers"))?.into()
            }
            DeValue::Datetime(_) => return Err(self.wrong("JSON has no dates; put it in quotes")),
            DeValue::Array(_) => self.items()?.iter().map(Self::json).collect::<Result<_>>()?,
            DeValue::Table(_) => {
                let members = self.members()?;
                members.iter().map(|it| Ok((it.key, it.json()?))).collect::<Result<_>>()?
            }
        })
    }
}

const TOO_LARGE: &str = "the number is too large";
