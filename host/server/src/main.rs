//! The `mortise` binary.

use std::process::ExitCode;

use clap::Parser;
use mortise_server::cli::Command;

/// With the system's allocator, allocation takes a seventh of a token check's time. SQLite uses this one too.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match Command::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
