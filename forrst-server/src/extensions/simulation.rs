//! The simulation extension: a call is answered by one of its function's scenarios, and nothing runs.

use forrst_core::{
    ErrorObject, RawJson,
    extension::{self, ListedScenario, SimulationData, SimulationOptions},
};
use serde::Serialize;

use super::dry_run::DryRun;
use crate::{
    functions::{Entry, Equipment},
    model::{Error, Owner, Settings, text},
    pipeline::{Asked, Exchange, Extension, Failure, Name, Next, Stage, Verdict},
};

/// A made-up answer of a function. See [`Builder::scenario`](crate::Builder::scenario).
#[derive(Debug, Clone)]
#[must_use]
pub struct Scenario {
    listed: ListedScenario,
    outcome: Result<RawJson, ErrorObject>,
    /// Why one of its values is no JSON.
    fault: Option<String>,
}

impl Scenario {
    fn new(name: impl Into<String>, outcome: Result<RawJson, ErrorObject>) -> Self {
        let mut listed = ListedScenario::default();
        (listed.name, listed.is_error) = (name.into(), outcome.is_err());
        Self { listed, outcome, fault: None }
    }

    fn json(&mut self, value: &impl Serialize) -> RawJson {
        RawJson::new(value)
            .inspect_err(|why| self.fault = Some(why.to_string()))
            .unwrap_or_default()
    }

    /// One that succeeds. `output` has to fit the function's result.
    pub fn returning(name: impl Into<String>, output: &impl Serialize) -> Self {
        let mut it = Self::new(name, Ok(RawJson::null()));
        it.outcome = Ok(it.json(output));
        it
    }

    /// One that fails.
    pub fn failing(name: impl Into<String>, error: ErrorObject) -> Self {
        Self::new(name, Err(error))
    }

    /// The arguments that it stands for, which the list of scenarios shows. Those of a call do not matter.
    pub fn input(mut self, arguments: &impl Serialize) -> Self {
        self.listed.input = Some(self.json(arguments));
        self
    }

    /// What it shows, for people.
    pub fn description(mut self, text: impl Into<String>) -> Self {
        self.listed.description = Some(text.into());
        self
    }

    /// Plays it when a call names no scenario. Otherwise the function's first is played.
    pub fn by_default(mut self) -> Self {
        self.listed.is_default = true;
        self
    }

    /// A client that was built against a scenario must work with the real function.
    fn check(&self, entry: &Entry) -> Result<(), String> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let Ok(output) = &self.outcome else { return Ok(()) };
        let checked =
            self.listed.input.clone().map(|mut it| entry.prepare(&mut it, &Owner::default()));
        if let Some(error) = checked.and_then(Result::err).into_iter().flatten().next() {
            return Err(format!("its input does not fit the arguments: {}", error.message));
        }
        let validator = jsonschema::validator_for(&entry.returns).map_err(|why| why.to_string())?;
        let output = output.parse().map_err(|why| why.to_string())?;
        validator
            .validate(&output)
            .map_err(|why| format!("its output does not fit the result: {why}"))
    }
}

impl Equipment for Scenario {
    fn extension(&self) -> extension::Extension {
        extension::Extension::Simulation
    }

    fn attach(&self, entry: &mut Entry, _: &mut Settings) -> Result<(), String> {
        let name = &self.listed.name;
        self.check(entry).map_err(|why| format!("the scenario {name:?}: {why}"))?;
        let all = entry.equipment.get_or_insert_default::<Vec<Self>>();
        if !text::is_name(name) || all.iter().any(|it| it.listed.name == *name) {
            return Err(format!(
                "the scenario {name:?} needs a name of its own, of {}",
                text::NAME_RULE
            ));
        }
        if self.listed.is_default && all.iter().any(|it| it.listed.is_default) {
            return Err(format!("the scenario {name:?} is a second default"));
        }
        all.push(self.clone());
        Ok(())
    }
}

pub(super) struct Simulation;

impl Simulation {
    /// Whether the request asks for one. This is for the extensions whose turn comes earlier.
    pub(super) fn is_asked(exchange: &Exchange<'_>) -> bool {
        exchange.declared::<SimulationOptions>().is_some_and(|it| it.enabled)
    }
}

impl Extension for Simulation {
    type Options = SimulationOptions;

    const NAME: Name = Name::Protocol(extension::Extension::Simulation);
    const STAGE: Stage = Stage::Found;

    async fn around_call(
        &self,
        asked: Option<Asked<SimulationOptions>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> Verdict {
        let Some(asked) = asked.filter(|it| it.options.enabled) else {
            return next.run(exchange).await;
        };
        if DryRun::is_asked(exchange) {
            return Err(asked.invalid("enabled", "a call is either simulated or a dry run").into());
        }
        let mut data = SimulationData::default();
        let all = exchange.equipment::<Vec<Scenario>>().map_or(&[][..], Vec::as_slice);
        let verdict = play(all, asked.options, &mut data);
        exchange.report.replies.add(Self::NAME, &data);
        verdict
    }
}

fn play(all: &[Scenario], options: SimulationOptions, data: &mut SimulationData) -> Verdict {
    let Some(default) = all.iter().find(|it| it.listed.is_default).or(all.first()) else {
        data.error = Some("unsupported".into());
        return Err(Failure::own(Error::new(
            "SIMULATION_NOT_SUPPORTED",
            "the function has no scenarios, and nothing was run",
        )));
    };
    if options.list_scenarios {
        data.available_scenarios = all.iter().map(|it| it.listed.clone()).collect();
        data.available_scenarios
            .iter_mut()
            .for_each(|it| it.is_default = it.name == default.listed.name);
        return Ok(RawJson::null().into());
    }
    let name = options.scenario.as_ref().unwrap_or(&default.listed.name);
    let Some(scenario) = all.iter().find(|it| it.listed.name == *name) else {
        let name = text::cut(name, 255);
        (data.error, data.requested_scenario) =
            (Some("scenario_not_found".into()), Some(name.to_owned()));
        let error = Error::new(
            "SIMULATION_SCENARIO_NOT_FOUND",
            format!("the function has no scenario named {name:?}"),
        );
        return Err(Failure::own(
            error.with_detail("available", Vec::from_iter(all.iter().map(|it| &it.listed.name))),
        ));
    };
    (data.simulated, data.scenario) = (true, Some(name.clone()));
    scenario.outcome.clone().map(Into::into).map_err(|error| vec![error].into())
}
