//! The server's integration tests. Those listed in `on_each_store!` run against every database.

mod support;

mod lifecycle;
