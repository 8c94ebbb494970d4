//! Mutated settings with variables.

use forrst_testkit::fuzz::{self, Parser};
use percent_encoding::percent_decode_str;
use url::Url;

use super::expand;

#[test]
fn fuzz_variables() {
    let examples = [
        "$A/b/${B:-c}/${A:?unset}${B-}",
        "postgres://me:${A}@h/db?password=${A}",
        "a$B ${-} $1 ${",
    ];
    fuzz::run([Parser::of_text("variables", &examples, |text| {
        // Whatever a password is, it stays a password.
        let url = expand("postgres://me:${A}@h/db", |_| Some(format!("x{text}"))).unwrap();
        let url = Url::parse(&url).unwrap();
        assert_eq!((url.username(), url.host_str(), url.path()), ("me", Some("h"), "/db"));
        let password = percent_decode_str(url.password().unwrap()).decode_utf8().unwrap();
        assert_eq!(&password[1..], text);

        let look_up = |name: &str| {
            assert!(text.contains(name), "a value was expanded again");
            (name == "A").then(|| "${Zq7Xw9Kj}".to_owned())
        };
        match expand(text, look_up) {
            Ok(done) => {
                assert!(done == text || text.starts_with('$') || text.contains("${"));
                assert!(done.starts_with(text.split('$').next().unwrap()), "{done}");
                true
            }
            Err(why) => {
                let name = why.split(' ').nth(3).unwrap();
                assert!(name != "A" && text.contains(name) && !why.contains("Zq7"), "{why}");
                false
            }
        }
    })
    .cases(1000)]);
}
