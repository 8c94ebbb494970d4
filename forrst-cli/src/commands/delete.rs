//! `forrst delete`

use forrst_core::operations::{BulkAction, Deleted};

use super::{bulk, wait::Timeout};
use crate::{
    args::targets::{self, Targets},
    failure::Failure,
    ui::report,
};

pub(crate) async fn run(args: targets::Args) -> Result<(), Failure> {
    let (handle, json) = match args.targets()? {
        Targets::One { handle, json } => (handle, json),
        Targets::Many(many) => {
            return bulk::run(BulkAction::Delete, *many, &Timeout::default()).await;
        }
    };
    handle.delete().await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    report::print(json, &answer, |_| vec![format!("deleted {}", handle.id())])
}
