//! Mutated `Range` headers, and names and types of artifacts.

use std::path::{Component, Path};

use forrst_testkit::fuzz::{self, Parser};
use http::HeaderValue;
use percent_encoding::percent_decode_str;

use super::{disposition, range_in};
use crate::model::artifact::{check_media_type, check_name, media_type_of};

#[test]
fn fuzz_ranges_and_file_names() {
    let names = ["report.csv", "Größe 100%; \"a\".tar.gz", ".env"];
    let types = ["text/csv", "application/ld+json; charset=utf-8; a=\"b c\""];
    fuzz::run([
        Parser::of_text("ranges", &["bytes=0-0", "Bytes=5-", "bytes=-3", "bytes=2-70"], range),
        Parser::of_text("file names", &names, name),
        Parser::of_text("media types", &types, |text| {
            check_media_type(text).map(|()| HeaderValue::from_str(text).unwrap()).is_ok()
        }),
    ]);
}

fn range(header: &str) -> bool {
    for size in [0, 1, u64::MAX] {
        assert!(range_in(header, size).is_none_or(|it| it.end <= size));
    }
    let Some(range) = range_in(header, 10) else { return false };
    let (first, last) = header["bytes=".len()..].trim().split_once('-').unwrap();
    let is_wanted = |at: &u64| match (first.parse::<f64>(), last.parse::<f64>()) {
        (Ok(first), last) => (first..=last.unwrap_or(f64::MAX)).contains(&(*at as f64)),
        (Err(_), count) => (10 - at) as f64 <= count.unwrap(),
    };
    assert_eq!(Vec::from_iter(range), Vec::from_iter((0..10).filter(is_wanted)));
    true
}

fn name(name: &str) -> bool {
    if check_name(name).is_err() {
        return false;
    }
    assert_eq!(Vec::from_iter(Path::new(name).components()), [Component::Normal(name.as_ref())]);
    assert_eq!(check_media_type(media_type_of(name)), Ok(()));
    let header = HeaderValue::try_from(disposition(name)).unwrap();
    let ["attachment", plain, exact] = Vec::from_iter(header.to_str().unwrap().split("; "))[..]
    else {
        panic!("{header:?}")
    };
    assert!(plain.matches('"').count() == 2 && !plain.contains('\\'), "{plain}");
    let exact = exact.strip_prefix("filename*=UTF-8''").unwrap();
    assert_eq!(percent_decode_str(exact).decode_utf8().unwrap(), name);
    true
}
