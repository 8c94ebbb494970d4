//! `forrst send`

use crate::{
    args::{arguments, connection::Operation},
    failure::Failure,
    ui::report,
};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    operation: Operation,
    /// What kind of message it is, such as approve
    #[arg(value_name = "TYPE", help_heading = None)]
    kind: String,
    /// Its content: any JSON, @FILE to read it from a file, or - for standard input
    #[arg(default_value = "null", allow_negative_numbers = true, help_heading = None)]
    body: String,
}

pub(crate) async fn run(args: Args) -> Result<(), Failure> {
    let handle = args.operation.handle()?;
    let sent = handle.send(args.kind, &arguments::read(&args.body)?).await?;
    report::print(args.operation.json(), &sent, |sent| vec![format!("sent message {}", sent.seq)])
}
