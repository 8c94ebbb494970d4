//! The operations extension's functions for operators: pauses, schedules and nodes.

use std::sync::Arc;

use forrst_core::{
    ErrorCode, RawJson,
    extension::Acceptance,
    operations::{
        self, Deleted, NodeList, PauseArguments, Paused, ScheduleDefinition, ScheduleList,
        ScheduleName, ScheduleState, SchedulesArguments,
    },
};

use crate::{
    engine::Engine,
    functions::{Audience, Call},
    model::{Error, Masker},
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
    let count = arguments.upcoming.unwrap_or(1) as usize;
    let mut list = as_operator(&call)?.schedules().list(count, arguments.after).await?;
    list.schedules.iter_mut().for_each(|it| mask(&call, &mut it.definition));
    Ok(list)
}

fn masker<'a>(call: &'a HostCall, function: &str) -> Option<Masker<'a>> {
    Masker::new([call.state.settings.marks.get(function), None], call.facts.view.as_deref())
}

fn mask(call: &HostCall, definition: &mut ScheduleDefinition) {
    masker(call, &definition.function)
        .inspect(|it| it.maybe("arguments", &mut definition.arguments));
}

/// Whoever edits a schedule sends back the arguments that they were shown, and means the stored ones.
async fn unmask(call: &HostCall, definition: &mut ScheduleDefinition) -> Result<(), Error> {
    let Some((masker, given)) =
        masker(call, &definition.function).zip(definition.arguments.as_mut())
    else {
        return Ok(());
    };
    if !masker.is_in(given) {
        return Ok(());
    }
    let stored = match as_operator(call)?.schedules().definition(&definition.name).await {
        Err(error) if *error.code() == ErrorCode::NotFound => None,
        // Another function could show them.
        other => {
            Some(other?).filter(|it| it.function == definition.function).and_then(|it| it.arguments)
        }
    };
    let (mut shown, read) = (stored.clone(), |it: &RawJson| it.parse::<serde_json::Value>().ok());
    masker.maybe("arguments", &mut shown);
    *given = stored.filter(|_| shown.as_ref().and_then(read) == read(given)).ok_or_else(|| {
        Error::invalid_argument(
            "arguments",
            "arguments: a masked value cannot be stored; give the real one",
        )
    })?;
    Ok(())
}

/// Checks a schedule, and that the caller could make its call.
async fn authorize(call: &HostCall, definition: &ScheduleDefinition) -> Result<(), Error> {
    let scope = &call.facts.scope;
    let invocation = as_operator(call)?.schedules().check(definition, scope.owner()).await?;
    let entry = call.state.find_any(&invocation.function, invocation.version.as_ref());
    if entry.is_ok_and(|it| !it.audience.admits(scope)) {
        return Err(Audience::refusal(&invocation.function));
    }
    call.state.access.authorize(scope, || invocation).await
}

async fn set(call: HostCall, mut definition: ScheduleDefinition) -> Result<ScheduleState, Error> {
    unmask(&call, &mut definition).await?;
    authorize(&call, &definition).await?;
    let mut state =
        as_operator(&call)?.schedules().set(definition, call.facts.scope.owner()).await?;
    mask(&call, &mut state.definition);
    Ok(state)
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
