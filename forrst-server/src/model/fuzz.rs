//! Mutated cron lines, and JSON to be masked.

use forrst_core::{
    RawJson,
    operations::{Missed, ScheduleDefinition},
};
use forrst_testkit::fuzz::{self, Parser};
use jiff::tz::TimeZone;
use serde_json::Value;

use super::{Mask, Masker, Timetable, View};

const MINUTE: i64 = 60_000;
/// Just before the clocks of Central Europe go forward in 2027, and just before they go back.
const CHANGES: [i64; 2] = [1_806_193_800_500, 1_824_942_600_500];

#[test]
fn fuzz_cron_lines() {
    let examples = [
        "30 2 * * *",
        "*/15 0-6,22 1,15 jan-Oct mon-FRI",
        "5/20 * */2 * 7",
        "0 0 L * ?",
        "0 3 15W * *",
        "0 12 * * 5#3",
        "0 1 * * 5L",
        "@hourly",
    ];
    fuzz::run([Parser::of_text("cron lines", &examples, cron_line).cases(600)]);
}

fn cron_line(line: &str) -> bool {
    let mut definition = ScheduleDefinition::new("s", "f");
    definition.cron = Some(line.into());
    let cron = match Timetable::new(&definition, CHANGES[0]) {
        Ok(Timetable::Cron(cron, _)) => cron,
        Ok(other) => panic!("{other:?}"),
        Err((member, why)) => {
            assert!(member == "cron" && (10..4000).contains(&why.len()), "{why}");
            return false;
        }
    };
    let fields = Vec::from_iter(line.split_whitespace());
    let europe = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
    for (zone, is_utc) in [(TimeZone::UTC, true), (europe, false)] {
        let timetable = Timetable::Cron(cron.clone(), zone);
        for time in CHANGES {
            let Some(tick) = timetable.after(time) else { continue };
            assert!(tick > time && tick % MINUTE == 0, "{tick}");
            // Where a search begins makes no difference to what it finds.
            for from in [time.midpoint(tick), tick - 1] {
                assert_eq!(timetable.after(from), Some(tick), "from {from}");
            }
            assert!(timetable.after(tick).is_none_or(|next| next > tick));
            assert_eq!(timetable.due(tick, tick + 1, tick + 1, Missed::Latest), Some(tick));
            for (field, found) in fields.iter().zip([tick / MINUTE % 60, tick / MINUTE / 60 % 24]) {
                assert!(!is_utc || allows(field, found) != Some(false), "{field} at {tick}");
            }
        }
    }
    true
}

/// Whether a field of plain numbers and rising ranges has `number`. Other fields give no answer.
fn allows(field: &str, number: i64) -> Option<bool> {
    field.split(',').try_fold(false, |found, item| {
        let (first, last) = item.split_once('-').unwrap_or((item, item));
        let range = first.parse::<i64>().ok()?..=last.parse().ok()?;
        (!range.is_empty()).then(|| found || range.contains(&number))
    })
}

#[test]
fn fuzz_masks() {
    let examples = [
        r#"{"n": 12345678901234567890, "PIN" : {"pin": [1]}, "a": ["pin", {"\u0070in":null}]}"#,
        r#"[{"users":[{"id":2,"team":{"id":3}}],"users.id":4.5e3,"b":"\"pin\":"},true]"#,
        r#"{"email":"é@b.org","phone":15550101234,"name":"A B","card":"4242 4242 4242"}"#,
    ];
    let fields = ["pin", "users.id", "email", "phone", "name", "card"];
    let mask =
        |partial| Mask { fields: fields.map(String::from).into(), partial, ..Mask::default() };
    fuzz::run([Parser::of_text("masks", &examples, |text| {
        let Ok(given) = text.parse::<RawJson>() else { return false };
        let masked = |masker: Option<Masker<'_>>| {
            let mut value = given.clone();
            masker.unwrap().json("", &mut value);
            // This is what a scan that has broken the JSON leaves.
            assert_eq!(value.is_null(), given.is_null());
            value
        };
        let view = View::default();
        let full = masked(Masker::new([Some(&mask(false)), None], Some(&view)));
        let partial = masked(Masker::new([Some(&mask(true)), None], None));
        assert!(!view.found().is_empty() || full == given);
        if let Ok(mut expected) = given.parse::<Value>() {
            let mut partial = partial.parse::<Value>().unwrap();
            hide(&mut expected, "", &fields);
            hide(&mut partial, "", &fields);
            assert_eq!(full.parse::<Value>().unwrap(), expected);
            assert_eq!(partial, expected);
        }
        true
    })]);
}

fn hide(value: &mut Value, parent: &str, fields: &[&str]) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(|it| hide(it, parent, fields)),
        Value::Object(members) => {
            for (name, member) in members {
                let name = name.to_lowercase();
                match fields.contains(&&*name) || fields.contains(&&*format!("{parent}.{name}")) {
                    true => *member = "***".into(),
                    false => hide(member, &name, fields),
                }
            }
        }
        _ => {}
    }
}
