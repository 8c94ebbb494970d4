//! Runs the tests in `tests/browser`, which drive Chromium. `.ci/run` installs what they need.

use std::{env, io::Write, path::Path, process::Command, sync::Mutex, time::Duration};

use forrst_server::Store;
use tokio::io::AsyncReadExt;

use crate::sample;

const NEED: &str = "Chromium, Node.js and the npm packages that .ci/run installs";

/// The server of the browser tests, which start this program again for it. It ends with its input.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "the browser tests run it"]
async fn server() {
    let (Ok(store), Ok(address)) = (env::var("SAMPLE_STORE"), env::var("SAMPLE_ADDRESS")) else {
        return;
    };
    let builder = sample::guarded().store(Store::sqlite(store)).lease(Duration::from_secs(2));
    let builder =
        builder.callback_secret("the secret of the dashboard's tests").callback_allow("127.0.0.1");
    let service = builder.start().await.unwrap();
    let server =
        service.bind(address).await.unwrap().merge(sample::router(&service, &Default::default()));
    writeln!(std::io::stdout(), "\nlistening on {}", server.local_addr()).unwrap();
    tokio::spawn(server.run());
    tokio::io::stdin().read_to_end(&mut Vec::new()).await.unwrap();
}

fn run(file: &str) {
    let packages = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("node");
    let runs = |program| Command::new(program).arg("--version").output().is_ok();
    if !(packages.join("node_modules/playwright-core").exists() && runs("node") && runs("chromium"))
    {
        forrst_testkit::not_run::<()>(NEED);
        return;
    }
    // A browser keeps two cores busy.
    static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    let mut node = Command::new("node");
    node.arg(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/browser").join(file));
    node.env("PACKAGES", packages).env("SAMPLE_PROGRAM", env::current_exe().unwrap());
    let output = node.output().unwrap();
    let [out, err] =
        [output.stdout, output.stderr].map(|it| String::from_utf8_lossy(&it).into_owned());
    assert!(
        output.status.success() && out.contains("# fail 0") && !out.contains("# pass 0"),
        "{out}{err}"
    );
}

#[test]
fn every_page_is_accessible_in_both_themes_and_on_a_phone() {
    run("pages.mjs");
}

#[test]
fn every_action_does_what_it_says() {
    run("actions.mjs");
}

#[test]
fn pages_stay_current_and_keep_what_the_visitor_has_begun() {
    run("live.mjs");
}

#[test]
fn what_users_write_stays_text_and_keeps_its_digits() {
    run("text.mjs");
}

#[test]
fn a_visitor_reaches_what_they_may_from_wherever_they_come() {
    run("access.mjs");
}
