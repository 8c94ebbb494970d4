//! MCP: each function as a tool, and each operation as a task.
//!
//! `rmcp` speaks the protocol. No request leaves anything in memory, so any node can answer the next. The
//! `handler` works on a `backend`, which is this service over HTTP, or another server in the stdio bridge.

mod backend;
mod endpoint;
#[cfg(test)]
mod fuzz;
mod general;
mod handler;
mod json;
mod local;
mod names;
mod questions;
mod reply;
mod resources;
mod schema;
mod tasks;
mod tools;

pub use self::{
    backend::{Backend, Called, Offered},
    handler::Handler,
};
