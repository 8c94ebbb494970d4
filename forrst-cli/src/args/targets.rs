//! The operations that `cancel`, `retry` and `delete` are for: one by its id, or all that meet a filter.

use forrst_client::{Client, Filter, Handle, RawJson};

use super::{connection::Connection, filter};
use crate::failure::Failure;

#[derive(clap::Args)]
#[group(id = "targets")]
pub(crate) struct Args {
    /// The id that `forrst call` printed. Without it, a filter chooses the operations
    #[arg(conflicts_with_all = ["filter", "dry_run"])]
    operation_id: Option<String>,
    /// Only say what the filter would touch
    #[arg(long)]
    dry_run: bool,
    /// Do not ask before acting on a filter
    #[arg(long, short)]
    yes: bool,
    #[command(flatten, next_help_heading = "Filter")]
    filter: filter::Args,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) enum Targets {
    One { handle: Handle<RawJson>, json: bool },
    Many(Box<Many>),
}

pub(crate) struct Many {
    pub(crate) client: Client,
    pub(crate) filter: Filter,
    pub(crate) dry_run: bool,
    pub(crate) yes: bool,
    pub(crate) json: bool,
}

impl Args {
    pub(crate) fn targets(self) -> Result<Targets, Failure> {
        let Self { operation_id, dry_run, yes, filter, connection } = self;
        let (client, json) = (connection.client()?, connection.json());
        if let Some(id) = operation_id {
            return Ok(Targets::One { handle: client.attach_raw(id), json });
        }
        let mut filter = filter.filter()?;
        if filter == Filter::default() {
            let why = "give an OPERATION_ID, or a filter such as --status failed --since 12h";
            return Err(Failure::Usage(why.into()));
        }
        // `--caller` reads like a filter, and an operator who takes it for one must not touch
        // everybody's operations.
        filter.caller = filter.caller.take().or(connection.caller().map(str::to_owned));
        // An unset shell variable would choose all that has no owner or no tenant.
        for (flags, name) in [("--owner or --caller", &filter.caller), ("--tenant", &filter.tenant)]
        {
            if name.as_deref() == Some("") {
                return Err(Failure::Usage(format!("the name after {flags} is empty")));
            }
        }
        Ok(Targets::Many(Box::new(Many { client, filter, dry_run, yes, json })))
    }
}
