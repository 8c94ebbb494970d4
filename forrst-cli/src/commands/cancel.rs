//! `forrst cancel` and `forrst kill`

use forrst_client::{BulkAction, Cancellation};

use super::{bulk, wait::Timeout};
use crate::{
    args::{
        connection::Operation,
        targets::{self, Targets},
    },
    failure::Failure,
    ui::report,
};

pub(crate) async fn run(args: targets::Args) -> Result<(), Failure> {
    match args.targets()? {
        Targets::One { handle, json } => report::print(json, &handle.cancel().await?, lines),
        Targets::Many(many) => bulk::run(BulkAction::Cancel, *many, &Timeout::default()).await,
    }
}

pub(crate) async fn kill(operation: Operation) -> Result<(), Failure> {
    report::print(operation.json(), &operation.handle()?.kill().await?, lines)
}

fn lines(cancellation: &Cancellation) -> Vec<String> {
    vec![format!("operation {} is {}", cancellation.operation_id, cancellation.status)]
}
