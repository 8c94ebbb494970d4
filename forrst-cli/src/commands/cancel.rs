//! `forrst cancel` and `forrst kill`

use forrst_client::Cancellation;

use crate::{args::connection::Operation, failure::Failure, ui::report};

pub(crate) async fn run(operation: Operation) -> Result<(), Failure> {
    report::print(operation.json(), &operation.handle()?.cancel().await?, lines)
}

pub(crate) async fn kill(operation: Operation) -> Result<(), Failure> {
    report::print(operation.json(), &operation.handle()?.kill().await?, lines)
}

fn lines(cancellation: &Cancellation) -> Vec<String> {
    vec![format!("operation {} is {}", cancellation.operation_id, cancellation.status)]
}
