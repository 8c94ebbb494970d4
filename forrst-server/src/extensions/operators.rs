//! The operations extension's functions for operators: pauses, schedules and nodes.

use std::sync::Arc;

use forrst_core::{
    ErrorCode,
    extension::Acceptance,
    operations::{
        self, Deleted, NodeList, PauseArguments, Paused, ScheduleDefinition, ScheduleList,
        ScheduleName, ScheduleState, SchedulesArguments,
    },
};

use crate::{
    engine::Engine,
    functions::Call,
    model::Error,
    pipeline::{Effect, Functions, Host},
};

type HostCall = Call<Arc<Host>>;

pub(super) fn add(functions: &mut Functions) {
    functions.add(operations::PAUSE, Effect::Changes, |call, target| pause(call, target, true));
    functions.add(operations::RESUME, Effect::Changes, |call, target| pause(call, target, false));
    functions.add(operations::SCHEDULES, Effect::Reads, list);
    functions.add(operations::SET_SCHEDULE, Effect::Changes, set);
    functions.add(operations::DELETE_SCHEDULE, Effect::Changes, delete);
    functions.add(operations::RUN_SCHEDULE, Effect::Changes, run);
    functions.add(operations::NODES, Effect::Reads, nodes);
    functions.refuse_unknown_arguments();
}

/// The engine, for an operator only.
pub(super) fn as_operator(call: &HostCall) -> Result<&Engine, Error> {
    if call.facts.scope.is_operator() {
        return Ok(call.state.require_engine()?);
    }
    let why = match call.facts.scope.is_checked() {
        true => "only an operator may call this function",
        false => {
            "only an operator may call this function, and the server has no authenticator to tell who is one"
        }
    };
    Err(Error::new(ErrorCode::Forbidden, why))
}

async fn nodes(call: HostCall, _: ()) -> Result<NodeList, Error> {
    as_operator(&call)?.nodes().await
}

async fn pause(call: HostCall, target: PauseArguments, paused: bool) -> Result<Paused, Error> {
    let engine = as_operator(&call)?;
    match (target.function, target.schedule) {
        (Some(function), None) => engine.pause(&function, paused).await?,
        (None, Some(schedule)) => engine.schedules().pause(&schedule, paused).await?,
        _ => {
            return Err(Error::invalid_argument(
                "function",
                "give either `function` or `schedule`",
            ));
        }
    }
    let mut answer = Paused::default();
    answer.paused = paused;
    Ok(answer)
}

async fn list(call: HostCall, arguments: SchedulesArguments) -> Result<ScheduleList, Error> {
    as_operator(&call)?
        .schedules()
        .list(arguments.upcoming.unwrap_or(1) as usize, arguments.after)
        .await
}

/// Checks a schedule, and that the caller could make its call.
async fn authorize(call: &HostCall, definition: &ScheduleDefinition) -> Result<(), Error> {
    let scope = &call.facts.scope;
    let invocation = as_operator(call)?.schedules().check(definition, scope.owner()).await?;
    call.state.access.authorize(scope, || invocation).await
}

async fn set(call: HostCall, definition: ScheduleDefinition) -> Result<ScheduleState, Error> {
    authorize(&call, &definition).await?;
    as_operator(&call)?.schedules().set(definition, call.facts.scope.owner()).await
}

async fn delete(call: HostCall, target: ScheduleName) -> Result<Deleted, Error> {
    as_operator(&call)?.schedules().delete(&target.name).await?;
    let mut answer = Deleted::default();
    answer.deleted = true;
    Ok(answer)
}

async fn run(call: HostCall, target: ScheduleName) -> Result<Acceptance, Error> {
    let schedules = as_operator(&call)?.schedules();
    authorize(&call, &schedules.definition(&target.name).await?).await?;
    schedules.run(&target.name).await
}
