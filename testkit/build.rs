//! Takes the programs out of the tutorial, for the example that runs them.

use std::{env, fs, path::Path};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    const PAGE: &str = "../docs/tutorial.md";
    println!("cargo::rerun-if-changed={PAGE}");
    let page = fs::read_to_string(PAGE)?;
    for (number, rest) in page.split("```rust,no_run").enumerate().skip(1) {
        let (program, _) = rest.split_once("```").ok_or("a block has no end")?;
        fs::write(Path::new(&env::var("OUT_DIR")?).join(format!("{number}.rs")), program)?;
    }
    Ok(())
}
