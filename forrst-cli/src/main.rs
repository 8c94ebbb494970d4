//! The `forrst` command.
fn main(){}
