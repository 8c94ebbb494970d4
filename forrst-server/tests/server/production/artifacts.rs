//! The files that operations make.

use serde_json::json;
use sha2::{Digest, Sha256};

use super::*;
use crate::support::{Backend, on_each_store, soon};

on_each_store!(
    a_file_is_served_by_another_node_whole_or_in_ranges_under_its_name,
    a_file_is_stored_once_through_a_replay_and_a_retry_and_outlives_its_first_operation,
    a_draft_that_is_written_again_does_not_replace_what_a_later_step_has_stored,
    a_retry_that_copies_no_step_has_no_file_of_the_failed_run,
    a_file_past_a_limit_or_with_a_wrong_name_fails_and_leaves_nothing,
    a_parent_reads_its_childs_file_and_no_other_callers,
);

fn content(size: usize) -> Vec<u8> {
    (0..251).cycle().take(size).collect()
}

async fn stored(db: &Backend, files: i64, chunks: i64) {
    let counts = async || {
        [
            db.number("SELECT count(*) FROM {files}").await,
            db.number("SELECT count(*) FROM {chunks}").await,
        ]
    };
    eventually(async || (counts().await == [files, chunks]).then_some(())).await;
}

async fn a_file_is_served_by_another_node_whole_or_in_ranges_under_its_name(db: Backend) {
    const NAMES: [&str; 3] = ["März #1 50%.csv", "a\"; b?.html", "報告.csv"];
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let mut writer = op.artifact_writer("data").await?;
        writer.media_type("text/x-data; charset=utf-8")?;
        writer.write(&content(600_000)[..100]).await?;
        writer.copy_from(&content(600_000)[100..]).await?;
        writer.finish().await?;
        op.artifact("empty", "").await?;
        for name in NAMES {
            op.artifact(name, "first").await?;
            op.artifact(name, name).await?;
        }
        Ok(Value::Null)
    }
    let worker =
        serve(db.node().public_url("https://example.com/jobs/"), &Seen::default(), flow).await;
    let id = begin(&worker).await;
    let artifacts = ended(&worker, &id, Status::Completed).await.artifacts;
    let (whole, site) = (content(600_000), Site::of(&db.node().start().await.unwrap()).await);
    let (data, sha256) = (
        artifacts.iter().find(|it| it.name == "data").unwrap(),
        hex::encode(Sha256::digest(&whole)),
    );
    let url = format!("https://example.com/jobs/forrst/operations/{id}/artifacts/data");
    assert_eq!(
        json!(data),
        json!({"name": "data", "size": 600_000, "media_type": "text/x-data; charset=utf-8", "sha256": sha256, "url": url})
    );

    let (etag, get) = (format!("\"{sha256}\""), || site.get(&id, "/artifacts/data"));
    for (headers, status, part) in [
        (vec![], 200, 0..600_000),
        (vec![("range", "bytes=262100-524400")], 206, 262_100..524_401),
        (vec![("range", "bytes=-10"), ("if-range", &*etag)], 206, 599_990..600_000),
        (vec![("range", "bytes=-10"), ("if-range", "\"older\"")], 200, 0..600_000),
        (vec![("range", "bytes=600000-")], 416, 0..0),
        (vec![("if-none-match", &*etag)], 304, 0..0),
    ] {
        let response = headers
            .iter()
            .fold(get(), |it, (name, value)| it.header(*name, *value))
            .send()
            .await
            .unwrap();
        assert_eq!(
            (response.status().as_u16(), &response.headers()["etag"]),
            (status, &etag.parse().unwrap()),
            "{headers:?}"
        );
        assert!(response.bytes().await.unwrap() == whole[part], "{headers:?}");
    }
    assert!(
        site.get(&id, "/artifacts/empty")
            .send()
            .await
            .unwrap()
            .error_for_status()
            .unwrap()
            .bytes()
            .await
            .unwrap()
            .is_empty()
    );
    assert_eq!(site.get(&id, "/artifacts/none%00").send().await.unwrap().status(), 404);
    for artifact in artifacts.iter().filter(|it| NAMES.contains(&&*it.name)) {
        let response =
            site.get(&id, artifact.url.split_once(id.as_str()).unwrap().1).send().await.unwrap();
        let (kind, encoded) = response.headers()["content-disposition"]
            .to_str()
            .unwrap()
            .split_once("filename*=UTF-8''")
            .unwrap();
        assert!(kind.starts_with("attachment; ") && kind.matches('"').count() == 2, "{kind}");
        assert_eq!(
            percent_encoding::percent_decode_str(encoded).decode_utf8().unwrap(),
            artifact.name
        );
        assert_eq!(
            response.headers()["content-type"],
            if artifact.name.ends_with("csv") { "text/csv" } else { "text/html" }
        );
        assert_eq!(response.text().await.unwrap(), artifact.name);
    }
    assert_eq!(artifacts.len(), 5);
    stored(&db, 4, 6).await;
}

async fn a_file_is_stored_once_through_a_replay_and_a_retry_and_outlives_its_first_operation(
    db: Backend,
) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.step("write", || op.artifact("in a step", content(300_000))).await?;
        op.state().note("run");
        op.artifact("outside", op.state().count("run").to_string()).await?;
        let note = op.wait_for(format!("end of {}", op.id()), NOTE).await?;
        if note.body == 0 { Ok(Value::Null) } else { Err(Error::new("TOLD", "told to fail")) }
    }
    let mut limits = forrst_server::Limits::default();
    (limits.artifact_bytes, limits.artifacts) = (300_001, 2);
    let service = serve(db.node().limits(limits), &Seen::default(), flow).await;
    let read =
        async |id, name| service.read_artifact(id, name).await.unwrap().bytes().await.unwrap();
    let first = begin(&service).await;
    record_that(&service, &first, |it| it.waiting.is_some()).await;
    service.send(&first, NOTE, &1).await.unwrap();
    assert_eq!(
        (failure(&service, &first).await, read(&first, "outside").await),
        ("told to fail".into(), b"1".into())
    );

    let retry = soon(service.retry(&first)).await.unwrap().operation_id;
    record_that(&service, &retry, |it| it.waiting.is_some()).await;
    stored(&db, 3, 4).await;
    service.delete(&first).await.unwrap();
    stored(&db, 2, 3).await;
    assert!(
        read(&retry, "in a step").await == content(300_000)
            && read(&retry, "outside").await == b"3"
    );
    service.cancel(&retry).await.unwrap();
    service.delete(&retry).await.unwrap();
    stored(&db, 0, 0).await;
}

async fn a_draft_that_is_written_again_does_not_replace_what_a_later_step_has_stored(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.artifact("report", "draft").await?;
        op.step("finish", || op.artifact("report", "final")).await?;
        op.state().note("run");
        match op.state().count("run") {
            1 => Err(Error::new("BUSY", "try again").retryable()),
            2 => Err(Error::new("BAD", "given up").permanent()),
            _ => Ok(Value::Null),
        }
    }
    let service = serve(db.node(), &Seen::default(), flow).await;
    let first = begin(&service).await;
    assert_eq!(failure(&service, &first).await, "given up");
    let retry = soon(service.retry(&first)).await.unwrap().operation_id;
    result(&service, &retry).await;
    for id in [first, retry] {
        let file = service.read_artifact(&id, "report").await.unwrap();
        assert_eq!(file.bytes().await.unwrap(), b"final");
    }
}

async fn a_retry_that_copies_no_step_has_no_file_of_the_failed_run(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        op.artifact(op.id().as_str(), "half").await?;
        Err(Error::new("BAD", "bad").permanent())
    }
    let service = serve(db.node(), &Seen::default(), flow).await;
    let first = begin(&service).await;
    failure(&service, &first).await;
    let retry = soon(service.retry(&first)).await.unwrap().operation_id;
    let files = soon(service.wait(&retry)).await.unwrap().artifacts;
    assert_eq!(Vec::from_iter(files.iter().map(|it| &*it.name)), [retry.as_str()]);
}

async fn a_file_past_a_limit_or_with_a_wrong_name_fails_and_leaves_nothing(db: Backend) {
    async fn flow(op: Op, _: Value) -> Result<Value, Error> {
        let mut said = Vec::new();
        let mut note =
            |result: Result<(), Error>| said.push(result.unwrap_err().object().message.clone());
        for name in ["a/b.csv", "a\\b", "..", "", " a", "a\nb"] {
            note(op.artifact(name, "x").await);
        }
        let mut writer = op.artifact_writer("large").await?;
        note(writer.media_type("text/csv\r\nx: y"));
        writer.write(content(600_000)).await?;
        note(writer.write(content(600_000)).await);
        note(writer.finish().await);
        op.artifact_writer("dropped").await?.write(content(600_000)).await?;
        op.artifact("one", "1").await?;
        note(op.artifact("two", "2").await);
        Ok(json!(said))
    }
    let mut limits = forrst_server::Limits::default();
    (limits.artifact_bytes, limits.artifacts) = (1_000_000, 1);
    let service = serve(db.node().limits(limits), &Seen::default(), flow).await;
    let id = begin(&service).await;
    let said = result(&service, &id).await;
    let expected = ["no slash"; 6].into_iter().chain([
        "media type",
        "limit of 1000000 bytes",
        "earlier write",
        "limit of 1 artifacts",
    ]);
    expected
        .enumerate()
        .for_each(|(at, part)| assert!(said[at].as_str().unwrap().contains(part), "{said}"));
    assert_eq!(service.status(&id).await.unwrap().artifacts.len(), 1);
    stored(&db, 1, 1).await;
}

async fn a_parent_reads_its_childs_file_and_no_other_callers(db: Backend) {
    async fn flow(op: Op, arguments: Value) -> Result<Value, Error> {
        let id = match arguments["read"].as_str() {
            None => return op.artifact("part", "made").await.map(|()| json!(op.id())),
            Some("child") => op.call("child", FLOW, &json!({})).await?.as_str().unwrap().into(),
            Some(other) => other.into(),
        };
        Ok(json!(String::from_utf8(op.read_artifact(&id, "part").await?.bytes().await?)?))
    }
    let service = serve(db.node(), &Seen::default(), flow).await;
    let [ann, bob] = ["a/ann", "a/bob"].map(|it| service.acting_as(caller(it)));
    assert_eq!(soon(ann.call(FLOW, &json!({"read": "child"}))).await.unwrap(), "made");
    let anns = soon(ann.call(FLOW, &json!({}))).await.unwrap();
    assert_eq!(
        soon(bob.call(FLOW, &json!({"read": anns}))).await.unwrap_err().code,
        "ASYNC_OPERATION_NOT_FOUND"
    );
}

#[cfg(unix)]
mod processes {
    use super::*;
    use crate::support::{process::Program, request};

    on_each_store!(
        a_kill_in_mid_write_leaves_nothing_visible_and_in_time_nothing_stored,
        a_command_uploads_its_files
    );

    async fn a_kill_in_mid_write_leaves_nothing_visible_and_in_time_nothing_stored(db: Backend) {
        async fn flow(op: Op, _: Value) -> Result<Value, Error> {
            let mut writer = op.artifact_writer("data").await?;
            writer.write(content(2_000_000)).await?;
            if op.attempt() == 1 {
                std::future::pending::<()>().await;
            }
            writer.finish().await.map(|()| Value::Null)
        }
        let node = || with_flow(db.node().lease(SECOND), &Seen::default(), Policy::new(), flow);
        let mut process = Program::new(&db, node).await.spawn().await;
        let id =
            process.send(&request(FLOW.name(), json!({})).preferring_async()).await.operation_id();
        stored(&db, 1, 7).await;
        // A writer that is alive keeps its chunks, however long it takes.
        let front = node().workers(0).start().await.unwrap();
        db.commit("UPDATE {files} SET due_at = 0").await;
        eventually(async || (db.number("SELECT due_at FROM {files}").await > 0).then_some(()))
            .await;
        stored(&db, 1, 7).await;

        process.kill().await;
        assert_eq!(front.read_artifact(&id, "data").await.unwrap_err().code, "NOT_FOUND");
        stored(&db, 0, 0).await;
        assert_eq!(front.status(&id).await.unwrap().artifacts, []);
        assert_eq!(
            ended(&node().start().await.unwrap(), &id, Status::Completed).await.artifacts.len(),
            1
        );
        assert!(
            front.read_artifact(&id, "data").await.unwrap().bytes().await.unwrap()
                == content(2_000_000)
        );
    }

    async fn a_command_uploads_its_files(db: Backend) {
        let script =
            r#"cd "$FORRST_STATE_DIR"; echo made > out.txt; ln -s /etc/hostname link; exit "$0""#;
        let command = |name, code| {
            forrst_server::Command::new(name, ["sh", "-c", script, code])
                .upload("Report 1.txt", "out.txt")
                .upload("outside", "link")
        };
        let service = db
            .node()
            .command(command("test.good", "0"))
            .command(command("test.bad", "1"))
            .start()
            .await
            .unwrap();
        for (name, status) in [("test.good", Status::Completed), ("test.bad", Status::Failed)] {
            let id =
                request(name, json!({})).preferring_async().send(&service).await.operation_id();
            assert_eq!(ended(&service, &id, status).await.artifacts.len(), 1);
            assert_eq!(
                service.read_artifact(&id, "Report 1.txt").await.unwrap().bytes().await.unwrap(),
                b"made\n"
            );
        }
        assert_eq!(
            command("test.odd", "0").upload("a/b", "x").check().unwrap_err().member(),
            "uploads.a/b"
        );
    }
}
