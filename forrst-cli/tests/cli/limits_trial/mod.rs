//! Gives each input of `forrst` a value at its limit, one just past it, and ones far past it, while the
//! kernel caps the memory and the processor time of the process. A refusal has to name the limit or the
//! cause, and the server has to go on with nothing lost.
//!
//! A new input gets a row in one of the tables. With `--nocapture`, each server's peak memory is shown.

mod caps;
mod table;
mod trial;

mod calls;
mod channel;
mod extensions;
mod files;
mod routes;
mod wire;
