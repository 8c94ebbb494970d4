//! Mutated config files. Settings that name a file or a program are read as values only.

use forrst_testkit::fuzz::{self, Parser};

use super::{
    KEYS,
    document::{Document, Result},
    schedule,
};
use crate::args::arguments::text_of;

const URL: &str = "postgres://me:Zq7Xw9Kj@h/db";

#[test]
fn fuzz_config_files() {
    let short = "workers = 0x10\r\nlease = '15s' # é😀\r\n";
    let examples = [
        format!("store = \"{URL}\"\nfair = true\nallow-origin = [\"a\", 'b']\n").into_bytes(),
        b"[schedules.\"a.b\"]\nfunction = \"f\"\nversion = \"1.2.3\"\ncron = \"30 2 * * *\"\n\
          missed = \"latest\"\narguments = { n = -1_000, x = [1.5e3, {y = \"\"\"\\u00e9\"\"\"}] }\n"
            .to_vec(),
        b"[schedules.c]\nfunction = 'f'\nevery = '1h'\n[schedules.c.arguments]\nlease = 1\n".to_vec(),
        format!("\u{feff}{short}").into_bytes(),
        short.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path();
    let check = |bytes: &[u8]| {
        fuzz::overwrite(file.as_file(), bytes);
        let Ok(document) = Document::read(path) else { return false };
        let text = text_of(bytes).unwrap().replace("\r\n", "\n");
        let Err(why) = read(&document, &text) else { return true };
        let place = why.strip_prefix(&format!("{}:", path.display())).unwrap();
        let line: usize = place.split(':').next().unwrap().parse().unwrap();
        assert!((1..=text.split('\n').count()).contains(&line), "{why}");
        assert!(!why.contains(URL), "{why}");
        false
    };
    fuzz::run([Parser::of_bytes("config files", &examples, check).cases(800)]);
}

fn read(document: &Document, text: &str) -> Result<()> {
    let parsed = document.parse()?;
    let root = document.root(&parsed);
    let json = root.json()?;
    assert_eq!(json, serde_json::to_value(text.parse::<toml::Table>().unwrap()).unwrap());
    for (name, entry) in root.settings(&KEYS, &[])? {
        match name {
            "workers" => assert_eq!(entry.count::<u32>()?, json[entry.key]),
            "lease" => assert!(!entry.duration()?.is_zero()),
            "schedules" => {
                for table in entry.members()? {
                    let read = schedule::read(&table, &KEYS)?.definition;
                    assert_eq!(read.function, json[name][table.key]["function"]);
                    assert!(read.cron.is_some() != read.every.is_some());
                }
            }
            _ => {}
        }
    }
    Ok(())
}
