//! An operation's labels, checked and ready to be stored.

use forrst_core::Labels;

use super::{ids::hash, text};

const MOST: usize = 16;
const NAME_BYTES: usize = 63;
const VALUE_BYTES: usize = 255;

#[derive(Debug, Default)]
pub(crate) struct LabelSet {
    pub(crate) pairs: Labels,
    /// There is none without labels.
    pub(crate) json: Option<String>,
    /// A hash of each pair, by which it is found. No text of a user's reaches an index or a pattern.
    pub(crate) terms: Vec<i64>,
}

impl LabelSet {
    pub(crate) fn new(pairs: Labels) -> Result<Self, String> {
        if pairs.len() > MOST {
            return Err(format!("an operation has at most {MOST} labels"));
        }
        for (name, value) in &pairs {
            let shown = text::abridged(name, NAME_BYTES);
            if name.len() > NAME_BYTES || !text::is_name(name) {
                return Err(format!(
                    "the name {shown:?} must be 1 to {NAME_BYTES} bytes without control characters"
                ));
            }
            if value.len() > VALUE_BYTES {
                return Err(format!(
                    "the value of {shown:?} is over the limit of {VALUE_BYTES} bytes"
                ));
            }
        }
        Ok(Self::stored(pairs))
    }

    /// Labels that were checked when they were stored.
    pub(crate) fn stored(pairs: Labels) -> Self {
        let terms = pairs.iter().map(|(name, value)| hash(&[name, value])).collect();
        let json =
            Some(&pairs).filter(|it| !it.is_empty()).and_then(|it| serde_json::to_string(it).ok());
        Self { pairs, json, terms }
    }
}
