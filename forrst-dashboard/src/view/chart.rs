//! Bar charts over time, as SVG.

use std::time::Duration;

use maud::{Markup, html};

use super::{link::Link, parts::Tone, words};

pub(crate) struct Chart {
    pub(crate) title: &'static str,
    /// The figure for the whole time, what it means, and the list behind it.
    pub(crate) headline: (String, &'static str, Link),
    pub(crate) tone: Tone,
    pub(crate) step: Duration,
    /// Each with its height and what it says under the pointer.
    pub(crate) bars: Vec<(u64, String)>,
    /// Writes a height.
    pub(crate) unit: fn(u64) -> String,
}

/// The least round number that is not below `value`.
fn ceiling(value: u64) -> u64 {
    let power = 10_u64.pow(value.max(1).ilog10());
    let round = [1, 2, 3, 4, 5, 6, 8, 10].map(|it| power.saturating_mul(it));
    round.into_iter().find(|it| *it >= value).unwrap_or(value)
}

impl Chart {
    pub(crate) fn draw(&self) -> Markup {
        let (count, (figure, meaning, list)) = (self.bars.len(), &self.headline);
        let highest = self.bars.iter().map(|it| it.0).max().unwrap_or(0);
        let (top, whole) = (ceiling(highest), words::duration(self.step * count as u32));
        let summary = format!(
            "{} over the last {whole}, in steps of {}. The highest is {}.",
            self.title,
            words::duration(self.step),
            (self.unit)(highest)
        );
        html! {
            section class={ "card chart " (self.tone.class()) } {
                h3 { (self.title) }
                p.headline { a href=(list) { strong { (figure) } " " (meaning) } }
                p.axis aria-hidden="true" { span { ((self.unit)(top)) } }
                svg role="img" aria-label=(summary) viewBox={ "0 0 " (count * 10) " 100" } preserveAspectRatio="none" {
                    path.grid d={ "M0 .5H" (count * 10) "M0 50H" (count * 10) } {}
                    @for (place, (value, says)) in self.bars.iter().enumerate().filter(|it| it.1.0 > 0) {
                        @let height = (*value as f64 / top as f64 * 100.0).max(1.5);
                        rect x=(place * 10 + 1) width="8" y=(format!("{:.1}", 100.0 - height)) height=(format!("{height:.1}")) {
                            title { (self.when(count - 1 - place)) ": " (says) }
                        }
                    }
                }
                p.axis aria-hidden="true" { span { (whole) " ago" } span { "now" } }
            }
        }
    }

    fn when(&self, steps_back: usize) -> String {
        match steps_back {
            0 => "Now".to_owned(),
            _ => format!("{} ago", words::duration(self.step * steps_back as u32)),
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_axis_ends_at_a_round_number() {
        assert_eq!(
            [0, 1, 7, 10, 11, 950, u64::MAX].map(super::ceiling),
            [1, 1, 8, 10, 20, 1000, u64::MAX]
        );
    }
}
