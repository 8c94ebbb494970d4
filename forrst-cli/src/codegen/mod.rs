//! Typed functions for the other languages' clients, from a server's descriptions.

#[cfg(test)]
mod fuzz;
mod model;
mod names;
mod python;
mod schema;
mod text;
mod typescript;

pub(crate) use self::model::Source;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Language {
    #[value(name = "typescript", alias = "ts")]
    TypeScript,
    #[value(alias = "py")]
    Python,
}

impl Language {
    pub(crate) fn write(self, sources: &[Source]) -> String {
        let module = schema::read(sources);
        match self {
            Self::TypeScript => typescript::write(&module),
            Self::Python => python::write(&module),
        }
    }
}
