//! A conformance runner for any Forrst server, and its test service
