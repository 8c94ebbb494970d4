//! The builder's methods that turn the protocol's extensions on for some functions.

use std::sync::Arc;

use forrst_core::{Function, extension::Preview, system::ToolKind};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use super::builder::Builder;
use crate::{
    extensions::{
        caching::Caching, deprecation::Deprecation, dry_run::Previewer, locale::Languages,
        query::QueryRules, quota::Quota, rate_limit::RateLimit, redact::Redaction,
        replay::Replayable, simulation::Scenario, webhook::OwnEvents,
    },
    functions::{Call, Contract, Equipment, Form, Selector},
    model::Error,
};

/// Each of these takes a [`Function`], a function's name or [`AllFunctions`](crate::AllFunctions), before or after
/// the functions are registered. Locks, cancellation tokens, maintenance and webhooks need no setting.
impl<S: Clone + Send + Sync + 'static> Builder<S> {
    fn equip(mut self, functions: impl Into<Selector>, equipment: impl Equipment) -> Self {
        self.plan.equipment.push((functions.into(), Box::new(equipment)));
        self
    }

    /// Says how these functions are offered to AI agents over MCP. A later call replaces an earlier, so
    /// `tool(AllFunctions, ToolKind::Hidden)` leaves only those that are marked after it.
    pub fn tool(mut self, functions: impl Into<Selector>, kind: ToolKind) -> Self {
        self.plan.tools.push((functions.into(), kind));
        self
    }

    /// Lets clients cache the results of inline functions. The handler still runs, and a result that the client
    /// has already is not sent again.
    pub fn caching(self, functions: impl Into<Selector>, caching: Caching) -> Self {
        self.equip(functions, caching)
    }

    /// Warns the callers of these functions that something is to go away. Their calls go on working.
    pub fn deprecate(self, functions: impl Into<Selector>, deprecation: Deprecation) -> Self {
        let mut functions = functions.into();
        functions.version.take_if(|_| deprecation.is_of_all_versions());
        self.equip(functions, deprecation)
    }

    /// Says which languages these functions answer in. The handler reads the choice with `locale`. English is the
    /// default if it is among them, and otherwise the first.
    pub fn languages(
        self,
        functions: impl Into<Selector>,
        tags: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.equip(functions, Languages(tags.into_iter().map(Into::into).collect()))
    }

    /// Lets clients make a dry run of `function`, in which `handler` runs in its place, always inline. It must
    /// change nothing. An error of it that would not pass, other than `FORBIDDEN`, makes the dry run invalid.
    pub fn preview<Args, Output, Fut>(
        self,
        function: Function<Args, Output>,
        handler: impl Fn(Call<S>, Args) -> Fut + Send + Sync + 'static,
    ) -> Self
    where
        Args: DeserializeOwned + JsonSchema + Send + 'static,
        Fut: Future<Output = Result<Preview, Error>> + Send + 'static,
    {
        let (state, contract) = (
            self.state.clone(),
            Contract::of(Function::<Args, Preview>::new(function.name(), function.version())),
        );
        let entry = contract
            .map(|it| Arc::new(it.inline(move || Ok(state.clone()), handler, |_| Form::Enveloped)));
        self.equip(function, Previewer(entry))
    }

    /// Lets clients filter, sort and page the results of these functions, as far as `rules` allow. The handler
    /// reads the checked [`Query`](crate::Query) with `query`.
    pub fn query(self, functions: impl Into<Selector>, rules: QueryRules) -> Self {
        self.equip(functions, rules)
    }

    /// Limits how much each caller may use of these functions in a period, over all nodes. It needs a store.
    pub fn quota(self, functions: impl Into<Selector>, quota: Quota) -> Self {
        self.equip(functions, quota)
    }

    /// Limits how often these functions may be called, over all nodes. A limit for
    /// [`AllFunctions`](crate::AllFunctions) also counts the server's own, such as `status`, but not ping and health.
    pub fn rate_limit(self, functions: impl Into<Selector>, mut limit: RateLimit) -> Self {
        let functions = functions.into();
        limit.is_shared = functions.name.is_none();
        self.equip(functions, limit)
    }

    /// Masks fields in all that callers see of these functions and their operations, in every version. The store
    /// keeps them whole, and so does the application's own [`Service::call`](crate::Service::call).
    pub fn redact(self, functions: impl Into<Selector>, redaction: Redaction) -> Self {
        self.equip(Selector { version: None, ..functions.into() }, redaction)
    }

    /// Lets clients have their calls of these functions queued during maintenance. A queued call of an inline
    /// function becomes an operation, so its handler may run up to three times. It needs a store.
    pub fn replay(self, functions: impl Into<Selector>) -> Self {
        self.equip(functions, Replayable)
    }

    /// Adds a made-up answer that clients can ask for, to try their code without running the function.
    /// The `authorize` hook is not asked, so put nothing secret into it.
    pub fn scenario(self, functions: impl Into<Selector>, scenario: Scenario) -> Self {
        self.equip(functions, scenario)
    }

    /// Names the types of event that the handlers of these operations [post](crate::Operation::post_event), such as `invoice.paid`.
    pub fn webhook_events(
        self,
        functions: impl Into<Selector>,
        kinds: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.equip(functions, OwnEvents(kinds.into_iter().map(Into::into).collect()))
    }
}
