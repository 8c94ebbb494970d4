//! Draws the rates with and without steps as an SVG picture.

use std::fmt::Write;

use crate::{
    Fallible,
    names::{self, APALIS_POSTGRES, APALIS_SQLITE, BULLMQ, DBOS, RESTATE},
    servers::STORES,
    table::Table,
};

const WIDTH: f64 = 720.0;
const LABELS: f64 = 190.0;
const LONGEST_BAR: f64 = 460.0;
const ROW: f64 = 24.0;

pub fn draw(table: &Table) -> Fallible<String> {
    let peers = [BULLMQ, RESTATE, APALIS_POSTGRES, APALIS_SQLITE, DBOS].map(String::from);
    let own = [(STORES.map(names::ours), "#1f6feb"), (STORES.map(names::released), "#9ec5fe")];
    let own = own.into_iter().flat_map(|(names, colour)| names.map(|name| (name, colour)));
    let all = Vec::from_iter(own.chain(peers.map(|name| (name, "#8c959f"))));
    let most = all.iter().filter_map(|(name, _)| table.median(name)).fold(1.0, f64::max);
    let bare: fn(&str) -> String = str::to_owned;
    let groups = [("without steps", bare), ("with three steps", names::with_steps)];
    let (mut body, mut y) = (String::new(), 0.0);
    for (title, figure) in groups {
        y += 1.5 * ROW;
        writeln!(
            body,
            r#"<text x="12" y="{y}" font-weight="bold">Completed a second, {title}</text>"#
        )?;
        let rates = all
            .iter()
            .filter_map(|(name, colour)| Some((table.median(&figure(name))?, name, colour)));
        let mut rates = Vec::from_iter(rates);
        rates.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (rate, name, colour) in rates {
            y += ROW;
            let (length, top) = (rate / most * LONGEST_BAR, y - 13.0);
            let (before, after) = (LABELS - 8.0, LABELS + length + 6.0);
            writeln!(
                body,
                r#"<text x="{before}" y="{y}" text-anchor="end">{name}</text><rect x="{LABELS}" y="{top}" width="{length:.0}" height="17" fill="{colour}"/><text x="{after:.0}" y="{y}">{:.0}</text>"#,
                (rate / 10.0).round() * 10.0,
            )?;
        }
    }
    Ok(format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{}" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>
{body}</svg>
"##,
        y + ROW
    ))
}
