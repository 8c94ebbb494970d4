//! `--label NAME=VALUE`

use forrst_core::Labels;

use crate::failure::Failure;

#[derive(Clone)]
pub(crate) struct Label {
    pub(crate) name: String,
    pub(crate) value: String,
}

/// The name ends at the first `=`, so a value may have more. The server judges their lengths.
pub(crate) fn parse(text: &str) -> Result<Label, String> {
    let pair = text.split_once('=').filter(|(name, _)| !name.is_empty());
    let (name, value) = pair.ok_or("expected NAME=VALUE, such as order=4711")?;
    Ok(Label { name: name.to_owned(), value: value.to_owned() })
}

/// Refuses two values for a name, since an operation can have only one.
pub(crate) fn collect(given: &[Label]) -> Result<Labels, Failure> {
    let mut labels = Labels::new();
    for Label { name, value } in given {
        if labels.insert(name.clone(), value.clone()).is_some_and(|earlier| earlier != *value) {
            return Err(Failure::Usage(format!(
                "--label gives {name:?} two values; a label has one"
            )));
        }
    }
    Ok(labels)
}
