//! What a step is called.

use crate::model::text;

/// The name of a step, and the title that people see.
///
/// It is made from a name, whose title is then made from it (`load_rows` becomes "Load rows"), or
/// from a pair of name and title. Each is 1 to 255 bytes without control characters.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct StepName {
    pub(crate) name: String,
    pub(super) title: Option<String>,
}

impl StepName {
    pub(crate) fn is_valid(&self) -> bool {
        text::is_name(&self.name) && self.title.as_deref().is_none_or(text::is_name)
    }

    pub(crate) fn title(&self) -> String {
        self.title.clone().unwrap_or_else(|| {
            let mut letters = self.name.chars().map(|it| if "_-".contains(it) { ' ' } else { it });
            letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
        })
    }
}

impl From<String> for StepName {
    fn from(name: String) -> Self {
        Self { name, title: None }
    }
}

impl From<&str> for StepName {
    fn from(name: &str) -> Self {
        name.to_owned().into()
    }
}

impl From<&String> for StepName {
    fn from(name: &String) -> Self {
        name.clone().into()
    }
}

impl<N: Into<String>, T: Into<String>> From<(N, T)> for StepName {
    fn from((name, title): (N, T)) -> Self {
        Self { name: name.into(), title: Some(title.into()) }
    }
}
