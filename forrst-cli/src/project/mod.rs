//! The files of a new project. One in Python or TypeScript gets a copy of the module `op`, so that it runs
//! with nothing installed.

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Language {
    #[value(alias = "sh", alias = "bash")]
    Shell,
    #[value(alias = "py")]
    Python,
    #[value(alias = "ts")]
    Typescript,
}

macro_rules! files {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("files/", $name)))),*] };
}

impl Language {
    /// Each file's path and text.
    pub(crate) fn files(self) -> Vec<(&'static str, String)> {
        let (run, own): (_, &[(&str, &str)]) = match self {
            Self::Shell => (r#"["sh", "greet.sh", "{name}"]"#, files!("greet.sh")),
            Self::Python => (
                r#"["python3", "greet.py"]"#,
                files!("greet.py", "forrst/op.py", "forrst/_channel.py"),
            ),
            Self::Typescript => (
                r#"["node", "greet.ts"]"#,
                files!(
                    "greet.ts",
                    "package.json",
                    "forrst/op.ts",
                    "forrst/channel.ts",
                    "forrst/json.ts"
                ),
            ),
        };
        let config =
            ("forrst.toml", include_str!("files/forrst.toml").replace("[\"PROGRAM\"]", run));
        [config]
            .into_iter()
            .chain(own.iter().map(|(name, text)| (*name, (*text).to_owned())))
            .collect()
    }

    /// What has to be installed.
    pub(crate) fn need(self) -> Option<&'static str> {
        match self {
            Self::Shell => None,
            Self::Python => Some("The workflow needs Python 3.10 or later."),
            Self::Typescript => {
                Some("The workflow needs Node 22.18 or later, which runs TypeScript as it is.")
            }
        }
    }
}
