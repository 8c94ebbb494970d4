//! The client, and the plain exchange that its other parts build on.

use std::{sync::Arc, time::Duration};

use forrst_core::{
    Context, Function, Invocation, OperationId, RawJson, Request,
    extension::{Declaration, LIST, Spelling},
    operations::{BULK, BulkArguments, BulkResult, Filter, SEARCH, STATS, Stats},
    system::{CAPABILITIES, Capabilities, DESCRIBE, DescribeArguments, Description},
};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    Call, ClientBuilder, Error, Handle, List, Start,
    answered::Warned,
    fallback::Refusals,
    features::{Features, KnownFeatures},
    retry::{Bounds, Kind, Retrier},
    transport::{Answer, Fault, Plain, Records, Transport},
};

/// Calls the functions of one server. Clones are cheap, and share connections and credentials.
#[derive(Debug, Clone)]
pub struct Client(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    transport: Arc<dyn Transport>,
    settings: Settings,
    refusals: Refusals,
    features: KnownFeatures,
    warned: Warned,
}

/// The settings that hold for any transport.
#[derive(Debug)]
pub(crate) struct Settings {
    pub(crate) spelling: Spelling,
    pub(crate) caller: Option<String>,
    pub(crate) context: Context,
    pub(crate) transport_timeout: Duration,
    pub(crate) bounds: Bounds,
    pub(crate) automatic_keys: bool,
    pub(crate) live_updates: bool,
}

impl Client {
    /// A client with the default settings, for a URL such as `http://127.0.0.1:8080/forrst`.
    /// With the feature `jsonrpc`, a `ws://` or `wss://` URL gives JSON-RPC over a WebSocket.
    /// `unix:PATH` names a Unix socket, over which no header and no token is sent.
    pub fn new(url: impl AsRef<str>) -> Result<Self, Error> {
        Self::builder(url).build()
    }

    /// A client with other settings.
    pub fn builder(url: impl AsRef<str>) -> ClientBuilder {
        ClientBuilder::new(url.as_ref().to_owned())
    }

    /// Calls a function and gives its result. An operation is followed to its end.
    pub fn call<Args: Serialize, Output>(
        &self,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> Call<Output> {
        Call::new(self.clone(), invocation(function, arguments))
    }

    /// Starts an operation and gives its [`Handle`], without waiting for the work.
    pub fn start<Args: Serialize, Output>(
        &self,
        function: Function<Args, Output>,
        arguments: &Args,
    ) -> Start<Output> {
        Start::new(self.clone(), invocation(function, arguments))
    }

    /// The handle of an operation that any process started. Nothing is sent yet: `function` only
    /// gives the result its type.
    pub fn attach<Args, Output>(
        &self,
        _function: Function<Args, Output>,
        id: impl Into<OperationId>,
    ) -> Handle<Output> {
        Handle::attached(self.clone(), id.into(), Context::default())
    }

    /// As [`call`](Self::call), for a function that is not known at compile time.
    pub fn call_raw(&self, call: Invocation) -> Call<RawJson> {
        Call::new(self.clone(), Ok(call))
    }

    /// As [`start`](Self::start), for a function that is not known at compile time.
    pub fn start_raw(&self, call: Invocation) -> Start<RawJson> {
        Start::new(self.clone(), Ok(call))
    }

    /// As [`attach`](Self::attach), for an operation of any function.
    pub fn attach_raw(&self, id: impl Into<OperationId>) -> Handle<RawJson> {
        Handle::attached(self.clone(), id.into(), Context::default())
    }

    /// The caller's operations, newest first, as a stream that fetches page after page.
    /// It leaves out children and undos, which [`search`](Self::search) finds.
    pub fn list(&self) -> List {
        List::new(self.clone(), LIST.name(), Filter::default())
    }

    /// The operations that meet `filter`, children and undos included, as a stream like that of
    /// [`list`](Self::list). A server without this project's operations extension gives the code
    /// `FUNCTION_NOT_FOUND`.
    pub fn search(&self, filter: Filter) -> List {
        List::new(self.clone(), SEARCH.name(), filter)
    }

    /// Cancels, retries or deletes all operations that meet a filter, which must have a condition.
    /// This is an operation itself, whose [`Handle`] tells its progress and can stop it. A server
    /// without this project's operations extension gives the code `FUNCTION_NOT_FOUND`.
    pub fn bulk(&self, arguments: &BulkArguments) -> Start<BulkResult> {
        self.start(BULK, arguments)
    }

    /// Counts the caller's operations. A server without this project's operations extension gives
    /// the code `FUNCTION_NOT_FOUND`.
    pub async fn stats(&self) -> Result<Stats, Error> {
        self.ask(&invocation(STATS, &())?, &Context::default(), &mut self.retrier()).await
    }

    /// The server's functions, extensions and limits.
    pub async fn capabilities(&self) -> Result<Capabilities, Error> {
        self.ask(&invocation(CAPABILITIES, &())?, &Context::default(), &mut self.retrier()).await
    }

    /// The versions of the function with this name, and their schemas.
    pub async fn describe(&self, function: impl Into<String>) -> Result<Description, Error> {
        let mut arguments = DescribeArguments::default();
        arguments.function = function.into();
        self.ask(&invocation(DESCRIBE, &arguments)?, &Context::default(), &mut self.retrier()).await
    }

    pub(crate) fn over(transport: impl Transport + 'static, settings: Settings) -> Self {
        Self(Arc::new(Shared {
            transport: Arc::new(transport),
            settings,
            refusals: Refusals::default(),
            features: KnownFeatures::default(),
            warned: Warned::default(),
        }))
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(crate) fn refusals(&self) -> &Refusals {
        &self.0.refusals
    }

    pub(crate) fn warned(&self) -> &Warned {
        &self.0.warned
    }

    pub(crate) async fn features(
        &self,
        context: &Context,
        retrier: Retrier,
    ) -> Result<Features, Error> {
        self.0.features.get(self, context, retrier).await
    }

    pub(crate) fn retrier(&self) -> Retrier {
        Retrier::new(self.settings().bounds, None)
    }

    /// Makes one try, under a request id of its own.
    pub(crate) async fn send(
        &self,
        call: &Invocation,
        context: &Context,
        extensions: Vec<Declaration>,
    ) -> Result<Answer, Fault> {
        let mut request = Request::new(unique("req"), call.clone());
        request.context = self.context(context);
        request.extensions = extensions;
        self.0.transport.send(&request).await
    }

    pub(crate) fn subscribe(&self, id: &OperationId) -> Option<Records> {
        self.0.transport.clone().subscribe(id)
    }

    pub(crate) fn plain(&self) -> Result<Plain<'_>, Error> {
        self.0.transport.plain()
    }

    /// Calls one of the protocol's own functions that does no harm when it is repeated.
    pub(crate) async fn ask<T: DeserializeOwned>(
        &self,
        call: &Invocation,
        context: &Context,
        retrier: &mut Retrier,
    ) -> Result<T, Error> {
        self.ask_as(Kind::Repeatable, call, context, &[], retrier).await
    }

    /// Calls one of the protocol's own functions, and tries again as far as `kind` allows.
    pub(crate) async fn ask_as<T: DeserializeOwned>(
        &self,
        kind: Kind,
        call: &Invocation,
        context: &Context,
        extensions: &[Declaration],
        retrier: &mut Retrier,
    ) -> Result<T, Error> {
        loop {
            match self.send(call, context, extensions.to_vec()).await.and_then(Answer::success) {
                Ok(answer) => return protocol_result(call, &answer),
                Err(fault) => tokio::time::sleep(retrier.next(kind, fault)?).await,
            }
        }
    }

    /// The call's context over the client's. An upstream service's `caller` is never passed on.
    fn context(&self, of_call: &Context) -> Context {
        let Settings { caller, context, .. } = self.settings();
        let (mut merged, mut passed) = (context.clone(), of_call.clone());
        passed.remove("caller");
        merged.merge(passed);
        if let Some(caller) = caller {
            merged.insert("caller", caller.as_str());
        }
        merged
    }
}

/// A name that no other client makes. It sorts by time, which keeps a server's index compact.
pub(crate) fn unique(prefix: &str) -> String {
    format!("{prefix}_{}", uuid::Uuid::now_v7().simple())
}

pub(crate) fn invocation<Args: Serialize, Output>(
    function: Function<Args, Output>,
    arguments: &Args,
) -> Result<Invocation, Error> {
    let name = function.name();
    let version = function.version().parse();
    let version = version.map_err(|why| Error::invalid(format!("the version of {name}: {why}")))?;
    let arguments = RawJson::new(arguments)
        .map_err(|why| Error::invalid(format!("the arguments of {name} are not JSON: {why}")))?;
    Ok(Invocation::new(name, Some(version), arguments))
}

/// The result of a function whose shape the protocol fixes.
pub(crate) fn protocol_result<T: DeserializeOwned>(
    call: &Invocation,
    answer: &Answer,
) -> Result<T, Error> {
    let result = answer.response.result.parse();
    result.map_err(|why| Error::protocol(format!("the result of {}: {why}", call.function)))
}

/// The result of one of the user's functions.
pub(crate) fn decode<Output: DeserializeOwned>(
    result: RawJson,
    operation_id: Option<&OperationId>,
) -> Result<Output, Error> {
    let parse = |text: &str| {
        let mut input = serde_json::Deserializer::from_str(text);
        serde_path_to_error::deserialize(&mut input).map_err(|why| why.to_string())
    };
    let output = forrst_core::reserved::read(result.as_str(), parse);
    output.map_err(|message| Error::Decode { operation_id: operation_id.cloned(), result, message })
}
