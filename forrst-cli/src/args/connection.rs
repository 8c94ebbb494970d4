//! The flags with which every client command finds its server.

use std::time::Duration;

use forrst_client::{Client, Error, Handle, RawJson};

use super::duration;
use crate::failure::Failure;

const HEADING: &str = "Connection";

#[derive(clap::Args)]
#[command(next_help_heading = HEADING)]
pub(crate) struct Connection {
    /// The server's endpoint, such as `http://127.0.0.1:8080/forrst` or `unix:forrst.sock`
    #[arg(long, env = "FORRST_URL", hide_env_values = true)]
    url: String,
    /// A bearer token. Prefer the variable: other users can see a command line
    #[arg(long, env = "FORRST_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Your name in context.caller. A server without tokens scopes keys and lists by it
    #[arg(long, value_name = "NAME")]
    caller: Option<String>,
    /// How to write extension URNs
    #[arg(long, value_enum, default_value_t = Spelling::Forrst)]
    spelling: Spelling,
    /// The time for one request, and so for an inline function [default: 60s]
    #[arg(long, value_name = "DURATION", value_parser = duration::parse)]
    transport_timeout: Option<Duration>,
    /// Follow operations by plain polls, without long polls or subscriptions
    #[arg(long)]
    poll: bool,
    /// Print JSON, also on a terminal
    #[arg(long, help_heading = None)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Spelling {
    /// urn:forrst:ext:NAME
    Forrst,
    /// urn:cline:forrst:ext:NAME, which the PHP server needs
    Cline,
}

/// Lets a command's connection flags stand before or after its subcommand. clap cannot require such a
/// flag, so [`Connection::shared_client`] does.
pub(crate) fn share(flag: clap::Arg) -> clap::Arg {
    match flag.get_id().as_str() {
        "url" => flag.global(true).required(false).default_value("").hide_default_value(true),
        id => {
            let is_ours = id == "json" || flag.get_help_heading() == Some(HEADING);
            flag.global(is_ours)
        }
    }
}

impl Connection {
    /// The client of a command whose flags have been through [`share`].
    pub(crate) fn shared_client(&self) -> Result<Client, Failure> {
        if self.url.is_empty() {
            return Err(Failure::Usage("give the server's endpoint as --url or FORRST_URL".into()));
        }
        Ok(self.client()?)
    }

    pub(crate) fn client(&self) -> Result<Client, Error> {
        let mut builder = Client::builder(&self.url).spelling(match self.spelling {
            Spelling::Forrst => forrst_client::Spelling::Forrst,
            Spelling::Cline => forrst_client::Spelling::Cline,
        });
        // A token from a file often ends in a line break, and an empty variable means none.
        if let Some(token) = self.token.as_deref().map(str::trim).filter(|token| !token.is_empty())
        {
            builder = builder.bearer_token(token);
        }
        if let Some(caller) = &self.caller {
            builder = builder.caller(caller);
        }
        if let Some(timeout) = self.transport_timeout {
            builder = builder.transport_timeout(timeout);
        }
        builder.live_updates(!self.poll).build()
    }

    pub(crate) fn caller(&self) -> Option<&str> {
        self.caller.as_deref()
    }

    pub(crate) fn json(&self) -> bool {
        self.json
    }
}

#[derive(clap::Args)]
pub(crate) struct Operation {
    /// The id that `forrst call` printed
    operation_id: String,
    #[command(flatten)]
    connection: Connection,
}

impl Operation {
    pub(crate) fn handle(&self) -> Result<Handle<RawJson>, Error> {
        Ok(self.connect()?.1)
    }

    /// The handle, and its client for other operations.
    pub(crate) fn connect(&self) -> Result<(Client, Handle<RawJson>), Error> {
        let client = self.connection.client()?;
        let handle = client.attach_raw(self.operation_id.as_str());
        Ok((client, handle))
    }

    pub(crate) fn json(&self) -> bool {
        self.connection.json()
    }
}
