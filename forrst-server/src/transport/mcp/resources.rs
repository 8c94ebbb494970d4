//! An operation's artifacts and its whole result, as resources.

use base64::{Engine, prelude::BASE64_STANDARD};
use forrst_core::{Artifact, ErrorCode, ErrorObject, OperationId};
use percent_encoding::percent_decode_str;
use rmcp::model::{ContentBlock, Resource, ResourceContents, ResourceTemplate};

use super::{backend::Backend, json};
use crate::model::artifact::encoded;

const BASE: &str = "forrst://operations/";
const JSON: &str = "application/json";

/// A resource is one message, which host and server hold in memory.
const LIMIT: u64 = 4 << 20;

pub(super) fn templates() -> Vec<ResourceTemplate> {
    vec![
        ResourceTemplate::new(format!("{BASE}{{operation_id}}/result"), "result")
            .with_description("The whole result of an operation")
            .with_mime_type(JSON),
        ResourceTemplate::new(format!("{BASE}{{operation_id}}/artifacts/{{name}}"), "artifact")
            .with_description("A file that an operation has made"),
    ]
}

pub(super) fn result_link(id: &OperationId) -> ContentBlock {
    let resource = Resource::new(format!("{BASE}{}/result", encoded(id.as_str())), "result.json");
    ContentBlock::resource_link(resource.with_mime_type(JSON))
}

pub(super) fn artifact_link(id: &OperationId, artifact: &Artifact) -> ContentBlock {
    let uri = format!("{BASE}{}/artifacts/{}", encoded(id.as_str()), encoded(&artifact.name));
    let resource = Resource::new(uri, &artifact.name).with_mime_type(&artifact.media_type);
    let described = format!("It can also be downloaded from {}", artifact.url);
    ContentBlock::resource_link(resource.with_size(artifact.size).with_description(described))
}

/// Its size, unless that is over the limit.
pub(super) fn readable(artifact: &Artifact) -> Result<usize, ErrorObject> {
    if artifact.size <= LIMIT {
        return Ok(artifact.size as usize);
    }
    let why = format!(
        "the artifact has {} bytes, and a resource at most {LIMIT}; download it from {}",
        artifact.size, artifact.url
    );
    Err(ErrorObject::new(ErrorCode::ResultTooLarge, why))
}

pub(super) async fn read(
    backend: &impl Backend,
    uri: &str,
) -> Result<ResourceContents, ErrorObject> {
    let unknown = |why: &str| ErrorObject::new(ErrorCode::NotFound, why);
    let parts =
        uri.strip_prefix(BASE).ok_or_else(|| unknown("no resource has that URI"))?.split('/');
    let parts = Vec::from_iter(parts.take(4).map(|it| percent_decode_str(it).decode_utf8_lossy()));
    match &parts[..] {
        [id, part] if part == "result" => {
            let result = backend.status(&(**id).into()).await?.result;
            let result = result.ok_or_else(|| unknown("the operation has no result"))?;
            Ok(ResourceContents::text(json::text(&result), uri).with_mime_type(JSON))
        }
        [id, part, name] if part == "artifacts" => {
            let id = OperationId::from(&**id);
            let artifact =
                backend.status(&id).await?.artifacts.into_iter().find(|it| it.name == **name);
            let artifact =
                artifact.ok_or_else(|| unknown("the operation has no artifact of that name"))?;
            readable(&artifact)?;
            let contents = match String::from_utf8(backend.artifact(&id, name).await?) {
                Ok(text) if !text.contains('\0') => ResourceContents::text(text, uri),
                Ok(text) => ResourceContents::blob(BASE64_STANDARD.encode(text), uri),
                Err(bytes) => ResourceContents::blob(BASE64_STANDARD.encode(bytes.as_bytes()), uri),
            };
            Ok(contents.with_mime_type(artifact.media_type))
        }
        _ => Err(unknown("no resource has that URI")),
    }
}
