//! The client against scripted servers on loopback.

mod auth;
mod callbacks;
mod calls;
mod delays;
mod downloads;
mod extensions;
mod fallbacks;
mod faults;
mod forms;
mod listing;
mod mock;
mod operations;
mod operator;
mod production;
mod steering;
