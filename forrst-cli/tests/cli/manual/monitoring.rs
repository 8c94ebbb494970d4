//! `docs/monitoring.md`, with a real Prometheus.

use std::{process::Stdio, time::Duration};

use forrst_testkit::{free_port, manual::Block};
use serde_json::{Value, json};
use tempfile::tempdir;
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
};
use url::Url;

use super::{
    ADDRESS,
    terminal::{configured, has, local, save},
};
use crate::support::{Server, WORK, serve, soon};

pub(super) async fn a_line_of_the_json_log_is_as_shown([shown]: [Block; 1]) {
    let (folder, shown) = (tempdir().unwrap(), shown.text.parse::<Value>().unwrap());
    let mut command = serve(&folder, &["--log-format", "json"]);
    let mut server = Server::spawn(command.env("RUST_LOG", "warn").stderr(Stdio::piped())).await;
    let mut log = BufReader::new(server.process.stderr.take().unwrap()).lines();
    let fail = json!({"code": "OUT_OF_STOCK", "message": "none left"});
    let parent = format!("00-{}-00f067aa0ba902b7-01", shown["trace_id"].as_str().unwrap());
    let call = json!({"function": WORK, "arguments": {"fail": fail}});
    server.post(call, &[("traceparent", &parent)]).await;
    let mut line: Value = soon(log.next_line()).await.unwrap().unwrap().parse().unwrap();
    for own in ["timestamp", "operation_id", "span_id"] {
        *line.get_mut(own).unwrap() = shown[own].clone();
    }
    assert_eq!(line, shown);
}

pub(super) async fn prometheus_scrapes_and_queries([scrape, alerts]: [Block; 2]) {
    if !has("prometheus --version") {
        return;
    }
    let folder = tempdir().unwrap();
    save(&folder, "tokens", "strong prometheus admin\n");
    save(&folder, "token", "strong\n");
    let server = configured(&folder, "", &["--tokens", "tokens"]).await;
    let scrape =
        scrape.with(ADDRESS, &server.address).with("/etc/prometheus/forrst-token", "token");
    let config = format!("global: {{ scrape_interval: 1s }}\n{}", local(&scrape.text));
    save(&folder, "prometheus.yml", &config);

    let address = format!("127.0.0.1:{}", free_port().unwrap());
    let _prometheus = Command::new("prometheus")
        .args(["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--log.level=error"])
        .arg(format!("--web.listen-address={address}"))
        .current_dir(&folder)
        .kill_on_drop(true)
        .spawn()
        .unwrap();
    let client = reqwest::Client::builder().no_proxy().build().unwrap();
    let series = async |query: &str| {
        let url =
            Url::parse_with_params(&format!("http://{address}/api/v1/query"), [("query", query)]);
        let answer = client.get(url.unwrap()).send().await.ok()?.text().await.ok()?;
        let answer: Value = answer.parse().ok()?;
        assert_ne!(answer["errorType"], "bad_data", "{query}: {answer}");
        answer["data"]["result"].as_array().map(Vec::len)
    };
    for alert in alerts.text.lines() {
        // A wrong name or label is no error to Prometheus, and would only keep the alert quiet.
        let (measure, _threshold) = alert.rsplit_once(" > ").unwrap();
        println!("waiting for {measure}");
        soon(async {
            while series(measure).await.unwrap_or(0) == 0 {
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        })
        .await;
        assert_eq!(soon(series(alert)).await, Some(0), "{alert} fires on an idle server");
    }
}
