//! The flags that choose operations.

use forrst_client::{Client, Error, ErrorCode, Filter, List, OperationId, Status, Timestamp};

use super::{label, label::Label, time};
use crate::failure::Failure;

#[derive(clap::Args)]
#[group(id = "filter")]
pub(crate) struct Args {
    /// Only these statuses: pending, processing, completed, failed, cancelled
    #[arg(long, value_delimiter = ',')]
    status: Vec<Status>,
    /// Only operations of this function
    #[arg(long, value_name = "NAME")]
    function: Option<String>,
    /// Only operations with this label; repeat it to ask for several at once
    #[arg(long, value_name = "NAME=VALUE", value_parser = label::parse)]
    label: Vec<Label>,
    /// Only the children and undos of this operation
    #[arg(long, value_name = "ID")]
    parent: Option<OperationId>,
    /// Only operations accepted within this long, such as 12h, or since a time
    #[arg(long, value_name = "DURATION|TIME", value_parser = time::parse_past)]
    since: Option<Timestamp>,
    /// Only operations accepted more than this long ago, such as 7d, or before a time
    #[arg(long, value_name = "DURATION|TIME", value_parser = time::parse_past)]
    until: Option<Timestamp>,
    /// Only operations that this caller owns
    #[arg(long, value_name = "CALLER")]
    owner: Option<String>,
    /// Only operations that hold this idempotency key
    #[arg(long)]
    key: Option<String>,
    /// Only operations of this tenant
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    /// Only operations that failed with this code
    #[arg(long, value_name = "CODE")]
    error: Option<String>,
}

impl Args {
    /// All conditions as one filter.
    pub(crate) fn filter(self) -> Result<Filter, Failure> {
        let Selection { statuses, function, search } = self.selection()?;
        let mut filter = search.unwrap_or_default();
        (filter.status, filter.function) = (statuses.into_iter().collect(), function);
        Ok(filter)
    }

    pub(crate) fn selection(self) -> Result<Selection, Failure> {
        if let Some((since, until)) = self.since.zip(self.until).filter(|(a, b)| a >= b) {
            return Err(Failure::Usage(format!(
                "--since ({since}) has to be earlier than --until ({until})"
            )));
        }
        let mut filter = Filter::default();
        (filter.caller, filter.idempotency_key) = (self.owner, self.key);
        filter.created_before = self.until;
        filter.labels = label::collect(&self.label)?;
        (filter.parent_id, filter.created_after) = (self.parent, self.since);
        (filter.tenant, filter.error_code) = (self.tenant, self.error.as_deref().map(Into::into));
        let search = (filter != Filter::default()).then_some(filter);
        Ok(Selection { statuses: self.status, function: self.function, search })
    }
}

/// The operations that the flags mean.
pub(crate) struct Selection {
    /// None means all.
    pub(crate) statuses: Vec<Status>,
    function: Option<String>,
    /// The conditions that `list` lacks. Without any, `list` is asked, which every server has.
    search: Option<Filter>,
}

impl Selection {
    /// Those that have one of `statuses`, newest first.
    pub(crate) fn list(&self, client: &Client, statuses: &[Status]) -> List {
        let list = self.search.clone().map_or_else(|| client.list(), |it| client.search(it));
        self.function.iter().fold(statuses.iter().copied().fold(list, List::status), List::function)
    }

    /// Names the flags for a server that does not know `search`, which the user has never typed.
    pub(crate) fn explain(&self, error: Error) -> Failure {
        if self.search.is_none() || error.code() != Some(&ErrorCode::FunctionNotFound) {
            return error.into();
        }
        let flags = "--label, --parent, --since, --until, --owner, --key, --tenant and --error";
        Failure::Other(format!("this server cannot search, which {flags} need").into())
    }
}
