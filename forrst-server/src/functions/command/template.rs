//! One element of a command's argument vector, with its placeholders.

use crate::model::text;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Part {
    Text(String),
    Argument(String),
    OperationId,
    StateDir,
}

impl Part {
    pub(super) fn placeholder(name: &str) -> Self {
        match name {
            "operation_id" => Self::OperationId,
            "state_dir" => Self::StateDir,
            _ => Self::Argument(name.to_owned()),
        }
    }
}

pub(super) const BRACES: &str = "write {{ and }} for plain braces";

pub(super) fn parse(word: &str) -> Result<Vec<Part>, String> {
    let fault = |why: &str| format!("{:?} has {why}", text::abridged(word, 200));
    if word.contains('\0') {
        return Err(fault("a NUL character, which no program can be given"));
    }
    let (mut parts, mut rest) = (Vec::new(), word.chars());
    while let Some(letter) = rest.next() {
        match letter {
            '{' | '}' if rest.as_str().starts_with(letter) => drop(rest.next()),
            '{' | '}' => {
                let closed = rest.as_str().split_once('}').filter(|_| letter == '{');
                let (name, after) =
                    closed.ok_or_else(|| fault(&format!("a lone {letter}; {BRACES}")))?;
                parts.push(Part::placeholder(name));
                rest = after.chars();
                continue;
            }
            _ => {}
        }
        match parts.last_mut() {
            Some(Part::Text(text)) => text.push(letter),
            _ => parts.push(Part::Text(letter.into())),
        }
    }
    Ok(parts)
}

#[cfg(test)]
mod tests {
    use proptest::{
        prelude::*,
        sample::{Index, select},
        test_runner::RngSeed,
    };
    use serde_json::json;

    use super::*;
    use crate::functions::command::{Command, recipe::Recipe};

    fn escape(text: &str) -> String {
        text.replace('{', "{{").replace('}', "}}")
    }

    #[test]
    fn doubled_braces_are_text_and_lone_ones_are_refused() {
        let text = |text: &str| Part::Text(text.into());
        assert_eq!(
            parse("{{{a}}}é{state_dir}").unwrap(),
            [text("{"), Part::Argument("a".into()), text("}é"), Part::StateDir]
        );
        for word in ["{", "}", "{a", "a}b}", "{a}}", "\0"] {
            assert!(parse(word).is_err(), "{word:?}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: RngSeed::Fixed(7),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_mutated_template_keeps_a_callers_text_in_one_argument_that_is_no_option(
            sound in select(&["{a}", "--x={a}", "{a}{a}-y", "{{{a}}}"][..]),
            at: Index,
            inserted in "[-{}a ]{0,2}",
            text in "[-{}a \n'\"$é\0]{0,5}",
        ) {
            let mut word = sound.to_owned();
            word.insert_str(at.index(sound.len() + 1), &inserted);
            let command = Command::new("a.b", ["echo", &word]).argument("a", json!(true));
            let Ok(recipe) = Recipe::new(command) else { return Ok(()) };
            let parts = parse(&word).unwrap();
            let spell = |part: &Part| match part {
                Part::Text(own) => own.clone(),
                _ => text.clone(),
            };
            let whole: String = parts.iter().map(spell).collect();
            let is_option = whole.starts_with('-') && !matches!(parts[0], Part::Text(_));
            match recipe.fill(&[("a".into(), json!(text).into())].into(), "op", "/".as_ref()) {
                Ok(words) => {
                    prop_assert!(!is_option && !whole.contains('\0'));
                    prop_assert_eq!(words, ["echo", &whole]);
                }
                Err(_) => prop_assert!(is_option || whole.contains('\0')),
            }
        }

        #[test]
        fn parsing_never_panics_and_loses_nothing(word in "[{}{}aé𝄞 -]{0,12}") {
            prop_assert!(parse(&escape(&word)).unwrap().iter().all(|it| matches!(it, Part::Text(_))));
            if let Ok(parts) = parse(&word) {
                let spell = |part: &Part| match part {
                    Part::Text(text) => escape(text),
                    Part::Argument(name) => format!("{{{name}}}"),
                    other => unreachable!("{other:?}"),
                };
                prop_assert_eq!(parts.iter().map(spell).collect::<String>(), word);
            }
        }
    }
}
