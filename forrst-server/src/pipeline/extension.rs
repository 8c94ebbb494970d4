//! The trait that every extension implements, and the chain that runs them.

use std::{marker::PhantomData, sync::Arc};

use forrst_core::extension::Spelling;
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;

use super::{
    built_ins::BuiltIns,
    exchange::Exchange,
    options::{Asked, Declared, Erased, Name, Options},
    replies::Replies,
    verdict::{Failure, Verdict},
};
use crate::{
    engine::{AroundAttempt, Handling, Operation},
    model::{Error, Settings},
};

/// Where in a call an extension has its turn, from the outside in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// The caller and the function are known. What is added here stays with any later refusal.
    Arrival,
    /// The arguments have not been looked at. An answer from here on can be refused for its size.
    Found,
    /// The arguments are sound, and the caller may call.
    Checked,
    /// The work is about to be stored or run.
    Storing,
}

/// An extension of the protocol. Each method has a default that does nothing.
pub(crate) trait Extension: Sized + 'static {
    /// What a request that declares it gives. They are read before any extension has its turn.
    type Options: DeserializeOwned + Send + Sync + 'static;

    const NAME: Name;
    const STAGE: Stage = Stage::Storing;
    /// Whether only a service with a store has it.
    const NEEDS_STORE: bool = false;

    /// Adds its functions.
    fn functions(_: &mut BuiltIns) {}

    /// Whether it takes a turn in a call that does not declare it.
    fn joins_unasked(_: &Exchange<'_>) -> bool {
        false
    }

    /// Its turn in a call. It refuses, answers, or sets the terms and runs `next`.
    fn around_call(
        _: Option<Asked<Self::Options>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> impl Future<Output = Verdict> + Send {
        async move { next.run(exchange).await }
    }

    /// Adds to the answer of any call that has failed, even of one that has found no function.
    fn after_failure(_: &Failure, _: &mut Replies) {}

    /// Wraps each attempt of each operation, on the node that runs it.
    fn around_attempt(_: &Operation, attempt: Handling) -> Handling {
        attempt
    }

    /// Declares it in a request that is made inside the server.
    fn declare(options: Self::Options) -> Declared {
        let urn = Self::NAME.urn(Spelling::default()).into();
        Declared { urn, options: Options::Typed(Box::new(options)) }
    }
}

/// A link of the chain: an extension's turn, or one of the pipeline's own steps.
pub(super) trait Step: Send + Sync {
    fn applies(&self, _: &Exchange<'_>) -> bool {
        true
    }

    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, next: Next<'a>) -> BoxFuture<'a, Verdict>;
}

/// The rest of the chain, which ends with the function.
pub(crate) struct Next<'a>(pub(super) &'a [Arc<dyn Step>]);

impl<'a> Next<'a> {
    pub(crate) fn run<'b>(self, exchange: &'b mut Exchange<'_>) -> BoxFuture<'b, Verdict>
    where
        'a: 'b,
    {
        match self.0.iter().position(|step| step.applies(exchange)) {
            Some(at) => self.0[at].run(exchange, Next(&self.0[at + 1..])),
            None => Box::pin(async { Err(Error::from("the chain has no last step").into()) }),
        }
    }
}

struct Turn<E>(PhantomData<fn() -> E>);

impl<E: Extension> Step for Turn<E> {
    fn applies(&self, exchange: &Exchange<'_>) -> bool {
        exchange.options.iter().any(|(name, _)| *name == E::NAME) || E::joins_unasked(exchange)
    }

    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, next: Next<'a>) -> BoxFuture<'a, Verdict> {
        let at = exchange.options.iter().position(|(name, _)| *name == E::NAME);
        let asked = at.and_then(|at| exchange.options.swap_remove(at).1.downcast().ok());
        Box::pin(E::around_call(asked.map(|asked| *asked), exchange, next))
    }
}

type ReadOptions = fn(Options, usize) -> Result<Erased, Error>;

/// An extension with its type erased.
pub(super) struct Served {
    pub(super) name: Name,
    pub(super) stage: Stage,
    pub(super) needs_store: bool,
    pub(super) read: ReadOptions,
    pub(super) turn: Arc<dyn Step>,
    pub(super) after_failure: fn(&Failure, &mut Replies),
    functions: fn(&mut BuiltIns),
    around_attempt: fn(&Operation, Handling) -> Handling,
}

/// The extensions of a service. Within a stage, a later one wraps an earlier one.
pub(crate) struct Extensions {
    has_store: bool,
    pub(super) list: Vec<Served>,
}

impl Extensions {
    pub(crate) fn new(has_store: bool) -> Self {
        Self { has_store, list: Vec::new() }
    }

    /// Adds `E`, unless it needs a store that the service does not have.
    pub(crate) fn with<E: Extension>(mut self) -> Self {
        self.list.extend((self.has_store || !E::NEEDS_STORE).then(|| Served {
            name: E::NAME,
            stage: E::STAGE,
            needs_store: E::NEEDS_STORE,
            read: |options, index| Ok(Box::new(options.read::<E::Options>(index)?)),
            turn: Arc::new(Turn::<E>(PhantomData)),
            after_failure: E::after_failure,
            functions: E::functions,
            around_attempt: E::around_attempt,
        }));
        self
    }

    pub(crate) fn names(&self) -> Vec<Name> {
        self.list.iter().map(|it| it.name).collect()
    }

    pub(crate) fn functions(&self, settings: &Settings) -> BuiltIns {
        let mut functions = BuiltIns::new(settings.clone());
        self.list.iter().for_each(|it| (it.functions)(&mut functions));
        functions
    }

    pub(crate) fn around_attempt(&self) -> AroundAttempt {
        let hooks: Vec<_> = self.list.iter().map(|it| it.around_attempt).collect();
        Arc::new(move |op, attempt| hooks.iter().fold(attempt, |inner, hook| hook(op, inner)))
    }
}
