//! The password file, whose lines are `HOST:PORT:DATABASE:USER:PASSWORD`.

use std::{fs, io::ErrorKind, path::Path};

use super::{files::mode, parameters::Why};
use crate::model::file;

/// The password of the first line that matches the `wanted` host, port, database and user. The file
/// is read for each connection, so that a password can be replaced under a running node.
pub(super) fn look_up(file: &Path, wanted: [&str; 4]) -> Result<Option<Vec<u8>>, Why> {
    let ignored = |why: &str| format!("the password file {} is ignored: {why}", file.display());
    match fs::metadata(file) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(ignored(&error.to_string())),
        Ok(found) if !found.is_file() => return Err(ignored("it is not a plain file")),
        Ok(found) if mode(&found) & 0o077 != 0 => {
            return Err(ignored("others have access to it; run chmod 0600 on it"));
        }
        Ok(_) => {}
    }
    let text = file::read(file).map_err(|error| ignored(&error.to_string()))?;
    let lines = file::without_bom(&text).split(|it| *it == b'\n');
    let mut lines = lines.filter(|line| !line.starts_with(b"#"));
    Ok(lines.find_map(|line| password(line.strip_suffix(b"\r").unwrap_or(line), wanted)))
}

fn password(mut line: &[u8], wanted: [&str; 4]) -> Option<Vec<u8>> {
    for wanted in wanted {
        line = match line.strip_prefix(b"*:") {
            Some(rest) => rest,
            None => Some(field(line)).filter(|(found, _)| found == wanted.as_bytes())?.1?,
        };
    }
    Some(field(line).0)
}

/// The text up to the first colon that no backslash escapes, and what follows that colon.
fn field(line: &[u8]) -> (Vec<u8>, Option<&[u8]>) {
    let (mut text, mut bytes) = (Vec::new(), line.iter());
    while let Some(&byte) = bytes.next() {
        match byte {
            b':' => return (text, Some(bytes.as_slice())),
            b'\\' => text.push(*bytes.next().unwrap_or(&byte)),
            _ => text.push(byte),
        }
    }
    (text, None)
}
