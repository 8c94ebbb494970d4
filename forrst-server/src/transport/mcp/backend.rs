//! What the tools need of a Forrst server, in the name of one caller.

use std::time::Duration;

use forrst_core::{
    ErrorObject, Invocation, OperationId, RawJson, Record, Status, extension::ListItem,
    operations::SendArguments, system::DescribedVersion,
};

type Answer<T> = Result<T, ErrorObject>;

/// A function, at the version that a call without one gets.
#[derive(Debug, Clone)]
pub struct Offered {
    pub name: String,
    pub description: Option<String>,
    pub version: DescribedVersion,
}

#[derive(Debug)]
pub enum Called {
    Inline(RawJson),
    Operation(OperationId),
}

pub trait Backend: Send + Sync + 'static {
    fn name(&self) -> String;

    fn has_operations(&self) -> bool;

    /// Those that the caller may call, and whose name is `wanted`.
    fn functions(
        &self,
        wanted: &(dyn Fn(&str) -> bool + Sync),
    ) -> impl Future<Output = Answer<Vec<Offered>>> + Send;

    /// It does not wait for an operation.
    fn call(&self, call: Invocation) -> impl Future<Output = Answer<Called>> + Send;

    fn status(&self, id: &OperationId) -> impl Future<Output = Answer<Record>> + Send;

    /// The record once it differs from `known`, or after `patience`.
    fn next(
        &self,
        known: &Record,
        patience: Duration,
    ) -> impl Future<Output = Answer<Record>> + Send;

    /// The newest that have one of those statuses, or any if there are none.
    fn list(
        &self,
        statuses: &[Status],
        count: usize,
    ) -> impl Future<Output = Answer<Vec<ListItem>>> + Send;

    /// Of several messages with one key, only the first is sent.
    fn send(
        &self,
        message: SendArguments,
        key: Option<String>,
    ) -> impl Future<Output = Answer<()>> + Send;

    fn cancel(&self, id: &OperationId) -> impl Future<Output = Answer<()>> + Send;

    fn artifact(
        &self,
        id: &OperationId,
        name: &str,
    ) -> impl Future<Output = Answer<Vec<u8>>> + Send;

    /// Whether the caller may send that type of message to an operation of that function, as far as is known.
    fn may_send(&self, _function: &str, _kind: &str) -> bool {
        true
    }
}
