//! The module `op` of Python and of TypeScript, against a real attempt.

use std::fs;

use serde_json::json;
use tempfile::TempDir;

use super::{Language, Site};
use crate::support::eventually;

const PYTHON: &str = r#"
import os, time
from concurrent.futures import ThreadPoolExecutor
from forrst import op

def note(text):
    with open("effects", "a") as file:
        print(text, file=file)

def held():
    note("held")
    while not os.path.exists("go"):
        time.sleep(0.02)
    return (1, 2**64 + 1)

def broken():
    note("tried")
    raise KeyError("broken")

def main(case):
    if case == "child":
        op.call("child", "fail")
    if case == "nested":
        op.step("outer", op.sleep, "inner", 1)
    if case == "value":
        op.step("set", set)
    try:
        with ThreadPoolExecutor() as pool:
            waiting = pool.submit(op.wait_for, "answer", "go")
            pair = op.step("held", held)
            body = waiting.result().body
    except BaseException:
        note("caught")
        raise
    finally:
        note("finally")
    try:
        op.step_with("broken", op.Retry(2, backoff=0), broken)
    except op.Error as error:
        op.artifact("error.txt", error.code.encode())
    ends = op.map("both", "echo", [{"n": 1}, {"n": 2}])
    saved = op.fetch(op.info().id, "error.txt").decode()
    return [str(pair[1]), body, saved, [it.result()["n"] for it in ends]]

op.run(main)
"#;

const TYPESCRIPT: &str = r#"
import { appendFileSync, existsSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import * as op from "forrst/op";

const note = (text: string) => appendFileSync("effects", `${text}\n`);

async function held() {
  note("held");
  while (!existsSync("go")) await setTimeout(20);
  return [1, 2n ** 64n + 1n];
}

await op.run(async (given: { case: string }) => {
  if (given.case === "child") await op.call("child", "fail");
  if (given.case === "nested") await op.step("outer", () => op.sleep("inner", 1));
  if (given.case === "value") await op.step("set", () => new Set());
  void op.sleep("never awaited", 86_400_000);
  let both;
  try {
    both = await Promise.all([op.waitFor("answer", "go"), op.step("held", held)]);
  } catch (error) {
    note("caught");
    throw error;
  } finally {
    note("finally");
  }
  const broken = () => {
    note("tried");
    throw new Error("broken");
  };
  await op.step("broken", broken, { attempts: 2, backoff: 0 }).catch((error) => op.artifact("error.txt", Buffer.from(error.code)));
  const ends = await op.map<{ n: number }>("both", "echo", [{ n: 1 }, { n: 2 }]);
  const saved = String(await op.fetch(op.info().id, "error.txt"));
  return [String(both[1][1]), both[0].body, saved, ends.map((it) => it.result().n)];
});
"#;

async fn a_wait_in_a_try_block_beside_a_step_suspends(
    language: Language,
    run: [&str; 2],
    text: &str,
) {
    if !language.is_installed() {
        return;
    }
    let folder = TempDir::new().unwrap();
    language.install(folder.path());
    fs::write(folder.path().join(run[1]), text).unwrap();
    let site =
        Site::of(folder, &format!("{run:?}"), "arguments.case = { default = '' }", &[]).await;
    let id = site.start().await;
    eventually(async || site.read("effects") == "held\n").await;
    fs::write(site.file("go"), "").unwrap();
    site.suspended(&id, "answer").await;
    assert_eq!(site.read("effects"), "held\n");
    site.server.text(&["send", &id, "go", r#"{"é": "\n"}"#]).await;
    assert_eq!(
        site.result(&id).await,
        json!(["18446744073709551617", {"é": "\n"}, "COMMAND_FAILED", [1, 2]])
    );
    assert_eq!(site.read("effects").replace("finally\n", ""), "held\ntried\ntried\n");

    for (case, cause) in [
        ("child", "\"false\" exited with code 1"),
        ("nested", "cannot wait inside"),
        ("value", "not JSON"),
    ] {
        let id = site
            .server
            .text(&["call", "main", &json!({"case": case}).to_string(), "--detach"])
            .await;
        let (error, attempts) = site.failure(&id).await;
        assert!(error.contains(cause) && attempts == 1, "{case}: {error}, attempt {attempts}");
    }
}

#[tokio::test]
async fn python_suspends_with_no_handler_run() {
    a_wait_in_a_try_block_beside_a_step_suspends(Language::Python, ["python3", "main.py"], PYTHON)
        .await;
}

#[tokio::test]
async fn typescript_suspends_with_no_handler_run() {
    a_wait_in_a_try_block_beside_a_step_suspends(
        Language::TypeScript,
        ["node", "main.ts"],
        TYPESCRIPT,
    )
    .await;
}
