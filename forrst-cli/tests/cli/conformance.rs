//! `forrst conformance`.

use serde_json::Value;

use crate::support::{Server, exits, fails, forrst};

#[tokio::test]
async fn the_report_comes_in_each_format_and_the_exit_code_gives_the_verdict() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let run =
        |more: &[&str]| server.command(&[&["conformance", "--filter", "envelope/"], more].concat());

    let (text, _) = exits(0, &mut run(&["--strict"])).await;
    assert!(text.contains("pass  envelope/") && text.ends_with("The run succeeded.\n"), "{text}");
    assert!(exits(0, &mut run(&["--format", "junit"])).await.0.contains(r#"failures="0""#));
    let report: Value =
        serde_json::from_str(&exits(0, &mut run(&["--format", "json"])).await.0).unwrap();
    assert_eq!(
        (&report["succeeded"], &report["cases"][0]["outcome"]),
        (&true.into(), &"passed".into())
    );

    let known = folder.path().join("known.txt");
    let name = report["cases"][0]["name"].as_str().unwrap();
    std::fs::write(&known, format!("\u{feff}# saved on Windows\r\n{name}  # why\r\n")).unwrap();
    let (text, _) = exits(1, &mut run(&["--known-failing", known.to_str().unwrap()])).await;
    assert!(text.contains(&format!("FIXED {name}")), "{text}");
    fails(2, &mut run(&["--filter", "nothing/"]), "no case or requirement").await;
    fails(2, &mut run(&["--profile", known.to_str().unwrap()]), "known.txt").await;
}

#[tokio::test]
async fn a_server_that_does_not_answer_gives_exit_code_3() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/forrst", silent.local_addr().unwrap());
    let (text, _) = exits(3, &mut forrst(["conformance", "--url", &url, "--timeout", "1s"])).await;
    assert!(text.contains("expected a response within 1s"), "{text}");
}

#[tokio::test]
async fn a_required_extension_has_to_be_known_and_checked() {
    let folder = tempfile::tempdir().unwrap();
    let server = Server::start(&folder, &[]).await;
    let run = |more: &[&str]| server.command(&[&["conformance", "--filter"], more].concat());
    let both = ["tracing/span", "--require", "tracing", "--require", "urn:forrst:ext:retry"];
    exits(0, &mut run(&both)).await;
    fails(2, &mut run(&["tracing/", "--require", "tracng"]), "retry, simulation, tracing").await;
    let (text, _) = exits(1, &mut run(&["callbacks/", "--require", "callbacks"])).await;
    assert!(text.contains("FAIL  callbacks/completed"), "{text}");
}

#[tokio::test]
async fn a_profile_reads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let (server, path) = (Server::start(&folder, &[]).await, folder.path().join("profile.json"));
    let run = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        let profile = path.to_str().unwrap();
        server.command(&["conformance", "--filter", "async/undeclared", "--profile", profile])
    };
    let clean = r#"{"function": {"name": "conformance.work", "arguments": {"output": "é"}},
        "result": "é"}"#;
    let marked = format!("\u{feff}{}\r\n", clean.replace('\n', "\r\n"));
    let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = clean.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for bytes in [clean.as_bytes(), marked.as_bytes(), &little, &big] {
        let (text, _) = exits(0, &mut run(bytes)).await;
        assert!(
            text.contains("pass  async/undeclared") && !text.contains("has no result"),
            "{text}"
        );
    }
    let (text, _) =
        exits(1, &mut run(clean.replace(r#"t": "é"}}"#, r#"t": {}}}"#).as_bytes())).await;
    assert!(text.contains(r#"expected the result "é""#), "{text}");
    let misspelt = clean.replace("result", "reslut");
    fails(2, &mut run(misspelt.as_bytes()), "profile.json: reslut: unknown field").await;
    fails(2, &mut run(b"{\"result\": \"\xe9\"}"), "save it as UTF-8").await;
}
