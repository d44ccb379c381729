//! The `mortise` binary.

use std::process::ExitCode;

use clap::Parser;
use mortise_server::cli::Command;

/// It serves SQLite too. The system's allocator takes a seventh of a token check.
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
