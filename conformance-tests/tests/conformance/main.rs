//! The runner against sound servers, against seeded violations, and against the specification's text.

mod proxy;
mod second_server;
mod spec;
mod support;

mod clients;
mod other_servers;
mod profiles;
mod runs;
mod violations;
mod waits;
