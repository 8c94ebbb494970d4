//! The places that parameters come from, in the order in which they count.

use super::{
    parameters::{Key, Parameters, Source, Why},
    service, syntax,
};

/// What the connection string leaves out comes from its service's file, and then from the environment.
pub(crate) fn gather(text: &str) -> Result<Parameters, Why> {
    let (mut all, environment) = (syntax::parse(text)?, Parameters::of_environment());
    if let Some(name) = all.text(Key::Service).or(environment.text(Key::Service)) {
        all.fill_from(service::read(name)?, Some(Source::ServiceFile));
    }
    all.fill_from(environment, None);
    Ok(all)
}
