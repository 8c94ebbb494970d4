//! The functions of a service: their registry, their arguments and their descriptions.

mod arguments;
mod audience;
mod call;
#[cfg(feature = "commands")]
pub(crate) mod command;
mod deferred;
mod description;
mod equipment;
mod listing;
mod registry;
mod view;

pub use self::call::Call;
#[cfg(feature = "jsonrpc")]
pub(crate) use self::description::openrpc;

pub(crate) use self::{
    audience::Audience,
    call::Facts,
    description::DiscoveryDocument,
    equipment::Equipment,
    registry::{Contract, Entry, Exempt, Form, Prepared, Registry, Start, Unknown},
    view::View,
};
pub use self::{
    equipment::{AllFunctions, Selector},
    listing::{FunctionInfo, PolicyInfo, ThrottleInfo},
    registry::Returned,
};
