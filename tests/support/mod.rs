//! What `tests/api` and `tests/e2e` share. Each includes it by path, and brings its own `Server`.

#![allow(dead_code, unused_imports, reason = "each suite uses a part")]

mod browser;
mod calls;
mod http;
mod proofs;
mod setup;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

pub use browser::{Browser, CALLBACK, VERIFIER, authorize_url};
pub use http::{Reply, Request, claims, text};
pub use proofs::{OtherIssuer, code_at, enrol_totp};
pub use serde_json::{Value, json};
pub use setup::{MASTER_KEY, PASSWORD, compile_cache, create_postgres_database, succeeds, write_config};

use super::Server;

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

pub async fn sleep(millis: u64) {
    tokio::time::sleep(Duration::from_millis(millis)).await;
}

/// Waits for something that is bound to happen. The deadline only keeps a failing test from hanging.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = probe().await {
            return found;
        }
        assert!(started.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        sleep(50).await;
    }
}

/// Builds a plugin of `tests/guests`.
pub fn guest(name: &str) -> Vec<u8> {
    std::fs::read(build_plugins(&[name]).join(format!("{name}.wasm"))).unwrap()
}

/// Builds packages of the workspace as plugins, and returns the folder that holds them.
pub fn build_plugins(names: &[&str]) -> PathBuf {
    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("../plugins");
    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(repository()).args(["build", "--profile", "plugin", "--target", "wasm32-wasip2"]);
    for name in names {
        cargo.arg("--package").arg(name);
    }
    succeeds(cargo.env("CARGO_TARGET_DIR", &target));
    target.join("wasm32-wasip2/plugin")
}

/// The guest `unruly`, calling itself `edition-{letter}`.
pub fn unruly(letter: char) -> Vec<u8> {
    let mut wasm = guest("unruly");
    let at = wasm.windows(9).position(|window| window == b"edition-a").unwrap();
    wasm[at + 8] = letter as u8;
    wasm
}
