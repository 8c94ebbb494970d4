//! The functions of this project's own extension, `urn:rust:forrst:ext:operations`.
//!
//! `retry` has to check arguments as a call does, so it stands with the dispatcher.

use std::sync::Arc;

use forrst_core::{extension::Target, operations::Deleted};

use crate::{Call, Error, engine::Engine};

pub(crate) async fn delete(call: Call<Arc<Engine>>, target: Target) -> Result<Deleted, Error> {
    call.state.delete(&target.operation_id, &call.facts.scope).await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    Ok(answer)
}
