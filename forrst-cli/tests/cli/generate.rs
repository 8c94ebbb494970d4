//! `forrst generate` and `forrst conformance client`. The tests in `clients/` compile and run what they give.

use crate::support::*;

#[tokio::test]
async fn the_chosen_functions_are_written_in_either_language() {
    let (server, _folder) = server().await;
    let chosen = ["generate", "conformance.subtract", "conformance.echo@1.0.0", "--lang"];
    for (language, parts) in [
        ("typescript", ["export function conformanceEchoV100(", "  minuend: number | bigint;"]),
        ("python", ["def conformance_echo_v1_0_0(", "    minuend: int,"]),
    ] {
        let code = server.text(&[&chosen[..], &[language]].concat()).await;
        assert!(parts.iter().all(|it| code.contains(it)) && !code.contains(WORK), "{code}");
    }
    fails(1, &mut server.command(&["generate", "--lang", "python", "no.such"]), "no.such").await;
    fails(
        1,
        &mut server.command(&["generate", "--lang", "ts", "conformance.echo@9.0.0"]),
        "no such version",
    )
    .await;
}

#[cfg(unix)]
#[tokio::test]
async fn a_client_is_checked_with_no_url_and_a_server_is_not() {
    let adapter = r#"echo '{"result": ["a", "b", "c"]}'"#;
    let words = ["conformance", "client", "--filter", "CLIENT-041", "--", "sh", "-c", adapter];
    let (report, _) = exits(1, &mut forrst(words)).await;
    assert!(
        report.contains("FAIL  steering/list") && report.contains("each page's cursor"),
        "{report}"
    );
    fails(2, &mut forrst(["conformance"]), "--url").await;
    fails(2, &mut forrst(["conformance", "client", "--", "./missing"]), "cannot start").await;
}
