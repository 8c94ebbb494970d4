//! The cases for clients, in a file for each part of the specification's page.

mod following;
mod messages;
mod repeating;
mod steering;

use super::trial::Case;

pub(super) fn all() -> impl Iterator<Item = &'static Case> {
    [messages::CASES, following::CASES, repeating::CASES, steering::CASES].into_iter().flatten()
}
