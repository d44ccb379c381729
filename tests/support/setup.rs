//! The configuration, the database and the compile cache of a test's server.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

pub const PASSWORD: &str = "plum orchard ladder 58";
pub const MASTER_KEY: &str = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=";
/// What every test's configuration ends with.
const COMMON: &str = r#"
[[clients]]
id = "web"
secret = "web-secret"
grants = ["authorization_code", "refresh_token", "client_credentials", "password", "device_code"]
scopes = ["openid", "profile", "email", "offline_access", "login", "backend", "admin", "roles", "groups", "read"]
redirect_uris = ["https://app.example.org/callback"]

[[users]]
id = "ada"
username = "ada"
email = "ada@example.org"
password = "plum orchard ladder 58"
roles = ["admin"]

[[users]]
id = "sam"
username = "sam"
email = "sam@example.org"
password = "plum orchard ladder 58"
"#;

/// Writes `mortise.toml`, adding the client `web`, the admin `ada` and the user `sam`.
pub fn write_config(folder: &Path, config: &str) {
    fs::write(folder.join("mortise.toml"), format!("{config}\n{COMMON}")).unwrap();
}

/// With `TEST_POSTGRES_URL` set, creates a database that is named after a test's folder, and returns its URL.
pub fn create_postgres_database(folder: &Path) -> Option<String> {
    let cluster = std::env::var("TEST_POSTGRES_URL").ok()?;
    let name = folder.file_name().unwrap().to_str().unwrap().replace('.', "");
    succeeds(Command::new("createdb").args(["--maintenance-db", &cluster, &name]));
    Some(format!("{cluster}/{name}"))
}

/// All tests share it, so that each plugin is compiled once.
pub fn compile_cache() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("plugin-cache")
}

/// Runs a command that must succeed, and returns what it printed.
pub fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}\n{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
