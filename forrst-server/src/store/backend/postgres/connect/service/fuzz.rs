//! Mutated service files.

use forrst_testkit::fuzz::{self, Parser};

use super::{super::parameters::Key, section};

#[test]
fn fuzz_service_files() {
    let examples = [
        "[app]\nhost=db\nport=5432\npassword=Zq7Xw9Kj\n",
        "\u{feff}# note\r\n[old]\r\nhost=no\r\nbad\r\n\r\n [app]\r\nhost=a\r\nhost=b\r\n[next]\r\nx",
    ];
    fuzz::run([Parser::of_text("service files", &examples, |text| {
        let lines = Vec::from_iter(text.trim_start_matches('\u{feff}').lines().map(str::trim));
        let heading = lines.iter().position(|it| it.starts_with("[app]"));
        let found = match section(text, "app") {
            Ok(found) => found,
            Err(why) => {
                let number: usize = why.split(' ').nth(1).unwrap().parse().unwrap();
                assert!((heading.unwrap() + 2..=lines.len()).contains(&number), "{why}");
                assert!(!why.contains("Zq7"), "{why}");
                return false;
            }
        };
        assert_eq!(found.is_some(), heading.is_some());
        let Some((found, heading)) = found.zip(heading) else { return false };
        let mut own = lines[heading + 1..].iter().take_while(|it| !it.starts_with('['));
        let first = own.find_map(|it| it.strip_prefix("host="));
        assert_eq!(found.text(Key::Host), first.filter(|it| !it.is_empty()));
        true
    })]);
}
