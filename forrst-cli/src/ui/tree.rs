//! An operation's children and undos as a tree, in a bounded number of lines and requests.

use std::collections::{BTreeMap, HashSet};

use forrst_client::{Client, Error, ErrorCode, Filter, OperationId, Record, Status};
use futures_util::{StreamExt, TryStreamExt, future::ready, stream};

use super::{
    overview::PAGE_SIZE,
    phrases,
    screen::{Screen, fit, percent, width},
};

/// The most children, and again undos, that are shown under the root and under any other.
const UNDER_ROOT: usize = 10;
const UNDER_OTHERS: usize = 3;
const IN_ALL: usize = 60;
const AT_ONCE: usize = 8;
/// The end of a line keeps this much room, even if a narrow terminal then wraps it.
const LEAST_ROOM: usize = 60;
/// What somebody who looks for trouble wants to see first.
const ORDER: [Status; 5] =
    [Status::Failed, Status::Processing, Status::Pending, Status::Cancelled, Status::Completed];

pub(crate) struct Tree {
    record: Record,
    children: Vec<Tree>,
    undos: Vec<Tree>,
}

impl Tree {
    pub(crate) async fn fetch(client: &Client, root: Record) -> Result<Self, Error> {
        let (mut tree, mut left) = (Self::leaf(root), IN_ALL);
        tree.grow(client, UNDER_ROOT, &mut left).await?;
        Ok(tree)
    }

    fn leaf(mut record: Record) -> Self {
        (record.result, record.output, record.partial, record.steps) = Default::default();
        Self { record, children: Vec::new(), undos: Vec::new() }
    }

    fn undo_ids(&self) -> &[OperationId] {
        self.record.undo.as_ref().map_or(&[], |undo| &undo.operation_ids)
    }

    /// Takes its own share of the operations that are `left` before any of its children does.
    async fn grow(&mut self, client: &Client, most: usize, left: &mut usize) -> Result<(), Error> {
        let ids = self.child_ids(client, most.min(*left)).await?;
        *left -= ids.len();
        self.children = leaves(client, &ids).await?;
        let ids = &self.undo_ids()[..self.undo_ids().len().min(most).min(*left)];
        *left -= ids.len();
        self.undos = leaves(client, ids).await?;
        for branch in self.children.iter_mut().chain(&mut self.undos) {
            Box::pin(branch.grow(client, UNDER_OTHERS, left)).await?;
        }
        Ok(())
    }

    async fn child_ids(&self, client: &Client, most: usize) -> Result<Vec<OperationId>, Error> {
        let (mut ids, mut seen) = (Vec::new(), HashSet::<_>::from_iter(self.undo_ids().to_vec()));
        for status in ORDER {
            let room = most - ids.len();
            if room == 0 || self.record.children.get(&status).is_none_or(|count| *count == 0) {
                continue;
            }
            let mut filter = Filter::default();
            filter.parent_id = Some(self.record.operation_id.clone());
            // The search finds the undos too, and a child again if it has moved on.
            let scanned = room + seen.len();
            let found =
                client.search(filter).status(status).page_size(scanned.min(PAGE_SIZE) as u64);
            let found = found.take(scanned).map_ok(|item| item.id);
            let found = found.try_filter(|id| ready(seen.insert(id.clone()))).take(room);
            ids.extend(found.try_collect::<Vec<_>>().await?.into_iter().rev());
        }
        Ok(ids)
    }

    /// None for an operation without children and undos.
    pub(crate) fn lines(&self, screen: Screen) -> Vec<String> {
        let mut lines = vec![self.line("", screen)];
        self.draw_branches("", screen, &mut lines);
        if lines.len() == 1 { Vec::new() } else { lines }
    }

    fn draw_branches(&self, indent: &str, screen: Screen, lines: &mut Vec<String>) {
        enum Row<'a> {
            Branch(&'static str, &'a Tree),
            More(String),
        }
        let mut rows = Vec::from_iter(self.children.iter().map(|it| Row::Branch("", it)));
        rows.extend(self.hidden_children().map(Row::More));
        rows.extend(self.undos.iter().map(|it| Row::Branch("undo ", it)));
        let hidden = self.undo_ids().len() - self.undos.len();
        let plural = if hidden == 1 { "" } else { "s" };
        rows.extend((hidden > 0).then(|| Row::More(format!("{hidden} more undo{plural}"))));
        for (at, row) in rows.iter().enumerate() {
            let (fork, stem) =
                if at + 1 == rows.len() { ("└─ ", "   ") } else { ("├─ ", "│  ") };
            match row {
                Row::More(text) => lines.push(format!("{indent}{fork}… {text}")),
                Row::Branch(kind, tree) => {
                    lines.push(tree.line(&format!("{indent}{fork}{kind}"), screen));
                    tree.draw_branches(&format!("{indent}{stem}"), screen, lines);
                }
            }
        }
    }

    /// Such as `990 more: 12 failed, 978 completed`.
    fn hidden_children(&self) -> Option<String> {
        let mut counts: BTreeMap<Status, u64> = self.record.children.clone();
        let all = counts.values().fold(0_u64, |sum, count| sum.saturating_add(*count));
        let hidden = all.checked_sub(self.children.len() as u64).filter(|hidden| *hidden > 0)?;
        for child in &self.children {
            counts.entry(child.record.status).and_modify(|count| *count = count.saturating_sub(1));
        }
        Some(format!("{hidden} more: {}", phrases::children(&counts)?))
    }

    fn line(&self, prefix: &str, screen: Screen) -> String {
        let Record { operation_id, function, status, .. } = &self.record;
        let name = fit(&format!("{operation_id} {}", function.as_deref().unwrap_or("-")), 300);
        let room = screen.columns.saturating_sub(width(&format!("{prefix}{name} {status} ")));
        let remarks =
            remarks(&self.record).map(|it| format!(" {}", fit(&it, room.max(LEAST_ROOM))));
        let status = screen.paint(*status, status.as_str());
        format!("{prefix}{name} {status}{}", remarks.unwrap_or_default())
    }
}

fn remarks(record: &Record) -> Option<String> {
    let end = record.completed_at.or(record.cancelled_at);
    let lasted =
        record.started_at.zip(end).map(|(start, end)| end.saturating_duration_since(start));
    let parts = [
        lasted.map(|it| format!("after {}", phrases::lasted(it))),
        record.progress.filter(|_| end.is_none()).map(|part| format!("{}%", percent(part))),
        record.waiting.as_ref().map(|waiting| format!("waiting {}", phrases::wait(waiting))),
        record.attempt.filter(|attempt| *attempt > 1).map(|attempt| format!("attempt {attempt}")),
        record.errors.first().map(|error| format!("{}: {}", error.code, error.message)),
    ];
    phrases::joined(parts.into_iter().flatten(), ", ")
}

/// Those that have expired or were deleted are left out.
async fn leaves(client: &Client, ids: &[OperationId]) -> Result<Vec<Tree>, Error> {
    let read = async |id: &OperationId| match client.attach_raw(id).status().await {
        Ok(record) => Some(Ok(Tree::leaf(record))),
        Err(error) if error.code() == Some(&ErrorCode::AsyncOperationNotFound) => None,
        Err(error) => Some(Err(error)),
    };
    stream::iter(ids).map(read).buffered(AT_ONCE).filter_map(ready).try_collect().await
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn node(id: &str, status: &str, mut members: Value) -> Tree {
        (members["operation_id"], members["status"]) = (id.into(), status.into());
        Tree::leaf(serde_json::from_str(&members.to_string()).unwrap())
    }

    #[test]
    fn a_tree_counts_what_it_leaves_out() {
        let undo = json!({"status": "processing", "operation_ids": ["u1", "u2"]});
        let children = json!({"failed": 1, "completed": 99_999});
        let mut root = node("r", "failed", json!({"children": children, "undo": undo}));
        let errors = json!([{"code": "A", "message": "\x1b[2J"}]);
        let mut child = node("c", "failed", json!({"children": {"pending": 1}, "errors": errors}));
        child.children.push(node("g", "pending", json!({"function": "f"})));
        root.children.push(child);
        root.undos.push(node("u1", "completed", json!({})));
        assert_eq!(
            root.lines(Screen::PLAIN),
            [
                "r - failed",
                r"├─ c - failed A: \u001b[2J",
                "│  └─ g f pending",
                "├─ … 99999 more: 99999 completed",
                "├─ undo u1 - completed",
                "└─ … 1 more undo",
            ]
        );
        assert!(node("r", "failed", json!({})).lines(Screen::PLAIN).is_empty());
    }
}
