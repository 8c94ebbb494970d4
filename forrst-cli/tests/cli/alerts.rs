//! The alert rules in `deploy/prometheus`.

use std::fs;

use forrst_testkit::{manual::checkout, not_run};
use tokio::process::Command;

use crate::support::{WORK, eventually, exits, server};

fn read(path: &str) -> String {
    fs::read_to_string(checkout().join(path)).unwrap()
}

#[tokio::test]
async fn promtool_accepts_the_rules_and_their_tests_pass() {
    if Command::new("promtool").arg("--version").output().await.is_err() {
        return not_run("`promtool`; .ci/run sees to that").unwrap_or(());
    }
    for words in ["check rules --lint-fatal alerts.yml", "test rules alerts.test.yml"] {
        let mut promtool = Command::new("promtool");
        promtool.args(words.split(' ')).current_dir(checkout().join("deploy/prometheus"));
        let (said, _) = exits(0, &mut promtool).await;
        assert!(said.contains("SUCCESS"), "{said}");
    }
}

#[test]
fn every_alert_has_a_test_and_is_in_the_manual() {
    let rules = read("deploy/prometheus/alerts.yml");
    let (tests, manual) = (read("deploy/prometheus/alerts.test.yml"), read("docs/monitoring.md"));
    let alerts = Vec::from_iter(rules.lines().filter_map(|it| it.trim().strip_prefix("- alert: ")));
    assert!(!alerts.is_empty());
    for alert in alerts {
        assert!(tests.contains(&format!("- alertname: {alert}\n")), "{alert} has no test");
        assert!(manual.contains(&format!("| `{alert}` |")), "{alert} is not in the manual");
    }
}

/// A wrong name or label is no error to Prometheus, and would only keep the alert quiet.
#[tokio::test]
async fn the_server_has_every_series_that_a_rule_reads() {
    let (server, _folder) = server().await;
    server.text(&["call", WORK]).await;
    let rules = read("deploy/prometheus/alerts.yml");
    let selectors =
        Vec::from_iter(rules.split(['(', ')', '[']).filter(|it| it.starts_with("forrst_")));
    assert_eq!(selectors.len(), rules.matches("forrst_").count());
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    for selector in selectors {
        println!("waiting for {selector}");
        let (name, label) =
            selector.trim_end_matches('}').split_once('{').unwrap_or((selector, ""));
        eventually(async || {
            let scrape = client.get(format!("http://{}/metrics", server.address)).send().await;
            let text = scrape.unwrap().text().await.unwrap();
            text.lines().any(|it| it.split(['{', ' ']).next() == Some(name) && it.contains(label))
        })
        .await;
    }
}
