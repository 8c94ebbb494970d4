//! State folders and the artifacts in them.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf, time::Duration};

use forrst_server::{Builder, Command, OperationId, Service, Store};
use serde_json::json;

use super::{JOB, ask, end, line, node, script, submit};
use crate::support::{Backend, eventually, on_each_store};

on_each_store!(
    artifacts_are_files_of_the_private_folder_which_goes_on_delete,
    an_expired_folder_goes_and_those_of_other_operations_and_stores_stay,
);

/// Keeps the folders within the test's own, on PostgreSQL too.
pub(super) fn housed(db: &Backend) -> Builder {
    db.node().state_dir(db.path().with_file_name("state"))
}

fn teller() -> Command {
    Command::new(JOB, ["echo", "{state_dir}"])
}

async fn folder_of(service: &Service) -> (OperationId, PathBuf) {
    let id = submit(service).await;
    let record = end(service, &id).await;
    (id, record["result"]["stdout"].as_str().unwrap().trim_end().into())
}

async fn artifacts_are_files_of_the_private_folder_which_goes_on_delete(db: Backend) {
    let outside = db.path().with_file_name("outside");
    fs::write(&outside, "kept").unwrap();
    let command = script(r#"cd "$FORRST_STATE_DIR"; pwd; echo four > out; ln -s "$OUTSIDE" link"#)
        .env("OUTSIDE", &outside)
        .artifact("made", "out")
        .artifact("linked", "link")
        .artifact("missing", "none");
    // No pass over the folders comes in time to do the deletion's work.
    let service = node(housed(&db).poll_period(Duration::from_secs(10)), command).await;
    let id = submit(&service).await;
    let record = end(&service, &id).await;
    let folder = PathBuf::from(line(&service, &id, 0).await);
    let made = json!([{"name": "made", "path": folder.join("out"), "size": 5}]);
    assert_eq!(record["result"]["artifacts"], made);
    assert_eq!(fs::metadata(&folder).unwrap().permissions().mode() & 0o777, 0o700);
    ask(&service, "delete", &id).await.result();
    eventually(async || (!folder.exists()).then_some(())).await;
    assert!(outside.exists());
}

async fn an_expired_folder_goes_and_those_of_other_operations_and_stores_stay(db: Backend) {
    let other = housed(&db).store(Store::sqlite(db.path().with_file_name("other.db")));
    let other = node(other, teller()).await;
    let (_, foreign) = folder_of(&other).await;
    let service = node(housed(&db), teller()).await;
    let ((_, kept), (brief, expired)) = (folder_of(&service).await, folder_of(&service).await);
    assert!(expired.ends_with(brief.as_str()) && expired.exists());
    db.commit("UPDATE {ops} SET expires_at = 1 WHERE seq = (SELECT max(seq) FROM {ops})").await;
    eventually(async || (!expired.exists()).then_some(())).await;
    assert!(kept.exists() && foreign.exists());
}

#[tokio::test]
async fn by_default_folders_are_beside_the_file_or_go_with_a_store_in_memory() {
    let db = Backend::sqlite();
    let (id, folder) = folder_of(&node(db.node(), teller()).await).await;
    let beside = db.path().canonicalize().unwrap().with_file_name("forrst.db-state");
    assert_eq!(folder, beside.join(id.as_str()));

    let service = node(db.node().store(Store::memory()), teller()).await;
    let (_, folder) = folder_of(&service).await;
    assert!(folder.exists());
    drop(service);
    eventually(async || (!folder.exists()).then_some(())).await;
}
