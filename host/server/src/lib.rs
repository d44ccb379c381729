//! The Mortise server: its commands, its configuration, and the doors that translate HTTP for the core.
//!
//! It is a library so that tests can run a [`node::Node`] in their own process. It has no stable API.

// The futures of a sign-in nest deeply.
#![recursion_limit = "256"]

pub mod cli;
pub mod config;
mod doors;
mod http;
pub mod node;
mod pages;

pub use pages::{Action, declared_actions};
