//! Forrst errors as JSON-RPC errors.

use forrst_core::{ErrorCode, ErrorObject, extension::Reply};
use jsonrpsee::types::{
    ErrorObjectOwned,
    error::{
        CALL_EXECUTION_FAILED_CODE, INTERNAL_ERROR_CODE, INVALID_PARAMS_CODE, METHOD_NOT_FOUND_CODE,
    },
};
use serde::Serialize;

use crate::model::Error;

pub(super) type Outcome<T> = Result<T, ErrorObjectOwned>;

#[derive(Serialize)]
struct Data<'a> {
    errors: &'a [ErrorObject],
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    extensions: &'a [Reply],
}

/// The error for a failed response. The first of `errors` gives it its code and message.
pub(super) fn failure(errors: &[ErrorObject], extensions: &[Reply]) -> ErrorObjectOwned {
    let code = match errors.first().map(|error| &error.code) {
        Some(ErrorCode::FunctionNotFound | ErrorCode::VersionNotFound) => METHOD_NOT_FOUND_CODE,
        Some(ErrorCode::InvalidArguments | ErrorCode::SchemaValidationFailed) => {
            INVALID_PARAMS_CODE
        }
        Some(ErrorCode::InternalError) => INTERNAL_ERROR_CODE,
        _ => CALL_EXECUTION_FAILED_CODE,
    };
    with_code(code, Data { errors, extensions })
}

pub(super) fn refusal(error: Error) -> ErrorObjectOwned {
    failure(&[error.publish()], &[])
}

/// For `params` that cannot be read at all.
pub(super) fn invalid_params(error: ErrorObject) -> ErrorObjectOwned {
    with_code(INVALID_PARAMS_CODE, Data { errors: &[error], extensions: &[] })
}

fn with_code(code: i32, data: Data<'_>) -> ErrorObjectOwned {
    let message = data.errors.first().map_or("", |error| &error.message);
    ErrorObjectOwned::owned(code, message, Some(data))
}
