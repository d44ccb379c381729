//! Loads plugins and runs them under limits. This is Mortise's only use of wasmtime.
//!
//! A [`Registry`] holds the [`Plugin`]s and follows their folder. A plugin with a checked configuration is a
//! [`Runner`], and each of a runner's calls gets a fresh Wasm instance.

mod call;
mod concurrency;
mod connector;
pub mod contract;
mod cpu;
mod engine;
mod fault;
mod imports;
mod journal;
mod limits;
mod listener;
mod listing;
mod loading;
mod manifest;
mod named_roles;
mod output;
mod own_key;
mod places;
mod plugin;
mod private_keys;
mod reporting;
mod routes;
mod runner;
mod schedule;
mod secrets;
mod sender;
mod usage;

pub use engine::{Sandbox, SandboxOptions};
pub use fault::{CallError, Fault};
pub use imports::{CheckServices, EmptyServices, ManagementRequest, ServiceError, Services};
pub use journal::{DueNotes, Journal, UnauditedFailures};
pub use limits::Limits;
pub use listing::DirectorySink;
pub use loading::{
    Arrival, LARGE_COMPONENT_BYTES, Lineup, Lineups, LoadError, PluginFile, Registry, Source, TrustedKeys, VersionLoad,
    Versions, compile_stdin_to_stdout, read_plugin_file, sha256_hex,
};
pub use manifest::{Ability, Capability, Manifest};
pub use named_roles::NamedRole;
pub use own_key::OwnKey;
pub use plugin::{Embedded, Interface, Plugin};
pub use routes::RouteCaller;
pub use runner::{ConfigError, InstanceConfig, Runner};
pub use usage::{CallStats, Usage};
