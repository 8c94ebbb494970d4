//! `forrst cancel`

use crate::{connection::Operation, failure::Failure, output};

pub(crate) async fn run(operation: Operation) -> Result<(), Failure> {
    output::json(&operation.handle()?.cancel().await?)
}
