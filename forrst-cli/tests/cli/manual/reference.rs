//! The page of error codes, and the links between all pages.

use std::{fmt::Write, fs, path::Path};

use forrst_core::ErrorCode;
use forrst_testkit::manual::{assert_generated, checkout, pages};

#[test]
fn the_page_of_error_codes_is_up_to_date() {
    let source = fs::read_to_string(checkout().join("forrst-core/src/error.rs")).unwrap();
    let table = source.split("\nerror_codes! {\n").nth(1).unwrap().split("\n}").next().unwrap();
    let mut page = "# Error codes\n\n\
        Each error in a response has one of these codes, or a code that [the application made up](../server.md#errors). \
        A request that got a retryable error may succeed if it is sent again. A handler that returns one gets another attempt. \
        The codes that are marked as ours are not in the protocol's specification.\n\n\
        | Code | HTTP status | Retryable | Meaning |\n|---|---|---|---|\n"
        .to_owned();
    for entry in table.split_terminator(";\n").flat_map(|it| it.rsplit_once('\n')) {
        let meaning = entry.0.split_whitespace().filter(|word| *word != "///");
        let code = ErrorCode::from(entry.1.split('"').nth(1).unwrap());
        let (meaning, retryable) =
            (Vec::from_iter(meaning).join(" "), if code.is_retryable() { "yes" } else { "no" });
        writeln!(page, "| `{code}` | {} | {retryable} | {meaning} |", code.http_status()).unwrap();
    }
    assert_generated("docs/reference/errors.md", &page);
}

/// The lines of a page that are outside its fenced blocks.
fn prose(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).flat_map(str::lines).map(String::from).collect()
}

fn anchor(heading: &str) -> String {
    let words = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
    words.replace(|it: char| !it.is_alphanumeric() && !"-_".contains(it), "")
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let (mut count, mut broken) = (0, Vec::new());
    for name in pages() {
        let page = checkout().join(&name);
        for line in prose(&page) {
            let links = line.split("](").skip(1).filter_map(|rest| rest.split(')').next());
            for link in links.filter(|link| !link.contains("://")) {
                let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
                let file = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
                let is_wanted = |line: &String| line.starts_with('#') && anchor(line) == wanted;
                let works =
                    file.exists() && (wanted.is_empty() || prose(&file).iter().any(is_wanted));
                broken.extend((!works).then(|| format!("{name}: {link}")));
                count += 1;
            }
        }
    }
    assert!(count > 100 && broken.is_empty(), "of {count}: {broken:#?}");
}
