//! The `mortise` binary: its commands, its configuration, and the doors that translate HTTP for the core.

mod cli;
mod config;
mod doors;
mod http;
mod node;
mod pages;
mod sync;

use std::process::ExitCode;

use clap::Parser;

/// It serves SQLite too. The system's allocator takes a seventh of a token check.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match cli::Command::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
