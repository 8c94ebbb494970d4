//! The job of `examples/import`, in each of its languages.

use std::fs;

use forrst_client::{Client, Record};
use forrst_core::Status;
use forrst_testkit::manual::checkout;
use futures_util::{StreamExt, TryStreamExt, stream};
use nix::{sys::stat::Mode, unistd::mkfifo};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Language, copy, processes, serve, waits_at};
use crate::support::{Server, eventually, fails, soon};

const TOTALS: &str = "order,quantity,cents,total\n1001,2,450,900\n1002,1,12000,12000\n\
                      1003,12,99,1188\n1004,3,1500,4500\n1005,5,240,1200\n1006,1,75,75\n";

struct Job {
    folder: TempDir,
    server: Server,
    nodes: usize,
}

impl Job {
    async fn new(language: Language) -> Option<Self> {
        language.is_installed().then_some(())?;
        let (folder, example) = (TempDir::new().unwrap(), checkout().join("examples/import"));
        copy(&example, folder.path());
        copy(&example.join(language.name()), folder.path());
        language.install(folder.path());
        let tokens = "clerk-token clerk\nmanager-token manager\nother-token other\n";
        fs::write(folder.path().join("tokens.txt"), tokens).unwrap();
        fs::create_dir(folder.path().join("audit")).unwrap();
        Some(Self { server: Self::node(&folder, 0).await, folder, nodes: 1 })
    }

    async fn node(folder: &TempDir, number: usize) -> Server {
        let state = format!("state-{number}");
        Server::spawn(&mut serve(folder.path(), &["--state-dir", &state, "--lease", "3s"])).await
    }

    /// Kills the node, and starts another that has nothing of its state.
    async fn replace_node(&mut self, meanwhile: impl FnOnce()) {
        self.server.process.kill().await.unwrap();
        eventually(async || processes(self.folder.path()) == 0).await;
        fs::remove_dir_all(self.folder.path().join(format!("state-{}", self.nodes - 1))).unwrap();
        meanwhile();
        self.server = Self::node(&self.folder, self.nodes).await;
        self.nodes += 1;
    }

    fn clerk(&self) -> Client {
        Client::builder(self.server.url()).bearer_token("clerk-token").build().unwrap()
    }

    async fn as_caller(&self, caller: &str, words: &[&str]) -> String {
        self.server.text(&[words, &["--token", &format!("{caller}-token")]].concat()).await
    }

    async fn start(&self) -> String {
        self.as_caller("clerk", &["call", "orders.import", r#"{"file": "orders.csv"}"#, "--detach"])
            .await
    }

    async fn reaches(&self, id: &str, wanted: impl Fn(&Record) -> bool) -> Record {
        let mut found = self.clerk().attach_raw(id).updates().try_filter(|it| {
            assert!(wanted(it) || !it.status.is_final(), "it ended first: {it:?}");
            std::future::ready(wanted(it))
        });
        soon(found.try_next()).await.unwrap().unwrap()
    }

    fn outbox(&self) -> Vec<String> {
        let files = self.folder.path().join("outbox").read_dir().unwrap();
        files.map(|it| it.unwrap().file_name().into_string().unwrap()).collect()
    }
}

/// Each stage first appends to a file. While that is a pipe with no reader, the stage is held there.
async fn survives_a_kill_at_every_stage(language: Language) {
    let Some(mut job) = Job::new(language).await else { return };
    let audit = job.folder.path().join("audit");
    for stage in ["split", "part-1", "merge", "deliver"] {
        mkfifo(&audit.join(stage), Mode::S_IRWXU).unwrap();
    }
    let id = job.start().await;
    let runs = |step: &'static str| {
        move |it: &Record| {
            it.steps.iter().any(|it| it.name == step && it.status == Status::Processing)
        }
    };
    let open = |stage: &str| fs::remove_file(audit.join(stage)).unwrap();

    job.reaches(&id, runs("split")).await;
    job.replace_node(|| open("split")).await;
    job.reaches(&id, |it| waits_at(it, "parts")).await;
    let completed = ["list", "--parent", &id, "--status", "completed"];
    eventually(async || job.as_caller("clerk", &completed).await.lines().count() == 2).await;
    job.replace_node(|| open("part-1")).await;
    job.reaches(&id, runs("merge")).await;
    job.replace_node(|| open("merge")).await;
    job.reaches(&id, |it| waits_at(it, "approval")).await;
    job.replace_node(|| ()).await;
    job.as_caller("manager", &["send", &id, "verdict", "true"]).await;
    job.reaches(&id, runs("deliver")).await;
    job.replace_node(|| open("deliver")).await;

    let result: Value = job.as_caller("clerk", &["wait", &id]).await.parse().unwrap();
    assert_eq!(result, json!({"delivered": format!("outbox/{id}.csv")}));
    assert_eq!(job.outbox(), [format!("{id}.csv")]);
    assert_eq!(
        fs::read_to_string(job.folder.path().join(format!("outbox/{id}.csv"))).unwrap(),
        TOTALS
    );
    for stage in ["split", "part-0", "part-1", "part-2", "merge", "deliver"] {
        assert_eq!(fs::read_to_string(audit.join(stage)).unwrap(), format!("{id}\n"), "{stage}");
    }
}

async fn is_undone_when_the_manager_alone_rejects_it(language: Language) {
    let Some(job) = Job::new(language).await else { return };
    let id = job.start().await;
    job.reaches(&id, |it| waits_at(it, "approval")).await;
    let refused = async |words: &[&str], token, cause| {
        fails(1, job.server.command(words).args(["--token", token]), cause).await
    };
    refused(&["send", &id, "verdict", "true"], "clerk-token", "FORBIDDEN").await;
    refused(&["send", &id, "verdict", "true"], "other-token", "NOT_FOUND").await;
    assert_eq!(job.outbox(), [format!("{id}.reserved")]);

    job.as_caller("manager", &["send", &id, "verdict", "false"]).await;
    refused(&["wait", &id], "clerk-token", "REJECTED").await;
    eventually(async || job.outbox().is_empty()).await;
}

macro_rules! in_each_language {
    ($($module:ident: $language:ident),*) => {$(
        mod $module {
            #[tokio::test]
            async fn survives_a_kill_at_every_stage() {
                super::survives_a_kill_at_every_stage(super::Language::$language).await;
            }

            #[tokio::test]
            async fn is_undone_when_the_manager_alone_rejects_it() {
                super::is_undone_when_the_manager_alone_rejects_it(super::Language::$language).await;
            }
        }
    )*};
}

in_each_language!(shell: Shell, python: Python, typescript: TypeScript);

/// One order each, so that each has one child.
#[tokio::test]
async fn a_thousand_wait_for_their_approval_with_no_process_alive() {
    let Some(mut job) = Job::new(Language::Shell).await else { return };
    fs::write(job.folder.path().join("one.csv"), "order,quantity,cents\n1,2,3\n").unwrap();
    job.server.terminate().await;
    job.server = Server::spawn(&mut serve(job.folder.path(), &["--workers", "8"])).await;
    let client = job.clerk();
    let start = async |_| {
        let call = forrst_client::Invocation::new(
            "orders.import",
            None,
            json!({"file": "one.csv"}).into(),
        );
        client.start_raw(call).await.unwrap().id().as_str().to_owned()
    };
    let ids: Vec<String> = stream::iter(0..1000).map(start).buffered(16).collect().await;
    for id in &ids {
        // A child is behind all the parents in the queue, so the first takes longer than `soon` allows.
        let mut updates = client.attach_raw(&**id).updates();
        while !waits_at(&updates.try_next().await.unwrap().expect("it ended first"), "approval") {}
    }
    eventually(async || processes(job.folder.path()) == 0).await;

    job.as_caller("manager", &["send", &ids[500], "verdict", "true"]).await;
    job.as_caller("clerk", &["wait", &ids[500]]).await;
    assert_eq!(
        fs::read_to_string(job.folder.path().join("audit/merge")).unwrap().lines().count(),
        1000
    );
}
