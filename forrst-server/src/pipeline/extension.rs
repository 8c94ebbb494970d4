//! The trait that every extension implements, and the chain that runs them.

use std::{fmt, panic::AssertUnwindSafe, sync::Arc};

use forrst_core::extension::Spelling;
use futures_util::{FutureExt, future::BoxFuture};
use serde::de::DeserializeOwned;

use super::{
    exchange::Exchange,
    functions::Functions,
    host::Host,
    options::{Asked, Declared, Erased, Name, Options},
    replies::Replies,
    verdict::{Failure, Verdict},
};
use crate::{
    engine::{AroundAttempt, Handling, Operation},
    model::{Error, Settings},
};

/// Where in a call an extension has its turn, from the outside in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    /// The caller and the function are known. Every later refusal comes back through here.
    Arrival,
    /// The arguments have not been looked at. An answer from here on can be refused for its size.
    Found,
    /// The arguments are sound, and the caller may call.
    Checked,
    /// The work is about to be stored or run. An application's extension has no turn here in a dry run.
    Storing,
}

/// An extension of the protocol. The server's own implement this too. Give yours to
/// [`Builder::extension`](crate::Builder::extension).
///
/// Each method has a default that does nothing. A panic in [`Extension::around_call`] fails that call alone.
pub trait Extension: Sized + Send + Sync + 'static {
    /// What a request that declares it gives. They are read before any extension has its turn, and options
    /// that do not fit are refused with `INVALID_ARGUMENTS`.
    type Options: DeserializeOwned + Send + Sync + 'static;

    /// An application's is a [`Name::Vendor`].
    const NAME: Name;
    /// How far a call has come at its turn. Within a stage, an extension that was added later goes first.
    const STAGE: Stage = Stage::Storing;
    /// Whether only a service with a store has it. Such a one also takes no part in a ping or a liveness check
    /// that comes without credentials.
    const NEEDS_STORE: bool = false;

    /// Adds its functions.
    fn functions(&self, _: &mut Functions) {}

    /// Whether it takes a turn in a call that does not declare it.
    fn joins_unasked(&self, _: &Exchange<'_>) -> bool {
        false
    }

    /// Its turn in a call. It refuses, answers by itself, or runs `next` and looks at what comes back.
    ///
    /// The future is dropped if the client goes away, and an operation that has been stored then goes on.
    fn around_call(
        &self,
        _: Option<Asked<Self::Options>>,
        exchange: &mut Exchange<'_>,
        next: Next<'_>,
    ) -> impl Future<Output = Verdict> + Send {
        async move { next.run(exchange).await }
    }

    /// Sees any call that has failed, even one whose caller or function was refused, and may add to its answer.
    fn after_failure(&self, _: &Failure, _: &mut Replies) {}

    /// Wraps each run of each operation's handler, on the node that runs it. A handler that waits or is stopped
    /// is dropped together with its wrapper, and wrapped anew when it goes on.
    fn around_attempt(&self, _: &Operation, attempt: Handling) -> Handling {
        attempt
    }

    /// The answer for a function that the service does not have, in place of the usual one.
    #[doc(hidden)]
    fn instead_of_unknown(&self, _: &mut Lookup<'_>) -> Option<Failure> {
        None
    }
}

/// A call whose function is unknown.
pub struct Lookup<'a> {
    pub(crate) host: &'a Host,
    pub(crate) replies: &'a mut Replies,
}

impl fmt::Debug for Lookup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lookup").finish_non_exhaustive()
    }
}

/// Declares `E` in a request that is made inside the server.
pub(crate) fn declare<E: Extension>(options: E::Options) -> Declared {
    let urn = E::NAME.urn(Spelling::default()).into();
    Declared { urn, options: Options::Typed(Box::new(options)) }
}

/// A link of the chain: an extension's turn, or one of the pipeline's own steps.
pub(super) trait Step: Send + Sync {
    fn applies(&self, _: &Exchange<'_>) -> bool {
        true
    }

    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, next: Next<'a>) -> BoxFuture<'a, Verdict>;
}

/// The rest of a call's way: the other extensions, the checks, and at last the function.
pub struct Next<'a>(pub(super) &'a [Arc<dyn Step>]);

impl<'a> Next<'a> {
    /// Goes on with the call. For an operation that the client does not wait for, the result is null.
    pub fn run<'b>(self, exchange: &'b mut Exchange<'_>) -> BoxFuture<'b, Verdict>
    where
        'a: 'b,
    {
        match self.0.iter().position(|step| step.applies(exchange)) {
            Some(at) => self.0[at].run(exchange, Next(&self.0[at + 1..])),
            None => Box::pin(async { Err(Error::from("the chain has no last step").into()) }),
        }
    }
}

impl fmt::Debug for Next<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Next").finish_non_exhaustive()
    }
}

/// An extension with its type erased.
pub(super) trait Served: Step {
    fn name(&self) -> Name;
    fn stage(&self) -> Stage;
    fn needs_store(&self) -> bool;
    /// `index` is their place in the request's list.
    fn read(&self, options: Options, index: usize) -> Result<Erased, Error>;
    fn add_functions(&self, functions: &mut Functions);
    fn on_failure(&self, failure: &Failure, replies: &mut Replies);
    fn wrap(&self, op: &Operation, attempt: Handling) -> Handling;
    fn instead_of_unknown(&self, lookup: &mut Lookup<'_>) -> Option<Failure>;
}

struct Turn<E>(E);

impl<E: Extension> Step for Turn<E> {
    fn applies(&self, exchange: &Exchange<'_>) -> bool {
        // The server's own only check their options and set terms, which a dry run has to do too.
        let would_store = || {
            exchange.terms.is_dry_run
                && E::STAGE == Stage::Storing
                && E::NAME.check_vendors().is_ok()
        };
        (exchange.options.iter().any(|(name, _)| *name == E::NAME)
            || self.0.joins_unasked(exchange))
            && !would_store()
    }

    fn run<'a>(&'a self, exchange: &'a mut Exchange<'_>, next: Next<'a>) -> BoxFuture<'a, Verdict> {
        let at = exchange.options.iter().position(|(name, _)| *name == E::NAME);
        let asked = at.and_then(|at| exchange.options.swap_remove(at).1.downcast().ok());
        let turn = AssertUnwindSafe(self.0.around_call(asked.map(|asked| *asked), exchange, next));
        Box::pin(
            turn.catch_unwind()
                .map(|it| it.unwrap_or_else(|panic| Err(Error::panicked(panic).into()))),
        )
    }
}

impl<E: Extension> Served for Turn<E> {
    fn name(&self) -> Name {
        E::NAME
    }

    fn stage(&self) -> Stage {
        E::STAGE
    }

    fn needs_store(&self) -> bool {
        E::NEEDS_STORE
    }

    fn read(&self, options: Options, index: usize) -> Result<Erased, Error> {
        Ok(Box::new(options.read::<E::Options>(index)?))
    }

    fn add_functions(&self, functions: &mut Functions) {
        self.0.functions(functions);
    }

    fn on_failure(&self, failure: &Failure, replies: &mut Replies) {
        self.0.after_failure(failure, replies);
    }

    fn wrap(&self, op: &Operation, attempt: Handling) -> Handling {
        self.0.around_attempt(op, attempt)
    }

    fn instead_of_unknown(&self, lookup: &mut Lookup<'_>) -> Option<Failure> {
        self.0.instead_of_unknown(lookup)
    }
}

/// The extensions of a service. Within a stage, a later one wraps an earlier one.
#[derive(Default)]
pub(crate) struct Extensions {
    pub(super) list: Vec<Arc<dyn Served>>,
}

impl Extensions {
    pub(crate) fn with(mut self, extension: impl Extension) -> Self {
        self.list.push(Arc::new(Turn(extension)));
        self
    }

    /// Adds the application's, and leaves out those of the server's own that need a store which it does not have.
    pub(crate) fn complete(mut self, others: Self, has_store: bool) -> Result<Self, String> {
        for other in others.list {
            let wrong =
                |why| format!("the extension {:?}: {why}", other.name().urn(Spelling::default()));
            other.name().check_vendors().map_err(wrong)?;
            if self.names().contains(&other.name()) {
                return Err(wrong("it is added twice"));
            }
            if other.needs_store() && !has_store {
                return Err(wrong("it needs a store; add `.store(Store::sqlite(\"forrst.db\"))`"));
            }
            self.list.push(other);
        }
        self.list.retain(|it| has_store || !it.needs_store());
        Ok(self)
    }

    pub(crate) fn names(&self) -> Vec<Name> {
        self.list.iter().map(|it| it.name()).collect()
    }

    pub(crate) fn functions(&self, settings: &Settings) -> Functions {
        let mut functions = Functions::new(settings.clone());
        for extension in &self.list {
            functions.extension = extension.name().urn(Spelling::default());
            extension.add_functions(&mut functions);
        }
        functions
    }

    pub(crate) fn around_attempt(&self) -> AroundAttempt {
        let list = self.list.clone();
        Arc::new(move |op, attempt| list.iter().fold(attempt, |inner, it| it.wrap(op, inner)))
    }
}
