//! The stored counts, from which `stats` and charts are read without a scan.
//!
//! A transaction that changes a count adds one *note*, and so waits for no other node's row. A loop folds
//! the notes into sums for each audience. A read takes the sums and the notes in one statement, so it is
//! exact at every moment.

mod fold;
mod read;
