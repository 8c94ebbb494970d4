//! `forrst init`

use std::{
    fs, io,
    io::Write,
    path::{Path, PathBuf},
};

use crate::{failure::Failure, project::Language, ui::output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Where to write it; no file that exists is replaced
    #[arg(default_value = ".")]
    folder: PathBuf,
    /// The workflow's language
    #[arg(long, value_name = "LANGUAGE", default_value = "shell")]
    lang: Language,
}

pub(crate) fn run(Args { folder, lang }: Args) -> Result<(), Failure> {
    let files = lang.files();
    let mut paths = files.iter().map(|(name, _)| folder.join(name));
    if let Some(taken) = paths.find(|it| it.symlink_metadata().is_ok()) {
        let why =
            format!("{} exists; name a new folder, as in `forrst init jobs`", taken.display());
        return Err(Failure::Usage(why));
    }
    for (name, text) in &files {
        let path = folder.join(name);
        let unwritten =
            |why| Failure::Other(format!("cannot write {}: {why}", path.display()).into());
        write(&path, text).map_err(unwritten)?;
        output::line(format_args!("wrote {}", path.display()))?;
    }
    let steps = [
        "In that folder, serve it:",
        "  forrst serve --config forrst.toml",
        "In another terminal, start the workflow and answer it:",
        "  export FORRST_URL=http://127.0.0.1:8080/forrst",
        "  id=$(forrst call greet '{\"name\": \"Ada\"}' --detach)",
        "  forrst send $id answer '\"fine\"'",
        "  forrst wait $id",
    ];
    [""].into_iter().chain(lang.need()).chain(steps).try_for_each(output::line)
}

fn write(path: &Path, text: &str) -> io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    fs::File::create_new(path)?.write_all(text.as_bytes())
}
