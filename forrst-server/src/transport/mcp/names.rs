//! The names of tools, which hosts limit to 64 letters, digits, `_` and `-`.

use sha2::{Digest, Sha256};

pub(super) const WAIT: &str = "forrst-wait_for_operation";
pub(super) const LIST: &str = "forrst-list_operations";
pub(super) const SEND: &str = "forrst-send_message";
pub(super) const CANCEL: &str = "forrst-cancel_operation";

const LIMIT: usize = 64;
const HASH_DIGITS: usize = 12;

/// It depends on the function's name alone, so that a new function renames no tool.
///
/// Dots become hyphens. A name that this would not tell apart from another gets `--` and a hash, and so does
/// one under `forrst.`, where the general tools are.
pub(super) fn of(function: &str) -> String {
    let is_kept = |it: char| it.is_ascii_alphanumeric() || it == '_';
    let name = function.replace(|it| !is_kept(it), "-");
    let is_plain = function.chars().all(|it| is_kept(it) || it == '.')
        && (1..=LIMIT).contains(&name.len())
        && !name.contains("--")
        && !name.starts_with("forrst-");
    if is_plain {
        return name;
    }
    let (stem, hash) =
        (name.len().min(LIMIT - HASH_DIGITS - 2), hex::encode(Sha256::digest(function)));
    format!("{}--{}", &name[..stem], &hash[..HASH_DIGITS])
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn names_fit_the_hosts_rule_and_stay_distinct() {
        let long = |last| format!("{}{last}", "a".repeat(69));
        let (one, other, hashed) = (long('a'), long('b'), of("files-import").replace('-', "."));
        let functions = [
            "files.import",
            "files_import",
            "files-import",
            "files/import",
            "a..b",
            "é",
            "",
            &one,
            &other,
            &hashed,
        ];
        let names = functions.map(of);
        assert_eq!(names[..2], ["files-import", "files_import"]);
        assert_eq!(HashSet::<&String>::from_iter(&names).len(), names.len());
        for name in &names {
            let fits = name.bytes().all(|it| it.is_ascii_alphanumeric() || b"_-".contains(&it));
            assert!(fits && (1..=64).contains(&name.len()), "{name}");
        }
        assert_ne!(of("forrst.wait_for_operation"), "forrst-wait_for_operation");
    }
}
