//! The flags of `forrst serve`, which its config file can hold too.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use super::{limits::LimitFlags, log};
use crate::args::{duration, expand, store};

#[derive(Default, clap::Args)]
#[command(after_help = "Callbacks are signed with the secret in FORRST_CALLBACK_SECRET, \
                        and webhooks of the version v1a with the key in FORRST_WEBHOOK_KEY. \
                        RUST_LOG sets what is logged to standard error. \
                        OTEL_EXPORTER_OTLP_ENDPOINT turns on the export of traces. \
                        SIGHUP reloads the TLS certificate and the tokens.")]
pub(crate) struct Flags {
    /// A TOML file of commands and schedules, which may also hold any flag; a flag given here wins
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The address to listen on; port 0 picks a free one [default: 127.0.0.1:8080]
    #[arg(long, value_name = "HOST:PORT")]
    pub(crate) listen: Option<String>,
    /// Also listen on a Unix socket, which only this user can open; clients reach it as unix:PATH
    #[arg(long, value_name = "PATH")]
    pub(crate) socket: Option<PathBuf>,
    /// Speak HTTPS with this PEM certificate, which may be followed by its chain
    #[arg(long, value_name = "FILE")]
    pub(crate) tls_cert: Option<PathBuf>,
    /// The PEM private key of --tls-cert
    #[arg(long, value_name = "FILE")]
    pub(crate) tls_key: Option<PathBuf>,
    /// Where clients reach this server, without /forrst; the URL of each artifact begins with it
    #[arg(long, value_name = "URL")]
    pub(crate) public_url: Option<String>,
    /// This node's name, in responses, in the list of nodes and in the attempts that it runs
    #[arg(long, value_name = "NAME")]
    pub(crate) node: Option<String>,
    /// The form of the log on standard error; json is one object a line [default: text]
    #[arg(long, value_name = "FORMAT")]
    pub(crate) log_format: Option<log::Format>,
    #[command(flatten)]
    pub(crate) store: store::Args,
    #[command(flatten)]
    pub(crate) postgres: store::PostgresArgs,
    /// Serve the functions conformance.*
    #[arg(long)]
    pub(crate) test_service: bool,
    /// Run sample workflows and schedules, to try the dashboard; the store is in memory unless one is given
    #[arg(long)]
    pub(crate) demo: bool,
    /// Do not serve the dashboard at /forrst/ui
    #[arg(long)]
    pub(crate) no_dashboard: bool,
    /// Do not serve MCP at /forrst/mcp
    #[arg(long)]
    pub(crate) no_mcp: bool,
    /// The most operations that run at once; 0 accepts without running [default: 64]
    #[arg(long, value_name = "N")]
    pub(crate) workers: Option<usize>,
    /// Within a priority, let callers take turns, so that one's backlog does not hold up another
    #[arg(long)]
    pub(crate) fair: bool,
    /// How long a silent worker keeps its operation [default: 15s]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    pub(crate) lease: Option<Duration>,
    /// How long an operation is kept after its end [default: 24h]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    pub(crate) retention: Option<Duration>,
    /// How long a failed operation is kept after its end [default: as --retention]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    pub(crate) failed_retention: Option<Duration>,
    /// How long a cancelled or timed-out operation has to stop [default: 5s]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    pub(crate) grace: Option<Duration>,
    /// How long running operations may go on at shutdown [default: 25s]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    pub(crate) drain: Option<Duration>,
    /// Where each operation of a command gets a folder
    #[arg(long, value_name = "FOLDER")]
    pub(crate) state_dir: Option<PathBuf>,
    /// A file of lines `TOKEN CALLER [admin|operator] [tenant=NAME]`; every call then needs one of those bearer tokens
    #[arg(long, value_name = "FILE")]
    pub(crate) tokens: Option<PathBuf>,
    /// Send callbacks to this host, and to no host that is not listed
    #[arg(long, value_name = "HOST[:PORT]")]
    pub(crate) callback_allow: Vec<String>,
    /// Let web pages of this origin call (CORS) and open WebSockets, such as `https://app.example.com`
    #[arg(long, value_name = "ORIGIN")]
    pub(crate) allow_origin: Vec<String>,
    /// Let clients follow and cancel their operations while the whole server is under maintenance
    #[arg(long)]
    pub(crate) polls_during_maintenance: bool,
    /// Serve other machines without --tokens; anyone who connects can call every function
    #[arg(long)]
    pub(crate) allow_unauthenticated: bool,
    #[command(flatten)]
    pub(crate) limits: LimitFlags,
}

impl Flags {
    /// Replaces `~` and variables in the flags that name a place, where no shell has.
    pub(super) fn expand(&mut self) -> Result<(), String> {
        let expanded = |flag: &str, text: &str| {
            expand::path(text, Path::new("")).map_err(|why| format!("--{flag}: {why}"))
        };
        for (flag, text) in [
            ("store", &mut self.store.store),
            ("store-listen-url", &mut self.postgres.store_listen_url),
            ("listen", &mut self.listen),
            ("public-url", &mut self.public_url),
            ("node", &mut self.node),
        ] {
            *text = text.as_deref().map(|it| expanded(flag, it)).transpose()?;
        }
        for (flag, path) in [
            ("config", &mut self.config),
            ("socket", &mut self.socket),
            ("state-dir", &mut self.state_dir),
            ("tokens", &mut self.tokens),
            ("tls-cert", &mut self.tls_cert),
            ("tls-key", &mut self.tls_key),
        ] {
            if let Some(text) = path.as_deref().and_then(Path::to_str) {
                *path = Some(expanded(flag, text)?.into());
            }
        }
        Ok(())
    }
}
