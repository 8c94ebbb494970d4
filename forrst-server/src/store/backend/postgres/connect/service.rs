//! The connection service file, which gives a name to a set of parameters.

#[cfg(test)]
mod fuzz;

use std::{env, path::PathBuf};

use super::{
    files::at_home,
    parameters::{Parameters, Why},
};
use crate::model::file;

/// Where the usual builds of libpq look for the system's file.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc/postgresql-common", "/etc/sysconfig/pgsql"];

/// The section `[name]` of the user's file, or else of the system's.
pub(super) fn read(name: &str) -> Result<Parameters, Why> {
    let named = env::var_os("PGSERVICEFILE").filter(|it| !it.is_empty()).map(PathBuf::from);
    if let Some(missing) = named.as_ref().filter(|it| !it.exists()) {
        return Err(format!("PGSERVICEFILE names {}, which does not exist", missing.display()));
    }
    let own = named.or_else(|| at_home(".pg_service.conf", ".pg_service.conf"));
    let folders = env::var_os("PGSYSCONFDIR")
        .map_or_else(|| SYSTEM_FOLDERS.map(PathBuf::from).to_vec(), |it| vec![it.into()]);
    let files = own.into_iter().chain(folders.iter().map(|it| it.join("pg_service.conf")));
    for file in files.filter(|it| it.exists()) {
        let about = |why| format!("the service file {}: {why}", file.display());
        let text = file::read(&file).map_err(|why| about(why.to_string()))?;
        if let Some(found) = section(&String::from_utf8_lossy(&text), name).map_err(about)? {
            return Ok(found);
        }
    }
    Err(format!("no service file has the service {name:?}"))
}

fn section(text: &str, name: &str) -> Result<Option<Parameters>, Why> {
    let heading = format!("[{name}]");
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).zip(1..);
    let mut lines = lines.filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    if !lines.any(|(line, _)| line.starts_with(&heading)) {
        return Ok(None);
    }
    let lines = Vec::from_iter(lines.take_while(|(line, _)| !line.starts_with('[')));
    let mut parameters = Parameters::default();
    // Of two lines for one parameter, libpq takes the first.
    for (line, number) in lines.into_iter().rev() {
        let pair = line.split_once('=').filter(|(name, _)| *name != "service");
        pair.and_then(|(name, value)| parameters.set(name, value.into()).ok()).ok_or_else(
            || {
                format!(
                    "line {number} must be NAME=VALUE, with a known name and no space before the ="
                )
            },
        )?;
    }
    Ok(Some(parameters))
}
