//! Finds the word that was meant, for messages about a misspelt one.

/// The one of `known` that `word` most likely stands for, if any is close. Letter case, `-` and `_`
/// make no difference.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let plain = |word: &str| word.to_lowercase().replace(['-', '_'], "");
    let word = Some(word).filter(|word| word.len() <= 64).map(plain)?;
    let scored = known.into_iter().map(|it| (strsim::osa_distance(&word, &plain(it)), it));
    let (distance, best) = scored.min_by_key(|(distance, _)| *distance)?;
    (distance <= (word.len() / 4).clamp(1, 2)).then_some(best)
}

/// The end of a sentence about the unknown `word`: a question that names the [`nearest`], or nothing.
pub fn hint<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    nearest(word, known).map(|meant| format!("; did you mean {meant}?")).unwrap_or_default()
}
