//! Requests and responses: who is visiting, what they have sent, and how a page reaches them and stays current.

pub(crate) mod assets;
pub(crate) mod cookies;
pub(crate) mod endpoints;
mod forgery;
#[cfg(test)]
mod fuzz;
mod live;
mod request;
mod response;
mod site;

pub use self::site::SignIn;
pub(crate) use self::{
    request::{Request, Visit},
    response::{Answer, go_to, seal},
    site::Site,
};
