//! Forrst's requests and responses as the params, results and errors of JSON-RPC.

use std::collections::BTreeMap;

use forrst_core::{
    Context, ErrorCode, ErrorObject, Invocation, Protocol, RawJson, Request, Response,
    extension::Declaration,
};
use http::{HeaderMap, HeaderValue, header};
use jsonrpsee::{
    core::traits::ToRpcParams,
    types::{ErrorObjectOwned, error},
};
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use crate::Error;

pub(super) const CALL: &str = "forrst.call";
pub(super) const SUBSCRIBE: &str = "forrst.subscribe";
pub(super) const UNSUBSCRIBE: &str = "forrst.unsubscribe";

/// Params by name: the members of `T`.
pub(super) struct Named<T>(pub(super) T);

impl<T: Serialize> ToRpcParams for Named<T> {
    fn to_rpc_params(self) -> Result<Option<Box<RawValue>>, serde_json::Error> {
        RawJson::new(&self.0).map(|it| Some(it.into()))
    }
}

/// The params of [`CALL`].
#[derive(Serialize)]
pub(super) struct Parts<'a> {
    call: &'a Invocation,
    context: &'a Context,
    extensions: &'a [Declaration],
}

impl<'a> Parts<'a> {
    pub(super) fn of(request: &'a Request) -> Self {
        Self { call: &request.call, context: &request.context, extensions: &request.extensions }
    }
}

/// Reads an object that has a response's members, without the protocol's name.
fn response(members: &str) -> Option<Response> {
    let members = forrst_core::reserved::edited(members, forrst_core::reserved::mask);
    let mut members: BTreeMap<String, &RawValue> = serde_json::from_str(&members).ok()?;
    let protocol = to_raw_value(&Protocol::CURRENT).ok()?;
    members.insert("protocol".into(), &protocol);
    Response::parse(&serde_json::to_vec(&members).ok()?).ok()
}

/// The response in the result of [`CALL`].
pub(super) fn success(result: &RawJson) -> Result<Response, Error> {
    response(result.as_str())
        .ok_or_else(|| Error::protocol(format!("the result of {CALL} has no member `result`")))
}

/// The response in an error's data. An error of the JSON-RPC server itself gets the nearest code.
pub(super) fn failure(error: &ErrorObjectOwned) -> Response {
    let sent = error.data().and_then(|data| response(data.get()));
    sent.filter(|response| !response.errors.is_empty()).unwrap_or_else(|| {
        let code = match error.code() {
            error::PARSE_ERROR_CODE => ErrorCode::ParseError,
            error::METHOD_NOT_FOUND_CODE => ErrorCode::FunctionNotFound,
            error::INVALID_PARAMS_CODE => ErrorCode::InvalidArguments,
            error::INTERNAL_ERROR_CODE => ErrorCode::InternalError,
            error::SERVER_IS_BUSY_CODE => ErrorCode::Unavailable,
            _ => ErrorCode::InvalidRequest,
        };
        let message = format!("JSON-RPC error {}: {}", error.code(), error.message());
        let error = ErrorObject::new(code, message).with_detail("jsonrpc", error);
        Response::failure(None, vec![error])
    })
}

/// jsonrpsee sends only the first value of a header.
pub(super) fn one_line_each(headers: &HeaderMap) -> HeaderMap {
    let joined = headers.keys().filter_map(|name| {
        let values = Vec::from_iter(headers.get_all(name).iter().map(HeaderValue::as_bytes));
        let separator: &[u8] = if name == header::COOKIE { b"; " } else { b", " };
        let mut line = HeaderValue::from_bytes(&values.join(separator)).ok()?;
        line.set_sensitive(true);
        Some((name.clone(), line))
    });
    joined.collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_error_without_forrst_errors_is_never_a_success() {
        for data in [None, Some(json!("text")), Some(json!({"result": 7, "errors": []}))] {
            let response = failure(&ErrorObjectOwned::owned(-32601, "Method not found", data));
            assert_eq!(response.errors[0].code, ErrorCode::FunctionNotFound);
        }
    }

    #[test]
    fn a_result_that_is_no_envelope_is_not_taken_for_null() {
        for result in [json!(null), json!(7), json!({})] {
            let outcome = success(&RawJson::new(&result).unwrap());
            assert!(matches!(outcome, Err(Error::Protocol { .. })), "{result}");
        }
    }
}
