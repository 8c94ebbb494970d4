//! The blocks that describe this repository: its layout, and how to depend on it.

use std::{fs, os::unix::fs::symlink};

use forrst_testkit::manual::{Block, checkout};
use tempfile::tempdir;
use tokio::process::Command;

use crate::support::exits;

pub(super) async fn the_diagram_has_the_servers_folders([diagram]: [Block; 1]) {
    let (crates, layers) = diagram.text.split_once('\n').unwrap();
    for name in crates.split(' ').filter(|word| word.is_ascii()) {
        assert!(checkout().join(name).join("Cargo.toml").is_file(), "there is no crate in {name}");
    }
    let drawn = layers.lines().filter_map(|line| line.split_whitespace().next()?.strip_suffix('/'));
    let mut drawn = Vec::from_iter(drawn);
    let entries = checkout().join("forrst-server/src").read_dir().unwrap().map(Result::unwrap);
    let folders = entries.filter(|it| it.path().is_dir());
    let mut folders = Vec::from_iter(folders.map(|it| it.file_name().into_string().unwrap()));
    drawn.sort_unstable();
    folders.sort_unstable();
    assert_eq!(drawn, folders);
}

pub(super) async fn the_diagram_has_each_phase_and_its_arrows_are_transitions(
    [diagram]: [Block; 1],
) {
    let in_name = |it: char| it.is_ascii_lowercase() || it == '_';
    let names = |file: &str, before: &str| {
        let source = std::fs::read_to_string(checkout().join("forrst-server/src").join(file));
        let first_word = |rest: &str| rest.chars().take_while(|it| in_name(*it)).collect();
        Vec::<String>::from_iter(source.unwrap().split(before).skip(1).map(first_word))
    };
    let phases = names("model/phase.rs", "=> \"");
    let files =
        fs::read_dir(checkout().join("forrst-server/src/store/operations/transitions")).unwrap();
    let mut transitions = Vec::from_iter(
        files.flat_map(|it| names(it.unwrap().path().to_str().unwrap(), "pub(crate) async fn ")),
    );
    // These leave the phase as it is, or concern only a retry's hidden copy.
    transitions
        .retain(|name| !["kill", "keep_from_now", "expire", "publish", "hurry"].contains(&&**name));
    let drawn = Vec::from_iter(diagram.text.split(|it| !in_name(it)));
    assert_eq!((phases.len(), transitions.len()), (10, 14));
    for name in phases.iter().chain(&transitions) {
        assert!(drawn.contains(&&**name), "the diagram lacks {name}");
    }
}

pub(super) async fn a_dependency_gets_postgres([dependency]: [Block; 1]) {
    assert_eq!(features(&dependency).await, "default,postgres,sqlite");
}

pub(super) async fn the_tutorials_dependencies_get_postgres([dependencies]: [Block; 1]) {
    let features = features(&dependencies.with("[dependencies]\n", "")).await;
    assert!(features.lines().any(|it| it == "default,postgres,sqlite"), "{features}");
}

pub(super) async fn a_dependency_gets_slop([dependency]: [Block; 1]) {
    assert_eq!(features(&dependency).await, "default,slop,sqlite");
}

/// The features that cargo gives `forrst-server` in a project beside a checkout named `forrst`.
/// `.ci/packaging` builds each of them.
async fn features(dependency: &Block) -> String {
    let folder = tempdir().unwrap();
    let project = folder.path().join("app");
    fs::create_dir_all(project.join("src")).unwrap();
    symlink(checkout(), folder.path().join("forrst")).unwrap();
    fs::copy(checkout().join("Cargo.lock"), project.join("Cargo.lock")).unwrap();
    fs::write(project.join("src/lib.rs"), "").unwrap();
    let package = "[package]\nname = 'app'\nedition = '2024'\n[dependencies]\n";
    fs::write(project.join("Cargo.toml"), format!("{package}{}", dependency.text)).unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["tree", "--offline", "--depth=1", "--prefix=none", "--format={f}"]);
    exits(0, cargo.current_dir(project).kill_on_drop(true)).await.0.trim().to_owned()
}
