//! The runner against sound servers, against seeded violations, and against the specification's text.

mod second_server;
mod spec;
mod support;

mod runs;
mod violations;
