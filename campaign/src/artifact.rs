//! The content of an artifact, which names the run that made it in every line.

use crate::history::Run;

pub(crate) fn content(Run(process, count): Run, bytes: usize) -> Vec<u8> {
    let lines = (0..).flat_map(|line| format!("{process} {count} {line}\n").into_bytes());
    lines.take(bytes).collect()
}

/// The run that made all of `found`, if one did and it has that size.
pub(crate) fn maker(found: &[u8], bytes: usize) -> Option<Run> {
    let mut numbers = found.split(|byte| *byte == b' ');
    let mut number = || str::from_utf8(numbers.next()?).ok()?.parse().ok();
    let run = Run(number()?, number()?);
    (found == content(run, bytes)).then_some(run)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_file_of_one_run_has_a_maker() {
        let (first, second) = (content(Run(1, 7), 100), content(Run(2, 7), 100));
        assert_eq!(maker(&first, 100), Some(Run(1, 7)));
        assert_eq!(maker(&first[..99], 100), None);
        assert_eq!(maker(&[&first[..50], &second[50..]].concat(), 100), None);
        assert_eq!(maker(&[], 100), None);
    }
}
