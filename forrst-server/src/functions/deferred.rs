//! Lets an inline function run as an operation, for a call that is queued during maintenance.

use std::sync::Arc;

use forrst_core::RawJson;

use super::{
    call::Facts,
    registry::{Entry, Prepare, Prepared},
};
use crate::{
    engine::{Operation, Policy, replay_call},
    model::{Error, Notes, Owner, Role, Settings, Ticket, guarded},
};

impl Entry {
    pub(crate) fn make_deferrable(&mut self, settings: &Settings) -> Result<(), String> {
        let (checking, running) = (self.prepare.clone(), self.prepare.clone());
        let check = move |arguments: &mut RawJson| checking(arguments, &Owner::default()).map(drop);
        let run = move |op: Operation, arguments: &RawJson| -> crate::engine::Handling {
            let (prepare, arguments) = (running.clone(), arguments.clone());
            Box::pin(async move {
                replay_call(&op, &arguments, || start(&prepare, &op, arguments.clone())).await
            })
        };
        // Its handler expects no signal to stop.
        let policy = Policy::<()>::new().attempts(3).cancellable(false);
        self.deferred = Some(Arc::new(policy.runnable(
            (&self.name, &self.version),
            settings,
            check,
            Box::new(run),
        )?));
        Ok(())
    }
}

fn start(
    prepare: &Prepare,
    op: &Operation,
    mut arguments: RawJson,
) -> Result<impl Future<Output = Result<RawJson, Error>> + use<>, Error> {
    let (op, owner, origin) =
        (op.clone(), op.attempt.row.owner.clone(), (*op.attempt.origin).clone());
    // They fail here only if the type has changed since they were stored.
    let prepared = prepare(&mut arguments, &owner).map_err(|errors| errors.into_iter().next());
    let start = match prepared {
        Ok(Prepared::Inline(start)) => start,
        Err(Some(error)) => return Err(Error::from_object(error)),
        _ => return Err("a queued call has lost its inline function".into()),
    };
    let notes = Arc::new(Notes::new(op.meters()));
    let scope = if origin.admin { Role::Admin } else { Role::Own }.of(owner);
    let facts =
        Facts { notes: Some(notes.clone()), ..Facts::new(scope, origin, Ticket::default()) };
    Ok(async move {
        let returned = guarded(start(facts)).await;
        let usage = std::mem::take(&mut notes.lock().usage);
        for (quota, (_, total)) in usage {
            op.report_usage(&quota, total).await?;
        }
        returned.map(|it| it.json)
    })
}
