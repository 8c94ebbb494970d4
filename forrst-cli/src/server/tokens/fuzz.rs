//! Mutated tokens files and sessions.

use forrst_server::Caller;
use forrst_testkit::fuzz::{self, Parser};
use http::{HeaderMap, header::AUTHORIZATION};

use super::{Tokens, line, sessions::Sessions};

#[test]
fn fuzz_tokens_files_and_sessions() {
    let files = [
        "Zq7Xw9Kj01 ann admin\nZq7Xw9Kj02 bob operator tenant=acme # on call\n",
        "TOKEN CALLER\r\n# note\r\n\"Zq7Xw9Kj03\", 'é';\ttenant=\"a=b\"\r---\r$2b$10$Zq7X admin",
    ];
    let (ann, bob) = ([1; 32], [2; 32]);
    let sessions = Sessions::new([ann, bob].iter());
    let real = sessions.open(&ann, 1000).unwrap();
    // Only the case of the signature's digits and the spelling of the time are free.
    let meaning = |session: &str| {
        let parts = Vec::from_iter(session.split('.'));
        (parts[0].to_owned(), parts[1].parse::<i64>(), parts[2..].join(".").to_lowercase())
    };
    let session = |text: &str| {
        let Some(hash) = sessions.check(text, 1000) else { return false };
        assert_eq!((hash, meaning(text)), (&ann, meaning(&real)));
        true
    };
    fuzz::run([
        Parser::of_text("tokens files", &files, file).cases(1000),
        Parser::of_text("sessions", &[&real], session),
    ]);
}

fn file(text: &str) -> bool {
    let judge = |why: String| {
        assert!(why.starts_with("line ") || why == "it lists no token", "{why}");
        assert!(!why.contains("Zq7"), "{why}");
    };
    let Ok(tokens) = Tokens::parse(text, judge).map_err(judge) else { return false };
    let mut count = 0;
    for text in text.split(['\n', '\r']) {
        let Some((token, caller)) = line::read(text).unwrap().entry else { continue };
        let headers = [(AUTHORIZATION, format!("Bearer {token}").try_into().unwrap())];
        assert_eq!(tokens.caller(&HeaderMap::from_iter(headers)).ok(), Some(caller.clone()));
        // A role stands after the caller, and before any comment.
        let has = |role: &str| {
            let words = text.split_whitespace().take_while(|it| !it.starts_with('#'));
            words.skip(2).any(|it| it.trim_matches(['"', '\'', ',', ';', ':']) == role)
        };
        let expected = Caller::clone(&caller).with_admin(has("admin"));
        assert_eq!(caller, expected.with_operator(has("operator")));
        count += 1;
    }
    assert_eq!(tokens.callers.len(), count);
    true
}
