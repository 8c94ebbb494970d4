//! What is to be written, in no language yet.

use forrst_core::system::DescribedVersion;
use serde_json::Value;

/// A function as its server describes it.
pub(crate) struct Source {
    pub(crate) name: String,
    pub(crate) description: Option<String>,
    pub(crate) version: DescribedVersion,
    /// Whether its version was asked for, and so is a part of its name in the code.
    pub(crate) is_pinned: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Type {
    Any,
    Null,
    Boolean,
    /// Whether it can be past 2^53.
    Integer {
        is_wide: bool,
    },
    Number,
    String,
    /// A string, a boolean or a small integer.
    Literal(Value),
    List(Box<Type>),
    Tuple(Vec<Type>),
    Map(Box<Type>),
    Union(Vec<Type>),
    /// The name of a [`Definition`].
    Named(String),
}

pub(super) struct Definition {
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) shape: Shape,
}

pub(super) enum Shape {
    Object(Vec<Field>),
    Alias(Type),
}

#[derive(Clone)]
pub(super) struct Field {
    pub(super) name: String,
    pub(super) description: Option<String>,
    pub(super) kind: Type,
    pub(super) is_required: bool,
}

pub(super) struct Function<'a> {
    pub(super) source: &'a Source,
    /// What its names in the code are made of.
    pub(super) words: Vec<String>,
    pub(super) arguments: Arguments,
    pub(super) result: Type,
}

pub(super) enum Arguments {
    /// An object with just these members.
    Fields(Vec<Field>),
    /// Whether it may be left out.
    Other { kind: Type, is_optional: bool },
}

#[derive(Default)]
pub(super) struct Module<'a> {
    pub(super) definitions: Vec<Definition>,
    pub(super) functions: Vec<Function<'a>>,
}
