//! The dashboard, in a real browser and by plain requests.

#[cfg(unix)]
mod browser;
mod requests;
mod sample;
