//! Files that settings name, such as certificates and keys.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

/// Far above any bundle of certificates, and low enough that a wrong path does not fill the memory.
const MOST_BYTES: u64 = 16 << 20;

/// As [`std::fs::read`], up to a limit.
pub(crate) fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?.take(MOST_BYTES + 1).read_to_end(&mut bytes)? as u64 > MOST_BYTES {
        let why = format!("it is larger than {} MiB", MOST_BYTES >> 20);
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, why));
    }
    Ok(bytes)
}

/// Some editors begin a file with a byte order mark.
pub(crate) fn without_bom(text: &[u8]) -> &[u8] {
    text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(text)
}
