//! Mutated `Accept-Language` headers.

use forrst_testkit::fuzz::{self, Parser};

use super::{Languages, MOST_FALLBACKS, TAG_BYTES, accepted};

#[test]
fn fuzz_language_headers() {
    let examples = ["de-CH", "en;q=0.5, zh-Hans-CN , *;q=0.9, fr;Q=1, it;q=0"];
    let languages = Languages(["fr", "zh-Hans", "de", "en"].map(str::to_owned).into());
    fuzz::run([Parser::of_text("language headers", &examples, |header| {
        let tags = accepted(header);
        assert!(tags.len() <= MOST_FALLBACKS);
        for tag in &tags {
            assert!((1..=TAG_BYTES).contains(&tag.len()) && !tag.ends_with('-'), "{tag}");
            assert!(tag.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-'), "{tag}");
        }
        assert_eq!(accepted(&tags.join(",")), tags);
        let serves = |tag: &str, language: &str| {
            format!("{tag}-").to_lowercase().starts_with(&format!("{language}-").to_lowercase())
        };
        let best = tags.iter().find_map(|tag| languages.0.iter().find(|it| serves(tag, it)));
        assert_eq!(languages.choose(&tags).language, best.map_or("en", String::as_str));
        !tags.is_empty()
    })]);
}
