//! The real binary, driven from outside. With `TEST_POSTGRES_URL` set, every server stores in PostgreSQL.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod access;
mod accounts;
mod authors;
mod bad_input;
mod configuration;
mod first_party;
mod hot_reload;
mod linking;
mod management;
mod oauth;
mod operations;
mod races;
mod rules;
mod sandbox;
mod sessions;
mod support;
mod tenant_api;
mod throttle;
mod tokens;
