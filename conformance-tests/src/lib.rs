//! A conformance runner for any Forrst server, and the test service that lets it check everything.
//!
//! The runner judges raw HTTP and JSON against the numbered requirements of this repository's
//! `spec/`. It calls only the functions that it is given, and cancels only what it has started.
//!
//! ```
//! use forrst_conformance::Runner;
//! use forrst_server::Service;
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let server = Service::builder("mine").start().await?.bind("127.0.0.1:0").await?;
//! let runner = Runner::new(server.url());
//! tokio::spawn(server.run_until(std::future::pending()));
//!
//! let report = runner.filter("envelope/").run().await?;
//! assert!(report.succeeded(), "{report}");
//! # Ok(())
//! # }
//! ```
//!
//! # Cargo features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `test-service` | on | The `test_service` module, and with it `forrst-server`. The runner alone needs no server. |

mod calls;
mod case;
mod cases;
mod client;
mod draft;
mod exchange;
mod extension;
mod forms;
mod operation;
mod pace;
mod posted;
mod probe;
mod profile;
mod receiver;
mod report;
mod requirement;
mod runner;
mod selection;
mod session;
mod shape;
mod target;
#[cfg(feature = "test-service")]
pub mod test_service;
mod verdict;

pub use client::ClientRunner;
pub use profile::{Callbacks, Profile, Subject};
pub use report::{CaseReport, Finding, NotChecked, Outcome, Report};
pub use requirement::Level;
pub use runner::{Runner, SetupError};
pub use serde_json;
