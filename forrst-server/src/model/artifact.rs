//! The rules for an artifact's name and type, and the size of its pieces.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::text;

/// Every chunk but a file's last has this size. It is part of the stored format.
pub(crate) const CHUNK_BYTES: usize = 256 << 10;

const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// A name has to serve as the last part of a URL, and as the name of a file wherever it is downloaded.
pub(crate) fn check_name(name: &str) -> Result<(), String> {
    if !text::is_name(name)
        || name.contains(['/', '\\'])
        || name.trim() != name
        || name.chars().all(|it| it == '.')
    {
        return Err(format!(
            "a name is {}, with no slash or backslash, no space at either end, and not only dots",
            text::NAME_RULE
        ));
    }
    Ok(())
}

pub(crate) fn check_media_type(media_type: &str) -> Result<(), String> {
    let is_sound = media_type.len() <= 255
        && media_type.bytes().all(|it| matches!(it, b' '..=b'~'))
        && media_type.parse::<mime::Mime>().is_ok();
    is_sound
        .then_some(())
        .ok_or_else(|| "a media type is like text/csv, in at most 255 bytes".to_owned())
}

/// What the name's extension suggests, for the kinds of file that operations commonly make.
pub(crate) fn media_type_of(name: &str) -> &'static str {
    let extension = name.rsplit_once('.').unwrap_or_default().1.to_ascii_lowercase();
    match extension.as_str() {
        "txt" | "log" => "text/plain",
        "csv" => "text/csv",
        "tsv" => "text/tab-separated-values",
        "md" => "text/markdown",
        "html" | "htm" => "text/html",
        "css" => "text/css",
        "js" | "mjs" => "text/javascript",
        "ics" => "text/calendar",
        "json" => "application/json",
        "jsonl" | "ndjson" => "application/x-ndjson",
        "xml" => "application/xml",
        "yaml" | "yml" => "application/yaml",
        "sql" => "application/sql",
        "parquet" => "application/vnd.apache.parquet",
        "pdf" => "application/pdf",
        "epub" => "application/epub+zip",
        "docx" => "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
        "xlsx" => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        "pptx" => "application/vnd.openxmlformats-officedocument.presentationml.presentation",
        "odt" => "application/vnd.oasis.opendocument.text",
        "ods" => "application/vnd.oasis.opendocument.spreadsheet",
        "zip" => "application/zip",
        "gz" | "tgz" => "application/gzip",
        "zst" => "application/zstd",
        "tar" => "application/x-tar",
        "png" => "image/png",
        "jpg" | "jpeg" => "image/jpeg",
        "gif" => "image/gif",
        "webp" => "image/webp",
        "avif" => "image/avif",
        "svg" => "image/svg+xml",
        "tif" | "tiff" => "image/tiff",
        "mp3" => "audio/mpeg",
        "wav" => "audio/wav",
        "ogg" => "audio/ogg",
        "flac" => "audio/flac",
        "mp4" => "video/mp4",
        "mov" => "video/quicktime",
        "webm" => "video/webm",
        _ => "application/octet-stream",
    }
}

pub(crate) fn encoded(name: &str) -> impl std::fmt::Display {
    utf8_percent_encode(name, RESERVED)
}
