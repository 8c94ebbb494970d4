//! The request envelope.

use std::{borrow::Cow, fmt};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::value::RawValue;

use crate::{
    Context, ErrorCode, ErrorObject, RawJson, Version,
    extension::Declaration,
    json,
    members::{Members, deserialize_from_members, reason},
};

/// The `protocol` member of every document.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Protocol {
    /// Always `forrst`.
    #[schemars(extend("const" = "forrst"))]
    pub name: Cow<'static, str>,
    /// The protocol's version.
    pub version: Cow<'static, str>,
}

impl Protocol {
    /// The version that this crate writes.
    pub const CURRENT: Self =
        Self { name: Cow::Borrowed("forrst"), version: Cow::Borrowed("0.1.0") };
}

/// A function and its arguments: the `call` of a request, and the `poll` of an acceptance.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[schemars(rename = "Call")]
#[non_exhaustive]
pub struct Invocation {
    /// A dotted name or a URN.
    pub function: String,
    /// The exact version. Without it, the highest that is no prerelease.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Version>,
    /// An object, or a non-empty array of positional arguments.
    #[schemars(default = "RawJson::empty_object")]
    pub arguments: RawJson,
}

impl Invocation {
    /// A call of `function`. Arguments that are `null` or `[]` become `{}`.
    pub fn new(function: impl Into<String>, version: Option<Version>, arguments: RawJson) -> Self {
        let text = arguments.as_str();
        let empty = !text.starts_with('{') && Members::parse(text).is_ok();
        let arguments = if empty { RawJson::empty_object() } else { arguments };
        Self { function: function.into(), version, arguments }
    }

    /// As [`Invocation::new`], with the checks that reading a request makes of its arguments.
    #[doc(hidden)]
    pub fn checked(
        function: impl Into<String>,
        version: Option<Version>,
        arguments: RawJson,
        max_nesting: usize,
    ) -> Result<Self, ErrorObject> {
        let call = Self::new(function, version, arguments);
        let arguments = call.arguments.as_str();
        // In a request they stand within two objects.
        check_nesting(arguments, arguments.len(), (max_nesting, 2))?;
        if call.function.is_empty() {
            return Err(invalid("/call/function", "function: expected a non-empty string"));
        }
        check_arguments(&call.arguments).map(|()| call)
    }

    fn read(call: &Members<'_>) -> Result<Self, ErrorObject> {
        let function = text(call.get("function"), "/call/function")?;
        let version = call.optional("version").map_err(|why| invalid("/call/version", why))?;
        let arguments = call.json("arguments").unwrap_or_default();
        check_arguments(&arguments)?;
        Ok(Self::new(function, version, arguments))
    }
}

deserialize_from_members!(Invocation, |call| Self::read(call).map_err(|error| error.message));

/// A request.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[non_exhaustive]
pub struct Request {
    /// The protocol's name and version.
    pub protocol: Protocol,
    /// Chosen by the client, and echoed in the response.
    #[schemars(length(min = 1))]
    pub id: String,
    /// What to call.
    pub call: Invocation,
    /// Facts about the call, for the handler.
    #[serde(default, skip_serializing_if = "Context::is_empty")]
    pub context: Context,
    /// The extensions that the client asks for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extensions: Vec<Declaration>,
}

/// Why a document is no request.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Rejection {
    /// The request's id, if it could be read.
    pub id: Option<String>,
    /// The error to answer with.
    pub error: ErrorObject,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.error.fmt(f)
    }
}

impl std::error::Error for Rejection {}

impl Request {
    /// The deepest nesting that [`Request::parse`] accepts.
    #[doc(hidden)]
    pub const MAX_NESTING: usize = 100;

    /// A request without context or extensions.
    pub fn new(id: impl Into<String>, call: Invocation) -> Self {
        let (context, extensions) = Default::default();
        Self { protocol: Protocol::CURRENT, id: id.into(), call, context, extensions }
    }

    /// Reads a request of up to 100 levels of nesting, or says which error answers it.
    ///
    /// The sender's `protocol` is checked, and replaced by [`Protocol::CURRENT`].
    pub fn parse(bytes: &[u8]) -> Result<Self, Box<Rejection>> {
        Self::parse_nested(bytes, Self::MAX_NESTING)
    }

    /// As [`Request::parse`], with another limit on nesting.
    #[doc(hidden)]
    pub fn parse_nested(bytes: &[u8], max_nesting: usize) -> Result<Self, Box<Rejection>> {
        let reject = |id, error| Box::new(Rejection { id, error });
        let bytes = &*crate::reserved::mask(bytes);
        let document = json::decode(bytes).map_err(|error| reject(None, error))?;
        let root = root(document, bytes.len()).map_err(|error| reject(None, error))?;
        let id = text(root.get("id"), "/id");
        let checked = check_nesting(document, bytes.len(), (max_nesting, 0))
            .and_then(|()| check_protocol(&root));
        checked.map_err(|error| reject(id.clone().ok(), error))?;
        let id = id.map_err(|error| reject(None, error))?;
        Self::read(String::new(), &root)
            .map_err(|error| reject(Some(id.clone()), error))
            .map(|request| Self { id, ..request })
    }

    /// Reads `{call, context?, extensions?}`, which is a request without `protocol` and `id`.
    #[doc(hidden)]
    pub fn from_parts(id: String, parts: &str, max_nesting: usize) -> Result<Self, ErrorObject> {
        let parts = &*crate::reserved::edited(parts, crate::reserved::mask);
        check_nesting(parts, parts.len(), (max_nesting, 0))?;
        Self::read(id, &root(parts, parts.len())?)
    }

    fn read(id: String, root: &Members<'_>) -> Result<Self, ErrorObject> {
        let call = root.get("call").ok_or_else(|| invalid("/call", "call is missing"))?;
        let mut request = Self::new(id, Invocation::read(&object(call, "/call")?)?);
        if let Some(context) = root.get("context") {
            request.context = match Context::parse(context.get()) {
                Ok(context) => context,
                Err(_) if !context.get().starts_with('{') => {
                    object(context, "/context").map(|_| Context::default())?
                }
                Err(error) => return Err(invalid("/context", reason(&error))),
            };
        }
        let extensions: Option<Vec<RawJson>> =
            root.optional("extensions").map_err(|why| invalid("/extensions", why))?;
        for (index, extension) in extensions.iter().flatten().enumerate() {
            request.extensions.push(declaration(extension.masked(), index)?);
        }
        Ok(request)
    }
}

fn root(document: &str, total: usize) -> Result<Members<'_>, ErrorObject> {
    let is_object = document.trim_start().starts_with('{');
    let error = match Members::parse(document) {
        Ok(root) if is_object => return Ok(root),
        Err(error) if is_object => Some(error),
        _ => serde_json::from_str::<&RawValue>(document).err(),
    };
    Err(match error {
        Some(error) => json::syntax_error(&error, document, total),
        None => invalid("", "a request is one JSON object; Forrst has no batches"),
    })
}

/// `document` stands at `depth` in its request.
fn check_nesting(
    document: &str,
    total: usize,
    (limit, depth): (usize, usize),
) -> Result<(), ErrorObject> {
    let Some(offset) = json::too_deep(document, limit.saturating_sub(depth)) else { return Ok(()) };
    let message = format!("the request nests deeper than the limit of {limit} levels");
    Err(ErrorObject::new(ErrorCode::InvalidRequest, message)
        .with_position((total - document.len() + offset) as u64)
        .with_detail("max_nesting", limit))
}

/// The version that `root` names, and the pointer to it, if the protocol is Forrst.
pub(crate) fn protocol_version(root: &Members<'_>) -> Result<(String, &'static str), ErrorObject> {
    let protocol =
        root.get("protocol").ok_or_else(|| invalid("/protocol", "protocol is missing"))?;
    let check_name = |name: &str, pointer: &str| {
        let wrong = || invalid(pointer, "the protocol's name must be \"forrst\"");
        (name == Protocol::CURRENT.name).then_some(()).ok_or_else(wrong)
    };
    if protocol.get().starts_with('"') {
        let short = text(Some(protocol), "/protocol")?;
        let (name, version) = short
            .split_once('/')
            .ok_or_else(|| invalid("/protocol", "protocol: expected a name and a version"))?;
        check_name(name, "/protocol")?;
        return Ok((version.to_owned(), "/protocol"));
    }
    let members = object(protocol, "/protocol")?;
    check_name(&text(members.get("name"), "/protocol/name")?, "/protocol/name")?;
    Ok((text(members.get("version"), "/protocol/version")?, "/protocol/version"))
}

fn check_arguments(arguments: &RawJson) -> Result<(), ErrorObject> {
    let is_sound = arguments.as_str().starts_with(['{', '[', 'n']);
    is_sound
        .then_some(())
        .ok_or_else(|| invalid("/call/arguments", "arguments: expected an object"))
}

fn check_protocol(root: &Members<'_>) -> Result<(), ErrorObject> {
    if root.get("protocol").map(RawValue::get) == Some(r#"{"name":"forrst","version":"0.1.0"}"#) {
        return Ok(());
    }
    let (version, pointer) = protocol_version(root)?;
    if version.parse::<Version>().is_ok_and(|version| version.major() == 0) {
        return Ok(());
    }
    Err(ErrorObject::new(
        ErrorCode::InvalidProtocolVersion,
        "only protocol versions 0.x are served",
    )
    .with_pointer(pointer)
    .with_detail("requested", version)
    .with_detail("supported", [Protocol::CURRENT.version]))
}

fn declaration(extension: &str, index: usize) -> Result<Declaration, ErrorObject> {
    let at = |member| format!("/extensions/{index}{member}");
    let members = Members::parse(extension)
        .map_err(|_| invalid(at(""), "an extension is an object with a urn"))?;
    let urn = text(members.get("urn"), "/urn").map_err(|error| error.with_pointer(at("/urn")))?;
    let options = match members.get("options") {
        Some(options) if options.get().starts_with('{') => Some(options.into()),
        Some(other) => object(other, &at("/options")).map(|_| None)?,
        None => None,
    };
    Ok(Declaration { urn, options })
}

fn object<'a>(value: &'a RawValue, pointer: &str) -> Result<Members<'a>, ErrorObject> {
    Members::parse(value.get())
        .map_err(|error| invalid(pointer, format!("{}: {}", last(pointer), reason(&error))))
}

fn text(value: Option<&RawValue>, pointer: &str) -> Result<String, ErrorObject> {
    let text = value.and_then(|value| serde_json::from_str::<String>(value.get()).ok());
    text.filter(|text| !text.is_empty())
        .ok_or_else(|| invalid(pointer, format!("{}: expected a non-empty string", last(pointer))))
}

fn last(pointer: &str) -> &str {
    pointer.rsplit('/').next().unwrap_or(pointer)
}

fn invalid(pointer: impl Into<String>, message: impl Into<String>) -> ErrorObject {
    ErrorObject::new(ErrorCode::InvalidRequest, message).with_pointer(pointer)
}
