//! The pages of error codes and of metrics, and the links between all pages.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Write,
    fs,
    path::Path,
};

use forrst_core::ErrorCode;
use forrst_testkit::manual::{anchor, assert_generated, checkout, pages};

use crate::support::{WORK, eventually, server};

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

/// The labels of the metric `name` in a scrape, each with its values if those are a fixed list.
fn labels(scrape: &str, name: &str) -> String {
    let mut labels = BTreeMap::<_, BTreeSet<_>>::new();
    // A histogram's `_count` has its labels, without the one for the buckets.
    let series = scrape.lines().filter_map(|line| {
        line.strip_prefix(name)?.trim_start_matches("_count").strip_prefix('{')?.split('}').next()
    });
    for (label, value) in series.flat_map(|it| it.split(',')).filter_map(|it| it.split_once('=')) {
        labels.entry(label).or_default().insert(format!("`{}`", value.trim_matches('"')));
    }
    let mut labels = Vec::from_iter(labels);
    labels.sort_by_key(|(label, _)| *label != "function");
    let shown = labels.into_iter().map(|(label, values)| match label {
        "function" | "code" => format!("`{label}`"),
        _ => format!("`{label}` ({})", Vec::from_iter(values).join(", ")),
    });
    Vec::from_iter(shown).join(", ")
}

#[tokio::test]
async fn the_page_of_metrics_is_up_to_date() {
    let (server, _folder) = server().await;
    server.text(&["call", WORK]).await;
    // A metric may be exported only after its first use, so the source says which to wait for.
    let source = checkout().join("forrst-server/src/model/monitor.rs");
    let source = fs::read_to_string(source).unwrap();
    let catalogue = source.split("\ncatalogue! {\n").nth(1).unwrap().split("\n}").next().unwrap();
    let names = catalogue.split("= describe_").skip(1).map(|it| it.split('"').nth(1).unwrap());
    let names = BTreeSet::from_iter(names);
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let mut scrape = String::new();
    eventually(async || {
        let response = client.get(format!("http://{}/metrics", server.address)).send().await;
        scrape = response.unwrap().text().await.unwrap();
        let found = scrape.lines().filter_map(|it| it.strip_prefix("# TYPE ")?.split(' ').next());
        let found = BTreeSet::from_iter(found);
        println!("only described, or only exported: {:?}", &names ^ &found);
        names == found
    })
    .await;

    let mut page = "# Metrics\n\n\
        This page lists every metric that a server records. \
        [Monitoring](../monitoring.md#metrics) explains the labels, and how to collect and query the metrics.\n\n\
        | Name | Kind | Labels | Meaning |\n|---|---|---|---|\n"
        .to_owned();
    for name in names {
        let [kind, meaning] = ["TYPE", "HELP"].map(|comment| {
            let start = format!("# {comment} {name} ");
            scrape.lines().find_map(|line| line.strip_prefix(&start)).expect(&start)
        });
        writeln!(page, "| `{name}` | {kind} | {} | {meaning} |", labels(&scrape, name)).unwrap();
    }
    assert_generated("docs/reference/metrics.md", &page);
}

/// The lines of a page that are outside its fenced blocks.
fn prose(page: &Path) -> Vec<String> {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).flat_map(str::lines).map(String::from).collect()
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
