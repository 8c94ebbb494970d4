//! What it takes to write an extension of your own.
//!
//! An extension has a URN, takes options from the requests that declare it, and adds its data to their
//! responses. This one tells the client how long its call has taken:
//!
//! ```
//! use forrst_server::{
//!     Service,
//!     extension::{Asked, Exchange, Extension, Name, Next, Verdict},
//! };
//!
//! struct Timing;
//!
//! impl Extension for Timing {
//!     type Options = serde::de::IgnoredAny;
//!
//!     const NAME: Name = Name::Vendor("urn:acme:forrst:ext:timing");
//!
//!     async fn around_call(&self, _: Option<Asked<Self::Options>>, exchange: &mut Exchange<'_>, next: Next<'_>) -> Verdict {
//!         let began = std::time::Instant::now();
//!         let verdict = next.run(exchange).await;
//!         exchange.replies().add(Self::NAME, &serde_json::json!({"seconds": began.elapsed().as_secs_f64()}));
//!         verdict
//!     }
//! }
//!
//! let builder = Service::builder("reports").extension(Timing);
//! ```

pub use crate::{
    engine::Handling,
    functions::Returned,
    pipeline::{
        Asked, Exchange, Extension, Failure, Functions, Name, Next, Replies, Stage, Verdict,
    },
};
