//! The stream extension. The events themselves are the transport's.

use forrst_core::{
    ErrorCode, ErrorObject,
    extension::{AsyncOptions, Extension, Spelling},
};

use super::{Asked, Declared};
use crate::model::Error;

/// Whether the answer is to be a stream. The operation is then accepted at once, and followed.
pub(crate) fn applies(
    declared: &mut Declared,
    function: &str,
    is_operation: bool,
    can_stream: bool,
) -> Result<bool, Error> {
    let Some(index) = declared.stream.as_ref().filter(|it| it.options.accept).map(|it| it.index)
    else {
        return Ok(false);
    };
    let why = match (is_operation, can_stream) {
        (false, _) => "an inline function has nothing to stream",
        (_, false) => {
            "only Forrst over HTTP answers with a stream; subscribe to the operation instead"
        }
        _ => {
            let asked = declared
                .asynchronous
                .get_or_insert(Asked { options: AsyncOptions::default(), index });
            asked.options.preferred = true;
            return Ok(true);
        }
    };
    Err(Error::from_object(
        ErrorObject::new(ErrorCode::ExtensionNotApplicable, why)
            .with_pointer(format!("/extensions/{index}"))
            .with_detail("extension", Extension::Stream.urn(Spelling::Forrst))
            .with_detail("function", function),
    ))
}
