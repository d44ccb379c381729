//! The engine on a real SQLite store, against trackers in memory.

mod convergence;
mod incoming;
mod memory;
mod outgoing;
mod relay;
mod site;
mod world;
