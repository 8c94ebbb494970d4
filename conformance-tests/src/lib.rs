//! A conformance runner for any Forrst server, and the test service that lets it check everything.

pub mod test_service;
