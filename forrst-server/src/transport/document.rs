//! A request and its response as whole documents, for the transports that have no HTTP around them.

use forrst_core::{ErrorCode, ErrorObject, Request, Response, reserved};

use crate::model::Limits;

/// The request, or the response that refuses it.
pub(super) fn read(bytes: &[u8], limits: &Limits) -> Result<Request, Box<Response>> {
    check_size(bytes.len(), limits)?;
    let parsed = Request::parse_nested(bytes, limits.nesting);
    parsed.map_err(|rejection| refusal(rejection.id, rejection.error, limits))
}

/// It names the request's id, unless that is too long to be sent back.
pub(super) fn refusal(id: Option<String>, error: ErrorObject, limits: &Limits) -> Box<Response> {
    Box::new(Response::failure(id.filter(|id| id.len() <= limits.request_id_bytes), vec![error]))
}

pub(super) fn check_size(bytes: usize, limits: &Limits) -> Result<(), Box<Response>> {
    let limit = limits.request_bytes;
    if bytes <= limit {
        return Ok(());
    }
    let error = ErrorObject::new(
        ErrorCode::InvalidRequest,
        format!("the request is over the limit of {limit} bytes"),
    );
    Err(Box::new(Response::failure(None, vec![error.with_detail("max_request_bytes", limit)])))
}

/// It always has its envelope, since only the id in there tells which request it answers.
pub(super) fn write(response: &Response) -> Vec<u8> {
    // Every part is JSON text, or a type with string keys, so this cannot fail.
    reserved::unmasked(serde_json::to_vec(response).unwrap_or_default())
}
