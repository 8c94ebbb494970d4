//! The names and values of a query or a form.

use maud::{Markup, Render, html};
use sha2::{Digest, Sha256};

/// More than any form of ours has. The rest are passed over.
const MOST: usize = 2000;

#[derive(Clone, Default)]
pub(crate) struct Fields(Vec<(String, String)>);

impl Fields {
    pub(crate) fn parse(encoded: &[u8]) -> Self {
        Self(url::form_urlencoded::parse(encoded).into_owned().take(MOST).collect())
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (&**name, &**value))
    }

    /// The values of that name which are not empty.
    pub(crate) fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.pairs().filter(move |it| it.0 == name && !it.1.is_empty()).map(|it| it.1)
    }

    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    /// As [`Fields::get`], without the spaces that come with pasting.
    pub(crate) fn trimmed(&self, name: &str) -> Option<&str> {
        self.get(name).map(str::trim).filter(|it| !it.is_empty())
    }

    pub(crate) fn text(&self, name: &str) -> &str {
        self.get(name).unwrap_or_default()
    }

    pub(crate) fn push(&mut self, name: &str, value: impl ToString) {
        self.0.push((name.to_owned(), value.to_string()));
    }

    /// Those that have a value, but for the ones with those names.
    pub(crate) fn without(&self, names: &[&str]) -> Self {
        let kept = self.0.iter().filter(|it| !it.1.is_empty() && !names.contains(&&*it.0));
        Self(kept.cloned().collect())
    }

    pub(crate) fn encoded(&self) -> String {
        url::form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    /// An idempotency key that is the same only if the same form is sent again, as by a double click.
    pub(crate) fn key(&self) -> String {
        format!("dashboard-{}", hex::encode(&Sha256::digest(self.encoded())[..16]))
    }
}

/// The hidden fields of each form that changes something.
#[derive(Clone)]
pub(crate) struct Stamp {
    /// That of the browser, which shows that the form is ours.
    pub(crate) secret: String,
    /// It differs for each page that is loaded.
    nonce: String,
}

impl Stamp {
    pub(crate) const SECRET: &str = "form_token";
    pub(crate) const NONCE: &str = "form_nonce";

    pub(crate) fn new(secret: Option<&str>) -> Self {
        let random = || hex::encode(rand::random::<[u8; 16]>());
        Self { secret: secret.map_or_else(random, str::to_owned), nonce: random() }
    }
}

impl Render for Stamp {
    fn render(&self) -> Markup {
        html! {
            input type="hidden" name=(Self::SECRET) value=(self.secret);
            input type="hidden" name=(Self::NONCE) value=(self.nonce);
        }
    }
}
