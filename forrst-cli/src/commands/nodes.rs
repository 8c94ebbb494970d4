//! `forrst nodes`

use console::{Alignment, pad_str};
use forrst_client::{NodeList, Timestamp};
use forrst_core::operations::NodeState;

use crate::{
    args::connection::Connection,
    failure::Failure,
    ui::{
        report,
        screen::{fit, width},
        table::age,
    },
};

const HEADINGS: [&str; 7] = ["NODE", "VERSION", "RELEASE", "RUNNING", "FUNCTIONS", "UP", "SEEN"];

pub(crate) async fn run(connection: Connection) -> Result<(), Failure> {
    let nodes = connection.client()?.nodes().await?;
    report::print(connection.json(), &nodes, |nodes| lines(nodes, Timestamp::now()))
}

fn lines(list: &NodeList, now: Timestamp) -> Vec<String> {
    let mut table = vec![HEADINGS.map(str::to_owned)];
    table.extend(list.nodes.iter().map(|node| cells(node, now)));
    let widths: [usize; 7] =
        std::array::from_fn(|at| table.iter().map(|row| width(&row[at])).max().unwrap_or(0));
    let line = |row: &[String; 7]| {
        let cell = |(text, width): (&String, usize)| {
            pad_str(&fit(text, width), width + 2, Alignment::Left, None).into_owned()
        };
        String::from_iter(row.iter().zip(widths).map(cell)).trim_end().to_owned()
    };
    let unserved = list.unserved.iter().map(|it| {
        format!(
            "{} {} has unfinished operations, and no node that runs it",
            it.function, it.version
        )
    });
    table.iter().map(line).chain(unserved).collect()
}

fn cells(node: &NodeState, now: Timestamp) -> [String; 7] {
    let since = |time| age(now.saturating_duration_since(time).as_secs());
    [
        node.name.clone(),
        node.version.clone(),
        node.release.clone(),
        format!("{} of {}", node.running, node.workers),
        node.functions.len().to_string(),
        since(node.started_at),
        format!("{} ago", since(node.seen_at)),
    ]
    .map(|cell| if cell.is_empty() { "-".to_owned() } else { cell })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_are_a_table_and_unserved_functions_follow_it() {
        let list = r#"{"nodes": [{"name": "語\u001b", "version": "", "release": "0.2.0",
            "started_at": "1970-01-01T00:00:00Z", "seen_at": "1970-01-01T01:59:58Z",
            "workers": 8, "running": 3, "functions": []}],
            "unserved": [{"function": "a.b", "version": "1.0.0"}]}"#;
        assert_eq!(
            lines(&serde_json::from_str(list).unwrap(), Timestamp::from_unix_millis(7_200_000)),
            [
                "NODE      VERSION  RELEASE  RUNNING  FUNCTIONS  UP  SEEN",
                r"語\u001b  -        0.2.0    3 of 8   0          2h  2s ago",
                "a.b 1.0.0 has unfinished operations, and no node that runs it",
            ]
        );
    }
}
