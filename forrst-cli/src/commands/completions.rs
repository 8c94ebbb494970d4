//! `forrst completions`

use clap_complete::Shell;

use crate::{failure::Failure, ui::output};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The shell that will read the script
    shell: Shell,
}

pub(crate) fn run(args: Args, mut cli: clap::Command) -> Result<(), Failure> {
    // The generator panics when a write fails, as it does on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut cli, "forrst", &mut script);
    output::raw(&String::from_utf8_lossy(&script))
}
