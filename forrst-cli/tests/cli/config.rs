//! The config file of `forrst serve`.

use std::{fs, os::unix::fs::PermissionsExt, path::PathBuf};

use serde_json::json;
use tempfile::TempDir;

use crate::support::{Server, WORK, fails, forrst, serve};

/// Braces and a space, which must not be taken for a placeholder or for two words.
const FOLDER: &str = "my {app}";
const CONFIG: [&str; 2] = ["--config", "my {app}/forrst.toml"];
const SECRET: &str = "s3cret";

/// A folder to run in, and below it the folder of the config file.
fn configured(text: impl AsRef<[u8]>) -> (TempDir, PathBuf) {
    let folder = TempDir::new().unwrap();
    let home = folder.path().canonicalize().unwrap().join(FOLDER);
    fs::create_dir_all(home.join("below")).unwrap();
    fs::write(home.join("forrst.toml"), text).unwrap();
    (folder, home)
}

async fn stdout(server: &Server, function: &str, arguments: &str) -> String {
    let result = server.json(&["call", function, arguments]).await;
    result["stdout"].as_str().unwrap().trim_end().to_owned()
}

#[tokio::test]
async fn the_file_holds_flags_and_its_paths_start_at_its_folder() {
    let (folder, home) = configured(
        r#"
        listen = "127.0.0.1:0"
        store = "jobs.db"
        state-dir = "state"
        test_service = true
        [commands.here]
        run = ["./where.sh", "{state_dir}"]
        [commands.below]
        run = ["./where.sh"]
        working-dir = "below"
        "#,
    );
    // Written by a child: an open file that a parallel test forks with could not be executed.
    let script = r#"printf '#!/bin/sh\npwd -P\necho "$1"\n' > where.sh"#;
    let mut write = std::process::Command::new("sh");
    assert!(write.args(["-c", script]).current_dir(&home).status().unwrap().success());
    fs::set_permissions(home.join("where.sh"), fs::Permissions::from_mode(0o755)).unwrap();

    let server = Server::spawn(forrst(["serve"]).args(CONFIG).current_dir(&folder)).await;
    assert!(!server.address.ends_with(":8080"));
    assert_eq!(server.json(&["call", WORK, r#"{"output": 7}"#]).await, 7);
    let here = stdout(&server, "here", "{}").await;
    assert!(here.starts_with(&format!("{0}\n{0}/state/", home.display())), "{here}");
    assert_eq!(PathBuf::from(stdout(&server, "below", "{}").await), home.join("below"));
    assert!(home.join("jobs.db").is_file());
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[tokio::test]
async fn a_flag_wins_over_the_file() {
    let (folder, home) = configured(
        r#"
        listen = "127.0.0.1:1"
        store = "postgres://127.0.0.1:1/none"
        schema = "jobs"
        store_connections = 2
        workers = 0
        state_dir = "unused"
        tokens = "tokens"
        commands.state.run = ["echo", "{state_dir}"]
        "#,
    );
    fs::write(home.join("tokens"), "t-a a").unwrap();
    let flags = ["--store", "flag.db", "--workers", "1", "--state-dir", "used", "--grace", "1s"];
    let server = Server::start(&folder, &[&CONFIG[..], &flags].concat()).await;
    assert!(!server.address.ends_with(":1"));
    fails(1, &mut server.command(&["call", "state"]), "UNAUTHORIZED").await;
    let result = server.json(&["call", "state", "--token", "t-a"]).await;
    assert!(result["stdout"].as_str().unwrap().contains("/used/"), "{result}");
    assert!(folder.path().join("flag.db").is_file());
}

#[tokio::test]
async fn each_key_of_a_command_reaches_it() {
    let (folder, _) = configured(
        r#"
        [commands."text.echo"]
        description = "Says it all"
        version = "2.1.0"
        run = ["sh", "-c", 'echo "$1 $2 $SET $PASSED $HIDDEN" | tee "$3/out"', "sh", "{word}", "{n}", "{state_dir}"]
        arguments.word = { type = "string", pattern = '^[\w-]+$' }
        arguments.n = { type = "number", default = 1.5 }
        allow_leading_dash = ["word"]
        artifacts = { copy = "out" }
        env = { SET = "set" }
        pass_env = ["PASSED"]
        concurrency = 1
        retention = "1h"
        max_queue_time = "1h"

        [commands.slow]
        run = ["sleep", "600"]
        timeout = "100ms"
        "#,
    );
    let mut command = serve(&folder, &CONFIG);
    let server = Server::spawn(command.env("PASSED", "passed").env("HIDDEN", "hidden")).await;
    let call = ["call", "text.echo", r#"{"word": "-x"}"#, "--function-version", "2.1.0"];
    let result = server.json(&call).await;
    assert_eq!(result["stdout"].as_str().unwrap().trim_end(), "-x 1.5 set passed");
    assert!(result["artifacts"].to_string().contains("copy"), "{result}");
    for arguments in [json!({}), json!({"word": "a b"})] {
        let mut command = server.command(&["call", "text.echo", &arguments.to_string()]);
        fails(1, &mut command, "word").await;
    }
    assert!(server.text(&["describe", "text.echo"]).await.contains("Says it all"));
    fails(1, &mut server.command(&["call", "slow"]), "DEADLINE_EXCEEDED").await;
}

#[tokio::test]
async fn a_file_saved_on_windows_reads_like_a_clean_one() {
    let text = "[commands.two]\nrun = ['sh', '-c', '''\necho é\necho b\n''']\n";
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let little = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
    let big = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_be_bytes));
    for bytes in [marked.into_bytes(), little, big] {
        let (folder, _) = configured(bytes);
        let server = Server::start(&folder, &CONFIG).await;
        assert_eq!(stdout(&server, "two", "{}").await, "é\nb");
    }
}

/// Asserts that the server refuses `text` for its last line, before it has made any file.
async fn refused(text: &str, cause: &str) {
    let (folder, home) = configured(format!("# A comment\r\n\n{text}\n"));
    let error = fails(1, &mut serve(&folder, &CONFIG), cause).await;
    let place = format!("{FOLDER}/forrst.toml:{}", text.lines().count() + 2);
    assert!(error.contains(&place) && !error.contains(SECRET), "{text}\n{error}");
    assert_eq!([folder.path(), &home].map(|it| it.read_dir().unwrap().count()), [1, 2], "{text}");
}

#[tokio::test]
async fn a_mistake_in_a_flag_is_reported_with_its_line() {
    for (text, cause) in [
        ("workers = = 4", "not valid TOML"),
        ("workers =\u{a0}4", "no-break"),
        ("workers\u{a0}= 4", "no-break"),
        ("lease = “30s”", "curly quotes"),
        ("workers = 1\nworkers = 2", "duplicate key"),
        ("wokers = 4", "wokers: unknown key; the keys here are listen, "),
        ("state-dir = 'a'\nstate_dir = 'b'", "also set at"),
        ("workers = '4'", "workers: expected a whole number, found a string"),
        ("workers = -1", "negative"),
        ("workers = 2_000_000", "at most 1,000,000"),
        ("lease = 15", "expected a duration"),
        ("grace = 'soon'", "positive duration"),
        ("lease = '1ms'", "at least 100ms"),
        ("listen = '127.0.0.1'", "HOST:PORT"),
        ("test-service = 'yes'", "true or false"),
        ("allow_origin = 'http://localhost'", "expected a list"),
        ("allow_origin = ['http://localhost',\n 'localhost']", "as a browser sends it"),
        ("callback_allow = ['127.0.0.1:port']", "callback_allow: "),
        ("store_connections = 4", "for a PostgreSQL store"),
        ("store = 'postgres://127.0.0.1:1/db'\nstore_connections = 0", "number of connections"),
        ("store = 'postgres://127.0.0.1:1/db'\nstore-listen-url = 'db'", "must have the form"),
    ] {
        refused(text, cause).await;
    }
}

#[tokio::test]
async fn a_mistake_in_a_command_is_reported_with_its_line() {
    for (text, cause) in [
        ("[commands.a]", "add the program"),
        ("[commands.a]\nrun = 'echo hello'", "expected a list"),
        ("[commands.a]\nrun = ['sleep',\n 5]", "expected a string"),
        ("[commands.a]\nrun = []", "commands.a.run: "),
        (
            "[commands.a]\nmessages = true\nrun = ['echo',\n '{nope}']",
            "no argument is named \"nope\"",
        ),
        ("[commands.a]\nrun = ['mysql',\n '-ps3cret}']", "an element has a lone }"),
        ("commands.media.thumbnail.run = ['true']", "name in quotes"),
        ("commands.'forrst.ping'.run = ['true']", "belong to the protocol"),
    ] {
        refused(text, cause).await;
    }
    for (line, cause) in [
        ("time_out = '1s'", "unknown key; the keys here are run, "),
        ("timeout = '10'", "commands.a.timeout: expected a positive duration"),
        ("version = 'one'", "commands.a.version: "),
        ("attempts = 0", "commands.a.attempts: "),
        ("concurrency = 0", "commands.a.concurrency: "),
        ("arguments.size = { type = 'text' }", "commands.a.arguments.size: "),
        ("arguments.size = { type = 'integer', default = 'x' }", "commands.a.arguments.size: "),
        ("arguments.state_dir = { type = 'string' }", "commands.a.arguments.state_dir: "),
        ("arguments.day = { default = 2024-01-01 }", "no dates"),
        ("arguments.size = { maximum = inf }", "finite"),
        ("allow_leading_dash = ['nope']", "commands.a.allow_leading_dash: "),
        ("artifacts.x = '../x'", "commands.a.artifacts.x: "),
        ("env.PORT = 80", "commands.a.env.PORT: expected a string"),
        ("working_dir = 'missing'", "is no folder"),
    ] {
        refused(&format!("[commands.a]\nrun = ['true']\narguments.ok = {{}}\n{line}"), cause).await;
    }
}

#[tokio::test]
async fn a_mistake_in_a_schedule_is_reported_with_its_line() {
    for (text, cause) in [
        ("schedules = 'nightly'", "expected a table"),
        ("[schedules.a]", "add the function"),
        ("schedules.a.function = 'conformance.work'", "add when it runs"),
        ("schedules.files.clean.function = 'f'", "a name with a dot needs quotes"),
    ] {
        refused(text, cause).await;
    }
    for (lines, cause) in [
        ("crno = '@daily'", "unknown key; the keys here are function, "),
        ("name = 'a'", "the heading gives the name"),
        ("workers = 2", "belongs above the first [heading]"),
        ("every = 10", "schedules.a.every: expected a duration"),
        ("every = '0s'", "positive duration"),
        ("cron = '@daily'\nevery = '1h'", "not both"),
        ("every = '1h'\nmissed = 'some'", "`latest`"),
        ("every = '1h'\noverlap = 'wait'", "`replace`"),
        ("every = '1h'\nversion = 'one'", "schedules.a.version: "),
        ("every = '1h'\narguments = '{}'", "schedules.a.arguments: expected a table"),
    ] {
        refused(&format!("[schedules.a]\nfunction = '{WORK}'\n{lines}"), cause).await;
    }
}

#[tokio::test]
async fn a_schedule_that_the_service_refuses_is_reported_with_its_line() {
    let table = |lines: &str| format!("[schedules.a]\nfunction = '{WORK}'\n{lines}");
    let url = format!("postgres://app:{SECRET}@127.0.0.1:1/db");
    for (text, cause) in [
        (table("every = '1ms'"), "3: schedules.a.every: expected from 10 milliseconds"),
        (table("cron = '0 0 30 2 *'"), "3: schedules.a.cron: "),
        (table(&format!("timezone = '{url}'\ncron = '@daily'")), "3: schedules.a.timezone: "),
        (table("every = '1h'\narguments = { steps = 1001 }"), "4: schedules.a.arguments: "),
        ("\nschedules.a = { function = 'no.such', every = '1h' }".into(), "2: schedules.a: "),
        (table("every = '1h'").replace(".a]", ".'']"), "1: schedules.\"\": name: "),
    ] {
        let (folder, _) = configured(text);
        let error = fails(1, &mut serve(&folder, &CONFIG), &format!("forrst.toml:{cause}")).await;
        assert!(!error.contains(SECRET), "{error}");
    }
}

#[tokio::test]
async fn no_mistake_shows_a_password() {
    let url = format!("postgres://app:{SECRET}@127.0.0.1:1/db");
    for line in [
        "store = URL",
        "store = 'URL",
        "store = ['URL']",
        "store = 'URL?nope=1'",
        "stor = 'URL'",
        "'URL' = 1",
        "workers = 'URL'",
        "lease = 'URL'",
        "listen = 'URL'",
        "tokens = 'URL'",
        "allow_origin = ['URL']",
        "callback_allow = ['URL']",
        "commands.a.run = ['psql', 'URL/{nope}']",
        "commands.a = { run = ['true'], env = 'URL' }",
        "schedules.a = { function = 'conformance.work', cron = 'URL', missed = 'URL' }",
    ] {
        refused(&line.replace("URL", &url), "error: ").await;
    }
}

#[tokio::test]
async fn a_file_that_cannot_be_read_is_named() {
    let (folder, _) = configured(b"\n# \xE9");
    fails(1, &mut serve(&folder, &CONFIG), "forrst.toml: line 2 is neither UTF-8 nor UTF-16").await;
    for path in ["missing.toml", FOLDER] {
        fails(1, &mut serve(&folder, &["--config", path]), &format!("{path}: ")).await;
    }
}
