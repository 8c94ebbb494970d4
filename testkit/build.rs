//! Takes the programs out of the tutorial, for the example that runs them.

#[path = "src/manual/fence.rs"]
pub mod fence;

use std::{env, fs, path::Path};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const PAGE: &str = "../docs/tutorial.md";
    println!("cargo::rerun-if-changed={PAGE}");
    let blocks = fence::parse(&fs::read_to_string(PAGE)?);
    let programs = blocks.iter().filter(|it| it.language == "rust,no_run");
    for (program, number) in programs.zip(1..) {
        fs::write(Path::new(&env::var("OUT_DIR")?).join(format!("{number}.rs")), &program.text)?;
    }
    Ok(())
}
