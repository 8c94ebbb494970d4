//! The JSON-RPC binding, judged by tools from npm. `.ci/run` installs them.

use std::{ffi::OsStr, io::ErrorKind, path::Path, sync::Arc};

use forrst_server::{Call, Function, Operation, Service};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::{process::Command, sync::Semaphore};

use crate::{
    description::{Site, catalogue},
    support::{Backend, on_each_store, soon},
};

on_each_store!(
    the_openrpc_document_fits_the_official_meta_schema,
    an_outside_client_calls_starts_polls_and_subscribes,
);

const META_SCHEMA: &str = include_str!("../outside/meta-schema.mjs");
const CLIENT: &str = include_str!("../outside/client.mjs");

const SUBTRACT: Function<Subtract, i64> = Function::new("math.subtract", "1.0.0");
const BAKE: Function<Bake, String> = Function::new("oven.bake", "1.0.0");
const OPEN: Function<(), ()> = Function::new("oven.open", "1.0.0");

#[derive(Deserialize, JsonSchema)]
struct Subtract {
    from: i64,
    take: i64,
}

#[derive(Deserialize, JsonSchema)]
struct Bake {
    loaves: u32,
}

/// The JSON that `script` prints, or none if Node.js or the packages are missing.
async fn node(script: &str, input: impl AsRef<OsStr>) -> Option<Value> {
    const NEED: &str = "Node.js and the npm packages that .ci/run installs";
    let packages = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("node");
    if !packages.join("node_modules/@open-rpc").exists() {
        return forrst_testkit::not_run(NEED);
    }
    // A script that is given as text finds its imports from the working directory.
    let mut node = Command::new("node");
    node.args(["--input-type=module", "--eval", script]).current_dir(packages);
    let output = match soon(node.env("INPUT", input).kill_on_drop(true).output()).await {
        Err(error) if error.kind() == ErrorKind::NotFound => return forrst_testkit::not_run(NEED),
        output => output.unwrap(),
    };
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(serde_json::from_slice(&output.stdout).unwrap())
}

async fn the_openrpc_document_fits_the_official_meta_schema(backend: Backend) {
    let site = Site::serve(catalogue().store(backend.store())).await;
    let mut document = site.rpc("rpc.discover", json!([])).await;
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, document.to_string()).unwrap();
    let Some(errors) = node(META_SCHEMA, file.path()).await else { return };
    assert_eq!(errors, json!([]));

    // The check reaches into the schemas.
    document["methods"][0]["result"]["schema"] = json!({"type": "text"});
    std::fs::write(&file, document.to_string()).unwrap();
    let errors = node(META_SCHEMA, file.path()).await.unwrap();
    assert!(errors.to_string().contains("/methods/0/result/schema/type"), "{errors}");
}

async fn an_outside_client_calls_starts_polls_and_subscribes(backend: Backend) {
    type Door = Arc<Semaphore>;
    let builder = Service::builder("bakery")
        .store(backend.store())
        .state(Door::new(Semaphore::new(0)))
        .function(SUBTRACT, |_, it: Subtract| async move { Ok(it.from - it.take) })
        .function(OPEN, |call: Call<Door>, ()| async move {
            call.state().add_permits(1);
            Ok(())
        })
        .operation(BAKE, |op: Operation<Door>, it: Bake| async move {
            op.state().acquire().await.unwrap().forget();
            Ok(format!("{} loaves", it.loaves))
        });
    let site = Site::serve(builder).await;
    let followed =
        json!({"addressed": true, "first": "snapshot", "last": "completed", "result": "4 loaves"});
    for (scheme, followed) in [("http", Value::Null), ("ws", followed)] {
        let url = format!("{scheme}://{}/jsonrpc", site.address);
        let Some(seen) = node(CLIENT, url).await else { return };
        let expected = json!({
            "byName": 7,
            "byPosition": 7,
            "enveloped": {"result": 7},
            "refused": [-32602, "INVALID_ARGUMENTS"],
            "discovered": "bakery",
            "polled": {"endedEarly": false, "status": "completed", "result": "3 loaves"},
            "followed": followed,
        });
        assert_eq!(seen, expected, "over {scheme}");
    }
}
