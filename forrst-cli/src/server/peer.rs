//! Who calls over the Unix socket of a server that has tokens. A frame has no place for one.

use forrst_server::{Caller, UnixPeer};
use http::request::Parts;

/// Only the server's own user and root can open the socket, and they can read the tokens and the store anyway.
pub(crate) fn caller(head: &Parts) -> Option<Caller> {
    let uid = head.extensions.get::<UnixPeer>()?.uid;
    let is_own = uid == 0 || uid == rustix::process::geteuid().as_raw();
    Some(Caller::new(format!("uid:{uid}")).with_operator(is_own))
}
