//! Answers the requests of MCP from a backend.

use std::time::Duration;

use forrst_core::{ErrorCode, ErrorObject, OperationId, Record};
use rmcp::{
    ErrorData, RoleServer, ServerHandler,
    model::{
        CacheScope, CallToolRequestParams, CallToolResponse, CallToolResult, CancelTaskParams,
        CreateTaskResult, GetTaskParams, GetTaskResult, Implementation,
        ListResourceTemplatesResult, ListResourcesResult, ListToolsResult, PaginatedRequestParams,
        ProgressNotificationParam, ReadResourceRequestParams, ReadResourceResponse,
        ReadResourceResult, ServerCapabilities, ServerConfig, UpdateTaskParams,
    },
    service::RequestContext,
};
use tokio::time::{Instant, sleep};

use super::{
    backend::{Backend, Called, Offered},
    general::{self, Done},
    names, reply, resources, tasks,
};
use crate::model::text;

/// How long a call waits for its operation. Most hosts give up after 60 seconds, and some after 30.
const PATIENCE: Duration = Duration::from_secs(25);
/// The least time between two reports of progress.
const PACE: Duration = Duration::from_millis(50);

type Context = RequestContext<RoleServer>;

/// An MCP server on a Forrst server.
#[derive(Debug)]
pub struct Handler<B>(B);

impl<B: Backend> Handler<B> {
    pub fn new(backend: B) -> Self {
        Self(backend)
    }

    /// The operation once it has ended or asks something, or as it stands after `patience`. The work is
    /// durable, so it goes on whatever becomes of this request.
    async fn follow(
        &self,
        mut record: Record,
        patience: Duration,
        context: &Context,
    ) -> CallToolResult {
        let (deadline, mut reported) = (Instant::now() + patience, None);
        let asks = |it: &Record| it.waiting.as_ref().is_some_and(|it| it.question.is_some());
        while !record.status.is_final() && !asks(&record) {
            if let Some(token) = context.meta.get_progress_token() {
                // Each report has to be higher than the last, even if only its message is new.
                let percent = record.progress.unwrap_or_default() * 100.0;
                let percent = *reported
                    .insert(reported.map_or(percent, |last: f64| percent.max(last + 0.001)));
                let report = ProgressNotificationParam::new(token, percent).with_total(100.0);
                let _ = context
                    .peer
                    .notify_progress(report.with_message(reply::standing(&record)))
                    .await;
                sleep(PACE).await;
            }
            let left = deadline.saturating_duration_since(Instant::now());
            if left < PACE {
                break;
            }
            match context.ct.run_until_cancelled(self.0.next(&record, left)).await {
                // A server that is shutting down answers at once.
                Some(Ok(next)) if next == record => break,
                Some(Ok(next)) => record = next,
                // The model still has to learn the id.
                _ => break,
            }
        }
        reply::of(&record)
    }

    async fn started(
        &self,
        id: OperationId,
        function: &Offered,
        context: &Context,
    ) -> CallToolResponse {
        let unread = || Record::new(id.clone(), forrst_core::Status::Pending);
        let record = self.0.status(&id).await.unwrap_or_else(|_| unread());
        if context.client_capabilities().is_some_and(|it| it.supports_tasks()) {
            return CreateTaskResult::new(tasks::task(&record)).into();
        }
        function.fit(self.follow(record, PATIENCE, context).await).into()
    }

    async fn general(
        &self,
        request: CallToolRequestParams,
        context: &Context,
    ) -> Result<CallToolResult, ErrorObject> {
        Ok(
            match general::call(&self.0, &request.name, request.arguments.unwrap_or_default())
                .await?
            {
                Done::Reply(reply) => reply,
                Done::Follow(id, asked) => {
                    self.follow(
                        self.0.status(&id).await?,
                        asked.unwrap_or(PATIENCE).min(PATIENCE),
                        context,
                    )
                    .await
                }
            },
        )
    }
}

/// For the requests that have no tool's error to answer with.
fn protocol_error(error: ErrorObject) -> ErrorData {
    let data = serde_json::to_value(&error).ok();
    match error.code.http_status() {
        400..500 if !error.code.is_retryable() => {
            ErrorData::invalid_params(error.to_string(), data)
        }
        _ => ErrorData::internal_error(error.to_string(), data),
    }
}

impl<B: Backend> ServerHandler for Handler<B> {
    fn get_info(&self) -> ServerConfig {
        let tools = ServerCapabilities::builder().enable_tools();
        let capabilities = match self.0.has_operations() {
            true => tools.enable_resources().enable_tasks().build(),
            false => tools.build(),
        };
        ServerConfig::new(capabilities)
            .with_server_info(Implementation::new(self.0.name(), env!("CARGO_PKG_VERSION")))
    }

    async fn list_tools(
        &self,
        _: Option<PaginatedRequestParams>,
        _: Context,
    ) -> Result<ListToolsResult, ErrorData> {
        let functions = self.0.functions(&|_| true).await.map_err(protocol_error)?;
        let tools = functions.iter().filter(|it| !it.is_hidden()).map(|it| it.tool());
        let tools = tools.chain(general::tools().into_iter().filter(|_| self.0.has_operations()));
        // Each caller has a list of their own.
        Ok(ListToolsResult::with_all_items(tools.collect()).with_cache_scope(CacheScope::Private))
    }

    async fn call_tool(
        &self,
        request: CallToolRequestParams,
        context: Context,
    ) -> Result<CallToolResponse, ErrorData> {
        if general::is_one(&request.name) && self.0.has_operations() {
            return Ok(self.general(request, &context).await.unwrap_or_else(reply::refusal).into());
        }
        let found = match self.0.functions(&|it| names::of(it) == request.name).await {
            Ok(found) => found.into_iter().find(|it| !it.is_hidden()),
            Err(error) => return Ok(reply::refusal(error).into()),
        };
        let unknown = || {
            ErrorData::invalid_params(
                format!("no tool is named {:?}", text::abridged(&request.name, 255)),
                None,
            )
        };
        let function = found.ok_or_else(unknown)?;
        let call = function.invocation(request.arguments.unwrap_or_default());
        Ok(match self.0.call(call).await {
            Ok(Called::Inline(result)) => function.fit(reply::completed(&result, None)).into(),
            Ok(Called::Operation(id)) => self.started(id, &function, &context).await,
            Err(error) => reply::refusal(error).into(),
        })
    }

    async fn get_task(
        &self,
        request: GetTaskParams,
        context: Context,
    ) -> Result<GetTaskResult, ErrorData> {
        let record =
            self.0.status(&request.task_id.as_str().into()).await.map_err(protocol_error)?;
        let shows_forms = context.client_capabilities().is_some_and(|it| it.elicitation.is_some());
        Ok(GetTaskResult::new(tasks::detailed(&self.0, &record, shows_forms).await))
    }

    async fn update_task(&self, request: UpdateTaskParams, _: Context) -> Result<(), ErrorData> {
        let record =
            self.0.status(&request.task_id.as_str().into()).await.map_err(protocol_error)?;
        tasks::update(&self.0, &record, request.input_responses).await.map_err(protocol_error)
    }

    /// It only asks, so an operation that has ended or cannot be cancelled is no error.
    async fn cancel_task(&self, request: CancelTaskParams, _: Context) -> Result<(), ErrorData> {
        match self.0.cancel(&request.task_id.as_str().into()).await {
            Err(error) if error.code != ErrorCode::AsyncCannotCancel => Err(protocol_error(error)),
            _ => Ok(()),
        }
    }

    /// Resources are reached by the links in results.
    async fn list_resources(
        &self,
        _: Option<PaginatedRequestParams>,
        _: Context,
    ) -> Result<ListResourcesResult, ErrorData> {
        Ok(ListResourcesResult::default())
    }

    async fn list_resource_templates(
        &self,
        _: Option<PaginatedRequestParams>,
        _: Context,
    ) -> Result<ListResourceTemplatesResult, ErrorData> {
        Ok(ListResourceTemplatesResult::with_all_items(resources::templates()))
    }

    async fn read_resource(
        &self,
        request: ReadResourceRequestParams,
        _: Context,
    ) -> Result<ReadResourceResponse, ErrorData> {
        match resources::read(&self.0, &request.uri).await {
            Ok(contents) => Ok(ReadResourceResult::new(vec![contents])
                .with_cache_scope(CacheScope::Private)
                .into()),
            Err(error) if error.code.http_status() == 404 => Err(ErrorData::resource_not_found(
                error.message,
                Some(serde_json::json!({"uri": request.uri})),
            )),
            Err(error) => Err(protocol_error(error)),
        }
    }
}
