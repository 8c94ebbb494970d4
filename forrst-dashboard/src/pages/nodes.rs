//! The live nodes.

use forrst_core::operations::NodeState;
use maud::{Markup, html};

use super::attention;
use crate::{
    view::{Link, Page, Problem, Section, parts, words},
    web::Visit,
};

pub(crate) async fn page(visit: &Visit) -> Result<Page, Problem> {
    let list = visit.service.nodes().await?;
    let table = html! {
        table {
            thead { tr { th { "Node" } th { "Version" } th { "Workers in use" } th { "Started" } th { "Last seen" } } }
            tbody { @for node in &list.nodes { (row(node)) } }
        }
    };
    let body = html! {
        h1 { "Nodes" }
        @if !list.unserved.is_empty() {
            section #attention.card.attention {
                h2 { "Needs attention" }
                ul { @for it in &list.unserved { li { (attention::unserved(it)) } } }
            }
        }
        section #nodes.card {
            @if list.nodes.is_empty() {
                (parts::empty("No node is running", "Accepted work waits in the store until you start one."))
            } @else {
                (parts::scrolling("Nodes", table))
            }
        }
    };
    Ok(Page::new("Nodes", body).under(Section::Nodes).live())
}

fn row(node: &NodeState) -> Markup {
    html! {
        tr id={ "node:" (node.started_at) (node.name) } {
            td.what {
                strong { (parts::name(&node.name)) }
                details {
                    summary { (words::counted(node.functions.len() as u64, "function")) }
                    ul { @for it in &node.functions {
                        li { a href=(Link::function(&it.function)) { (parts::name(&it.function)) } " " span.id { (it.version) } }
                    } }
                }
            }
            td.when { (parts::name(&node.version)) .hint { "Forrst " (parts::name(&node.release)) } }
            td.when {
                @if node.workers == 0 { span.hint { "None: it only accepts" } } @else {
                    span.progress {
                        progress value=(node.running) max=(node.workers) aria-label="Workers in use" {}
                        span { (words::number(node.running)) " of " (words::number(node.workers)) }
                    }
                }
            }
            td.when { (parts::ago(node.started_at)) }
            td.when { (parts::ago(node.seen_at)) }
        }
    }
}
