//! Mutated headers of a download.

use forrst_testkit::fuzz::{self, Parser};

use super::{hash_in, start_of};

#[test]
fn fuzz_download_headers() {
    let hash = "0123456789abcdef".repeat(4);
    fuzz::run([
        Parser::of_text("entity tags", &[format!("\"{hash}\""), format!("W/\"{hash}\"")], |tag| {
            let Some(hash) = hash_in(tag) else { return false };
            assert_eq!(hex::decode(hash).unwrap().len(), 32);
            assert!(["", "W/"].contains(&&*tag.replace(hash, "").replace('"', "")));
            true
        }),
        Parser::of_text("content ranges", &["bytes 0-9/10", "bytes 500-999/*"], |range| {
            let Some(start) = start_of(range) else { return false };
            let digits = range.strip_prefix("bytes ").unwrap().trim_start_matches(['+', '0']);
            assert!(digits.starts_with(format!("{start}-").trim_start_matches('0')));
            true
        }),
    ]);
}
