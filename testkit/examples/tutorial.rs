//! Runs the tutorial's `first` or `second` program, for the test that follows the tutorial.

type Ended = Result<(), Box<dyn std::error::Error>>;

macro_rules! program {
    ($name:ident = $file:literal) => {
        mod $name {
            include!(concat!(env!("OUT_DIR"), $file));
            pub(super) const MAIN: fn() -> super::Ended = main;
        }
    };
}

program!(first = "/1.rs");
program!(second = "/2.rs");

fn main() -> Ended {
    match std::env::args().nth(1).as_deref() {
        Some("first") => first::MAIN(),
        Some("second") => second::MAIN(),
        _ => Err("name the program: first or second".into()),
    }
}
