//! `forrst pause` and `forrst resume`

use forrst_core::operations::Paused;

use crate::{args::connection::Connection, failure::Failure, ui::report};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The function's name, which stands for all its versions
    function: String,
    #[command(flatten)]
    connection: Connection,
}

pub(crate) async fn run(Args { function, connection }: Args) -> Result<(), Failure> {
    connection.client()?.pause(&function).await?;
    confirm(connection.json(), &format!("function {function}"), true)
}

pub(crate) async fn resume(Args { function, connection }: Args) -> Result<(), Failure> {
    connection.client()?.resume(&function).await?;
    confirm(connection.json(), &format!("function {function}"), false)
}

/// Says that `subject` is now paused, or is not.
pub(super) fn confirm(json: bool, subject: &str, paused: bool) -> Result<(), Failure> {
    let mut answer = Paused::default();
    answer.paused = paused;
    let verb = if paused { "paused" } else { "resumed" };
    report::print(json, &answer, |_| vec![format!("{verb} {subject}")])
}
