//! A Forrst server with durable long-running operations on SQLite or PostgreSQL
