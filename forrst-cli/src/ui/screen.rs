//! What a terminal can show, and text made to fit it.

use std::env;

use console::{Style, Term, measure_text_width, truncate_str};
use forrst_client::Status;

use super::output::harmless;

/// A terminal as it is now. Its size can change, so ask again for each drawing.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Screen {
    pub(crate) columns: usize,
    pub(crate) rows: usize,
    pub(crate) color: bool,
}

impl Screen {
    /// Standard output, if it is a terminal that can move its cursor.
    pub(crate) fn stdout() -> Option<Self> {
        Self::of(&Term::stdout())
    }

    /// Standard error, if it is a terminal that can move its cursor.
    pub(crate) fn stderr() -> Option<Self> {
        Self::of(&Term::stderr())
    }

    /// For a terminal that can only print lines.
    pub(crate) const PLAIN: Self = Self { columns: 80, rows: 24, color: false };

    fn of(term: &Term) -> Option<Self> {
        let dumb = env::var_os("TERM").map_or(cfg!(unix), |name| name == "dumb");
        (term.is_term() && !dumb).then(|| {
            let (rows, columns) = term.size();
            // Asking also turns on a Windows console's escape sequences.
            let color = term.features().colors_supported()
                && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
            Self { columns: columns.into(), rows: rows.into(), color }
        })
    }

    /// `text` in the colour of `status`.
    pub(crate) fn paint(self, status: Status, text: &str) -> String {
        let style = Style::new().force_styling(self.color);
        let style = match status {
            Status::Pending => style.yellow(),
            Status::Processing => style.cyan(),
            Status::Completed => style.green(),
            Status::Failed => style.red(),
            Status::Cancelled => style.dim(),
        };
        style.apply_to(text).to_string()
    }
}

/// Any text as one harmless line of at most `columns`.
pub(crate) fn fit(text: &str, columns: usize) -> String {
    let mut plain = harmless(text);
    // Terminals disagree on the width of joined, restyled and tinted emoji.
    plain.retain(|letter| {
        !matches!(letter, '\u{200d}' | '\u{fe0e}' | '\u{fe0f}' | '\u{1f3fb}'..='\u{1f3ff}')
    });
    truncate_str(&plain, columns, if columns == 0 { "" } else { "…" }).into_owned()
}

/// The columns that [`fit`] needs to leave `text` whole.
pub(crate) fn width(text: &str) -> usize {
    measure_text_width(&fit(text, usize::MAX))
}

/// A part from 0 to 1 in hundredths, never rounded up.
pub(crate) fn percent(part: f64) -> u64 {
    // The small addition keeps 0.29 from rounding down to 28.
    (part.clamp(0.0, 1.0) * 100.0 + 1e-9) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fitted_text_is_harmless_and_never_too_wide() {
        assert_eq!(fit("日本語です", 6), "日本…");
        assert_eq!(fit("a\x1b[2J\n", 80), r"a\u001b[2J\u000a");
        assert_eq!(width("👩\u{200d}👧"), 4);
        for columns in 0..30 {
            let fitted = fit("é\u{301}日本\t語👩\u{200d}👧\u{9b}x", columns);
            assert!(measure_text_width(&fitted) <= columns, "{fitted} in {columns}");
        }
    }

    #[test]
    fn colour_is_only_for_a_screen_that_wants_it() {
        let paint = |color| Screen { columns: 80, rows: 24, color }.paint(Status::Failed, "x");
        assert_eq!([paint(false), paint(true)], ["x", "\x1b[31mx\x1b[0m"]);
    }
}
