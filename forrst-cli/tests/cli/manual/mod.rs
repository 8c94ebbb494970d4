//! Runs the fenced blocks of the README and of `docs/`, from the text of their pages.
//!
//! A test claims sections of a page, and gets their blocks other than Rust, which are doctests. It
//! changes only what stands for the reader's own: addresses, secrets and ids. In what a page shows
//! as output, `…` stands for any text.

mod cli;
mod commands;
mod deployment;
mod linux;
mod monitoring;
mod project;
mod protocols;
mod reference;
mod terminal;
mod tutorial;

use std::fs;

use forrst_testkit::manual::{Block, DOCTESTED, blocks, checkout, pages};

/// Where the manual's server listens.
const ADDRESS: &str = "127.0.0.1:8080";

macro_rules! claims {
    ($($module:ident::$test:ident: $page:literal $headings:tt,)*) => {
        const CLAIMS: &[(&str, &[&str])] = &[$(($page, &$headings)),*];
        $(
            #[tokio::test]
            async fn $test() {
                $module::$test(claimed($page, &$headings)).await;
            }
        )*
    };
}

claims! {
    cli::the_command_line_serves_and_calls: "docs/cli.md" ["Serving", "Calling"],
    cli::work_is_delayed_labelled_and_found: "docs/cli.md" ["Starting later", "Finding operations"],
    cli::an_operation_is_inspected: "docs/cli.md" ["Inspecting an operation"],
    cli::many_are_retried_and_a_key_follows: "docs/cli.md"
        ["Acting on many operations", "Running a script again"],
    cli::an_artifact_is_downloaded_and_shared: "docs/cli.md" ["Downloading and sharing"],
    cli::a_schedule_is_managed: "docs/cli.md" ["Schedules and pauses"],
    cli::a_store_is_backed_up_and_restored: "docs/cli.md" ["Backing up a SQLite store"],
    cli::curl_alone_starts_polls_lists_and_cancels: "docs/cli.md" ["With curl alone"],
    cli::the_demo_says_where_its_dashboard_is: "docs/dashboard.md" ["Trying it"],
    cli::a_server_of_commands_conforms: "docs/conformance.md" ["Conformance", "The profile"],
    commands::the_walk_through_steers_a_program: "docs/commands.md" ["Walk-through"],
    commands::the_config_loads_and_a_mistake_is_named: "docs/config.md" ["The config file"],
    commands::a_declared_schedule_runs_its_command: "docs/config.md" ["Schedules"],
    commands::the_keys_of_extensions_take_effect: "docs/config.md" ["Extensions"],
    cli::a_window_opens_and_ends: "docs/extensions.md" ["Maintenance"],
    commands::the_tokens_give_their_roles: "docs/config.md" ["The tokens file"],
    commands::a_shell_gets_values_as_parameters: "docs/commands.md" ["Placeholders"],
    commands::descriptor_3_sets_progress_and_result: "docs/commands.md" ["Input and output"],
    commands::a_script_waits_for_its_approval: "docs/scripts.md" ["A first workflow"],
    commands::a_program_speaks_the_channel_itself: "docs/channel.md" ["The channel of a workflow"],
    deployment::two_nodes_share_a_queue: "docs/deployment.md" ["Two nodes"],
    deployment::the_grants_suffice_to_serve_and_to_enqueue: "docs/deployment.md"
        ["Migration and grants", "Submitting in your own transaction"],
    linux::the_unit_is_valid_and_its_stop_drains: "docs/linux.md" ["Under systemd"],
    monitoring::a_line_of_the_json_log_is_as_shown: "docs/tracing.md" ["JSON logs"],
    monitoring::prometheus_scrapes_and_queries: "docs/monitoring.md" ["Monitoring", "Metrics"],
    project::the_diagram_has_the_servers_folders: "docs/architecture.md" ["Architecture"],
    project::the_diagram_has_each_phase_and_its_arrows_are_transitions: "docs/architecture.md"
        ["The life of an operation"],
    project::a_dependency_gets_postgres: "docs/deployment.md" ["Deployment"],
    project::a_dependency_gets_slop: "docs/slop.md" ["SLOP"],
    protocols::a_script_is_a_tool_of_a_host: "docs/mcp.md" ["A script as a tool"],
    protocols::a_callback_is_as_shown: "docs/callbacks.md" ["The request"],
    protocols::a_call_goes_over_a_unix_socket: "docs/transports.md" ["A Unix socket"],
    protocols::curl_calls_over_json_rpc: "docs/json-rpc.md" ["JSON-RPC 2.0"],
    protocols::a_browser_gets_the_event_shown: "docs/json-rpc.md" ["Subscriptions", "Access"],
    protocols::python_starts_and_cancels_a_task: "docs/slop.md" ["From Python"],
    protocols::a_browser_is_greeted_over_slop: "docs/slop.md" ["Access"],
    project::the_tutorials_dependencies_get_postgres: "docs/tutorial.md" ["Setting up"],
    tutorial::the_shop_ships_survives_a_kill_and_becomes_a_workflow: "docs/tutorial.md"
        ["A first operation", "Surviving a crash", "Making it a workflow"],
    tutorial::the_shop_runs_on_two_nodes: "docs/tutorial.md" ["Running on two nodes"],
}

fn is_rust(block: &Block) -> bool {
    matches!(&*block.language, "rust" | "rust,no_run")
}

/// A test takes an array, so that a block which is added to its sections fails it.
fn claimed<T: TryFrom<Vec<Block>>>(page: &str, headings: &[&str]) -> T {
    let mut blocks = blocks(page);
    blocks.retain(|block| headings.contains(&&*block.heading) && !is_rust(block));
    let count = blocks.len();
    let taken = T::try_from(blocks).ok().filter(|_| count > 0);
    taken.unwrap_or_else(|| {
        panic!("{page} has {count} blocks in {headings:?}; the test expects others")
    })
}

#[test]
fn every_block_is_a_doctest_or_is_claimed_by_a_test_or_by_ci() {
    let read = |path| fs::read_to_string(checkout().join(path)).unwrap();
    let ci = read(".ci/run") + &read(".ci/packaging") + &read(".ci/clients");
    let mut unclaimed = Vec::new();
    for page in pages() {
        // A diagram is a picture, and nothing to run.
        for block in blocks(&page).into_iter().filter(|it| it.language != "mermaid") {
            let name = format!("{page} '{}' {}", block.heading, block.language);
            let is_claimed = if is_rust(&block) {
                DOCTESTED.contains(&&*page)
            } else {
                CLAIMS.iter().any(|it| it.0 == page && it.1.contains(&&*block.heading))
                    || ci.contains(&format!(".ci/snippet {name}"))
            };
            unclaimed.extend((!is_claimed).then_some(name));
        }
    }
    assert!(
        unclaimed.is_empty(),
        "nothing runs {unclaimed:#?}\nAdd Rust to testkit/src/manual.rs, and the rest to {}",
        file!()
    );
}
