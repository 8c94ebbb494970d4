//! `forrst delete`

use forrst_core::operations::Deleted;

use crate::{args::connection::Operation, failure::Failure, ui::report};

pub(crate) async fn run(operation: Operation) -> Result<(), Failure> {
    let handle = operation.handle()?;
    handle.delete().await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    report::print(operation.json(), &answer, |_| vec![format!("deleted {}", handle.id())])
}
