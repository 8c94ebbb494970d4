//! The suite for clients: a scripted server is played against one, which an adapter drives.

mod adapter;
mod cases;
mod runner;
mod script;
mod trial;

pub use runner::ClientRunner;
