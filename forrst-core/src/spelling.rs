//! Finds the word that was meant, for messages about a misspelt one.

/// The one of `known` that `word` most likely stands for, if any is close. Letter case, `-` and `_`
/// make no difference.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |word: &str| word.to_lowercase().replace(['-', '_'], "");
    let word = Some(word).filter(|word| word.len() <= 64).map(plain)?;
    let scored = known.into_iter().map(|it| (edits(&word, &plain(it)), it));
    let (distance, best) = scored.min_by_key(|(distance, _)| *distance)?;
    (distance <= (word.len() / 4).clamp(1, 2)).then_some(best)
}

/// The end of a sentence about the unknown `word`: a question that names the [`nearest`], or nothing.
pub fn hint<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, known).map(|meant| format!("; did you mean {meant}?")).unwrap_or_default()
}

/// How many letters have to be added, dropped, changed or swapped with the next to make `to` of `from`.
fn edits(from: &str, to: &str) -> usize {
    let (from, to) = (Vec::from_iter(from.chars()), Vec::from_iter(to.chars()));
    // `table[f][t]` is the answer for the first `f` letters of one word and the first `t` of the other.
    let mut table = Vec::from_iter((0..=from.len()).map(|f| Vec::from_iter(f..=f + to.len())));
    for f in 1..=from.len() {
        for t in 1..=to.len() {
            let changed = table[f - 1][t - 1] + usize::from(from[f - 1] != to[t - 1]);
            table[f][t] = changed.min(table[f - 1][t] + 1).min(table[f][t - 1] + 1);
            if f > 1 && t > 1 && from[f - 2..f] == [to[t - 1], to[t - 2]] {
                table[f][t] = table[f][t].min(table[f - 2][t - 2] + 1);
            }
        }
    }
    table[from.len()][to.len()]
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_slip_of_the_finger_is_one_edit() {
        for slip in ["patern", "patterns", "pättern", "pattren", "apttern"] {
            assert_eq!(super::edits(slip, "pattern"), 1, "{slip}");
        }
        let others = ["pattern", "", "patron", "atternp"].map(|it| super::edits(it, "pattern"));
        assert_eq!(others, [0, 7, 3, 2]);
    }
}
