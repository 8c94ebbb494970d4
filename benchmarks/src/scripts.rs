//! What a shell script pays for a step, beside a bare start of the same program.

use std::{fs, path::Path, process::Stdio};

use forrst_client::{Client, Invocation, RawJson};
use tokio::{
    io::{AsyncBufReadExt, BufReader},
    process::Command,
};

use crate::{
    Fallible,
    table::{Table, Target::AtMost},
};

/// The programs of the steps: the least that can be started, the one that takes the step, and an interpreter.
const PROGRAMS: [&str; 3] = ["/bin/true", "forrst op --help", "python3 -S -c pass"];

/// It gives the nanoseconds of one bare start and of one step. The two take turns, 25 at a time.
const SCRIPT: &str = r#"set -eu
bare=0 step=0
for turn in $(seq 8); do
    began=$(date +%s%N)
    for _ in $(seq 25); do $1 >/dev/null; done
    between=$(date +%s%N)
    for number in $(seq 25); do forrst op step "$turn-$number" -- $1 >/dev/null; done
    bare=$((bare + between - began)) step=$((step + $(date +%s%N) - between))
done
forrst op result "[$((bare / 200)), $((step / 200))]"
"#;

const CONFIG: &str = r#"listen = "127.0.0.1:0"
[commands.steps]
run = ["sh", "steps.sh", "{program}"]
arguments.program = { type = "string" }
env.PATH = "/usr/bin:/bin"
workflow = true
"#;

fn names(program: &str) -> [String; 2] {
    [format!("A bare start of `{program}`"), format!("A step of `{program}`")]
}

pub fn targets(table: &mut Table) {
    for [bare, step] in PROGRAMS.map(names) {
        table.target(&step, &[&bare], AtMost(3.0));
    }
}

pub async fn round(table: &mut Table, target: &Path) -> Fallible<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("steps.sh"), SCRIPT)?;
    fs::write(folder.path().join("forrst.toml"), CONFIG)?;
    let mut serve = Command::new(target.join("release/forrst").canonicalize()?);
    serve.args(["serve", "--config", "forrst.toml"]).current_dir(&folder).env("RUST_LOG", "warn");
    let mut server = serve.stdout(Stdio::piped()).kill_on_drop(true).spawn()?;
    let mut lines = BufReader::new(server.stdout.take().ok_or("no output")?).lines();
    let line = lines.next_line().await?.ok_or("the server did not start")?;
    let client = Client::new(format!("{}/forrst", line.trim_start_matches("listening on ")))?;
    for program in PROGRAMS {
        let arguments = RawJson::from(serde_json::json!({"program": program}));
        let times = client.call_raw(Invocation::new("steps", None, arguments)).await?;
        for (name, nanos) in names(program).iter().zip(times.parse::<[f64; 2]>()?) {
            table.add(name, "ms", nanos / 1e6);
        }
    }
    Ok(server.kill().await?)
}
