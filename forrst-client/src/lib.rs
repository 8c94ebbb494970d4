//! A Forrst client that follows long-running operations to their end
