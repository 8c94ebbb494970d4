//! An artifact as an HTTP download, with ranges and an ETag.

#[cfg(test)]
mod fuzz;

use std::ops::Range;

use axum::{body::Body, response::Response as HttpResponse};
use futures_util::{StreamExt, stream};
use http::{HeaderMap, HeaderName, StatusCode, header};

use super::access::Visitor;
use crate::{
    engine::Download,
    model::{
        Error, Share,
        artifact::{CHUNK_BYTES, encoded},
    },
    service::Service,
    transport::http::counted,
};

pub(super) fn respond(
    service: &Service,
    headers: &HeaderMap,
    mut download: Download,
    visitor: Visitor,
    share: Share,
) -> Result<HttpResponse, Error> {
    let (artifact, given) = (download.artifact().clone(), |name: HeaderName| {
        headers.get(name).and_then(|it| it.to_str().ok())
    });
    let (etag, size) = (format!("\"{}\"", artifact.sha256), artifact.size);
    let response =
        HttpResponse::builder().header(header::ETAG, &etag).header(header::ACCEPT_RANGES, "bytes");
    let is_known = |tag: &str| tag == "*" || tag.strip_prefix("W/").unwrap_or(tag) == etag;
    if given(header::IF_NONE_MATCH).is_some_and(|tags| tags.split(',').map(str::trim).any(is_known))
    {
        return Ok(response.status(StatusCode::NOT_MODIFIED).body(Body::empty())?);
    }
    let wanted =
        given(header::RANGE).filter(|_| given(header::IF_RANGE).is_none_or(|tag| tag == etag));
    let (response, range) = match wanted.and_then(|it| range_in(it, size)) {
        None => (response, 0..size),
        Some(range) if range.is_empty() => {
            let response = response.status(StatusCode::RANGE_NOT_SATISFIABLE);
            return Ok(response
                .header(header::CONTENT_RANGE, format!("bytes */{size}"))
                .body(Body::empty())?);
        }
        Some(range) => {
            let part = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            (
                response.status(StatusCode::PARTIAL_CONTENT).header(header::CONTENT_RANGE, part),
                range,
            )
        }
    };
    service.budget().check_request((range.end - range.start).min(CHUNK_BYTES as u64) as usize)?;
    let response = response
        .header(header::CONTENT_TYPE, artifact.media_type)
        .header(header::CONTENT_LENGTH, range.end - range.start)
        .header(header::CONTENT_DISPOSITION, disposition(&artifact.name));
    download.narrow(range);
    let chunks = stream::try_unfold((download, share), |(mut download, share)| async move {
        share.room().await;
        Ok::<_, forrst_core::ErrorObject>(
            download.chunk().await?.map(|chunk| (counted(&share, chunk), (download, share))),
        )
    });
    // A body that ends short of its length breaks the connection, so no client takes it for whole.
    Ok(response.body(Body::from_stream(chunks.take_until(visitor.expelled())))?)
}

/// The one range that a `Range` header asks for, which is empty if it lies past the end. A header that
/// cannot be read, or that has several, is ignored, as RFC 9110 allows.
fn range_in(header: &str, size: u64) -> Option<Range<u64>> {
    let (unit, range) = header.split_once('=')?;
    let (first, last) =
        range.trim().split_once('-').filter(|_| unit.eq_ignore_ascii_case("bytes"))?;
    let number = |digits: &str| {
        (!digits.is_empty() && digits.bytes().all(|it| it.is_ascii_digit()))
            .then(|| digits.parse().unwrap_or(u64::MAX))
    };
    match (first, last) {
        ("", last) => Some(size.saturating_sub(number(last)?)..size).filter(|_| size > 0),
        (first, "") => Some(number(first)?..size),
        (first, last) => {
            let (first, last) = (number(first)?, number(last)?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}

/// RFC 6266: the exact name, and a plain one for clients that read no other.
fn disposition(name: &str) -> String {
    let plain: String = name
        .chars()
        .map(|it| if matches!(it, ' '..='~') && !"\"%;".contains(it) { it } else { '_' })
        .collect();
    format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{}", encoded(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_read_as_rfc_9110_has_it() {
        for (header, expected) in [
            ("bytes=0-0", Some(0..1)),
            ("Bytes=5-", Some(5..10)),
            ("bytes=-3", Some(7..10)),
            ("bytes=-30", Some(0..10)),
            ("bytes=2-99999999999999999999999", Some(2..10)),
            ("bytes=-0", Some(10..10)),
            ("bytes=10-12", Some(10..10)),
            ("bytes=3-2", None),
            ("bytes=0-1,3-4", None),
            ("bytes=+1-2", None),
            ("bytes=-", None),
            ("lines=1-2", None),
        ] {
            assert_eq!(range_in(header, 10), expected, "{header}");
        }
    }
}
