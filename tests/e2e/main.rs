//! The real binary, driven from outside. With `TEST_POSTGRES_URL` set, every server stores in PostgreSQL.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod authors;
mod bad_input;
mod configuration;
mod connections;
mod hanging;
mod hot_reload;
mod large_plugin;
mod operations;
mod plugin_failures;
mod plugin_names;
mod sandbox;
mod support;
