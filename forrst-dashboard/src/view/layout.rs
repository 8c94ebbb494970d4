//! The frame around every page.

use forrst_server::Caller;
use maud::{DOCTYPE, Markup, html};

use super::{
    fields::Stamp,
    page::{Page, Section},
};

pub(crate) struct Frame<'a> {
    pub(crate) service: &'a str,
    /// What leads from the page's address to the dashboard's folder.
    pub(crate) root: &'a str,
    /// That of the assets.
    pub(crate) version: &'a str,
    /// Without one, the page has no menu.
    pub(crate) visitor: Option<Visitor>,
    pub(crate) notice: Option<String>,
}

pub(crate) struct Visitor {
    pub(crate) caller: Option<Caller>,
    pub(crate) is_operator: bool,
    /// There is one if they have signed in here.
    pub(crate) sign_out: Option<Stamp>,
}

/// Each with its address, and whether only an operator has it.
const MENU: [(Section, &str, &str, bool); 5] = [
    (Section::Overview, "Overview", "./", false),
    (Section::Operations, "Operations", "operations", false),
    (Section::Functions, "Functions", "functions", false),
    (Section::Schedules, "Schedules", "schedules", true),
    (Section::Nodes, "Nodes", "nodes", true),
];

pub(crate) fn document(frame: &Frame<'_>, page: Page) -> Markup {
    let asset = |name| format!("{}{name}?{}", frame.root, frame.version);
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta name="robots" content="noindex";
                title { (page.title) " · " (frame.service) }
                link rel="icon" href=(asset("icon.svg"));
                link rel="stylesheet" href=(asset("dashboard.css"));
                script src=(asset("dashboard.js")) {}
            }
            body.bare[frame.visitor.is_none()] {
                @if frame.visitor.is_some() { a.skip href="#content" { "Skip to the content" } }
                header.top {
                    @if let Some(visitor) = &frame.visitor {
                        a.brand href={ (frame.root) "./" } { img src=(asset("icon.svg")) alt=""; bdi { (frame.service) } }
                        (menu(frame.root, visitor, page.section))
                    }
                    .tools {
                        @if page.is_live {
                            button #live.quiet type="button" hidden title="Pause or resume the live updates" {
                                span aria-live="polite" {}
                            }
                        }
                        button #theme.quiet type="button" hidden aria-label="Switch between light and dark" { "◐" }
                        @if let Some(visitor) = &frame.visitor { (who(frame.root, visitor)) }
                    }
                }
                main {
                    @if let Some(notice) = &frame.notice { p.notice role="status" { (notice) } }
                    #content tabindex="-1" data-live[page.is_live] { (page.body) }
                }
            }
        }
    }
}

fn menu(root: &str, visitor: &Visitor, current: Option<Section>) -> Markup {
    html! {
        nav aria-label="Sections" {
            @for (section, title, address, is_for_operators) in MENU {
                @if visitor.is_operator || !is_for_operators {
                    a href={ (root) (address) } aria-current=[(current == Some(section)).then_some("page")] { (title) }
                }
            }
        }
        form.find role="search" action={ (root) "find" } {
            input #find type="search" name="text" required placeholder="Find by id, label=value or key"
                aria-label="Find an operation by its id, a label or its idempotency key" aria-keyshortcuts="/";
        }
    }
}

fn who(root: &str, visitor: &Visitor) -> Markup {
    html! {
        @if let Some(caller) = &visitor.caller {
            span.who {
                bdi { (caller.id()) }
                @if let Some(tenant) = caller.tenant() { " in " bdi { (tenant) } }
                @if caller.is_operator() { small { "operator" } } @else if caller.is_admin() { small { "admin" } }
            }
        }
        @if let Some(stamp) = &visitor.sign_out {
            form method="post" action={ (root) "sign-out" } { (stamp) button.quiet { "Sign out" } }
        }
    }
}
