//! `forrst migrate`

use crate::{failure::Cause, server::location::Location, ui::output};

pub(crate) async fn run(location: Location) -> Result<(), Cause> {
    let (store, config) = location.store().await?;
    store.migrate().await.map_err(|why| config.about_store(why))?;
    output::note("the store is up to date");
    Ok(())
}
