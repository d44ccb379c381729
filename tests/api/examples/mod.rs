//! The plugins in `examples/`, built to Wasm and run in the real host against services on loopback.

mod admin_alerts;
mod breached_passwords;
mod entitlements;
mod member_number;
mod new_network;
mod old_database;
mod push_approval;
mod service;
mod sms_gateway;

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use crate::support::*;

const EXAMPLES: [&str; 8] = [
    "admin-alerts",
    "breached-passwords",
    "entitlements",
    "member-number",
    "new-network",
    "old-database",
    "push-approval",
    "sms-gateway",
];

static BUILT: LazyLock<PathBuf> = LazyLock::new(|| build_plugins(&EXAMPLES));

/// A server that has one example in its folder of plugins.
fn start_with(example: &str, config: &str) -> Server {
    let file = format!("{}.wasm", example.replace('-', "_"));
    let mut server = Server::prepare(config);
    fs::copy(BUILT.join(&file), server.path("data/plugins").join(&file)).unwrap();
    server.restart();
    server
}

fn answer(server: &Server, asked: &Value, fields: Value) -> Request {
    let body = json!({ "continuation_token": asked["continuation_token"], "fields": fields });
    server.post("/v1/auth/continue").json(body)
}

#[test]
fn each_example_is_one_file_of_under_100_lines_on_the_public_sdk() {
    let folder = repository().join("examples");
    let manual = fs::read_to_string(repository().join("docs/plugin-examples.md")).unwrap();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), EXAMPLES.len());

    for name in EXAMPLES {
        let example = folder.join(name);
        assert!(manual.contains(&format!("## {name}\n")), "{name} is not in the manual");
        assert_eq!(fs::read_dir(example.join("src")).unwrap().count(), 1, "{name}");

        let source = fs::read_to_string(example.join("src/lib.rs")).unwrap();
        assert!(source.lines().count() < 100, "{name}");
        for hidden in ["bindings", "glue", "#[path", "include!", "rustfmt::skip"] {
            assert!(!source.contains(hidden), "{name} has `{hidden}`");
        }

        // A new project has serde too, for its derive macros.
        let manifest: toml::Table = toml::from_str(&fs::read_to_string(example.join("Cargo.toml")).unwrap()).unwrap();
        for dependency in manifest["dependencies"].as_table().unwrap().keys() {
            let is_allowed = ["mortise-sdk", "serde", "sha1"].contains(&dependency.as_str());
            assert!(is_allowed, "{name} depends on {dependency}");
        }
    }
}
