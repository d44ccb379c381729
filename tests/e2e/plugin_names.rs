//! No other plugin serves in place of a file that is there but does not load, even after a restart.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::Path;

use crate::support::*;

/// Every sign-in needs the plugin `rules`, and any version of it admits `sam`.
const HOOK: &str = "throttle.enabled = false\n[[hooks]]\nplugin = 'rules'\nconfig.claims.region = 'eu'";
/// Its name does not say which plugin it provides.
const POLICY: &str = "data/plugins/policy.wasm";
const NAMES: &str = "data/plugin-names.json";
const RULES_UNAVAILABLE: &str = "the plugin `rules` is therefore unavailable";

fn rules_wasm() -> Vec<u8> {
    fs::read(Path::new(env!("CARGO_TARGET_TMPDIR")).join("../plugins/wasm32-wasip2/plugin/rules.wasm")).unwrap()
}

/// Starts a server on which each of these files provides `rules`.
fn start_with(files: &[&str]) -> Server {
    let mut server = Server::prepare(HOOK);
    for file in files {
        fs::write(server.path(file), rules_wasm()).unwrap();
    }
    server.restart();
    server
}

/// A server that has not started, and knows that these files provided `rules`. Its database keeps no version of them.
fn remembering(files: &[&str]) -> Server {
    let server = Server::prepare(HOOK);
    let mut names = json!({ "plugins": {} });
    for file in files {
        fs::write(server.path(file), rules_wasm()).unwrap();
        names["plugins"][file.trim_start_matches("data/plugins/")] = json!("rules");
    }
    fs::write(server.path(NAMES), names.to_string()).unwrap();
    server
}

async fn assert_kept_version_serves(server: &Server) {
    assert_admits(server).await;
    let page = server.admin("GET", "/plugins").await.ok();
    let rules = page["items"].as_array().unwrap().iter().find(|view| view["name"] == "rules").unwrap();
    assert_eq!(rules["source"], "policy.wasm");
    assert!(text(&rules["error"]).contains("incomplete or broken"), "{rules}");
}

fn truncate(path: &Path) {
    let wasm = fs::read(path).unwrap();
    fs::write(path, &wasm[..wasm.len() / 2]).unwrap();
}

fn plugin_list(server: &Server) -> String {
    succeeds(&mut server.command("plugin list"))
}

/// Where a plugin comes from, as `plugin list` prints it. `None` if nothing serves it.
fn source_of(server: &Server, plugin: &str) -> Option<String> {
    let list = plugin_list(server);
    let row = list.lines().find(|row| row.split(' ').next() == Some(plugin))?;
    row.split(' ').next_back().map(str::to_owned)
}

fn saved_names(server: &Server) -> Value {
    serde_json::from_slice(&fs::read(server.path(NAMES)).unwrap()).unwrap()
}

async fn assert_admits(server: &Server) {
    server.password_grant("sam", "openid").await.ok();
}

async fn assert_unavailable(server: &Server) {
    server.password_grant("sam", "openid").await.fails(503, "temporarily_unavailable");
}

async fn until_admits(server: &Server) {
    until("a sign-in", async || (server.password_grant("sam", "openid").await.status == 200).then_some(())).await;
}

#[tokio::test]
async fn the_last_good_version_of_a_truncated_file_serves_and_never_the_built_in_plugin() {
    let mut server = Server::start(HOOK);
    fs::write(server.path(POLICY), rules_wasm()).unwrap();
    server.logs("plugin loaded").await;

    truncate(&server.path(POLICY));
    server.logs("incomplete or broken").await;
    assert_admits(&server).await;

    for _ in 0..2 {
        server.restart();
        assert_kept_version_serves(&server).await;
    }
    assert!(!server.log().contains(RULES_UNAVAILABLE));
    assert!(plugin_list(&server).contains("the last good version of rules serves"));
}

#[tokio::test]
async fn without_a_kept_version_a_truncated_file_blocks_its_plugin_until_it_is_repaired() {
    let mut server = remembering(&[POLICY]);
    truncate(&server.path(POLICY));
    for _ in 0..2 {
        server.restart();
        assert_unavailable(&server).await;
    }
    assert!(server.log().contains(RULES_UNAVAILABLE));

    fs::write(server.path(POLICY), rules_wasm()).unwrap();
    until_admits(&server).await;
    assert_eq!(source_of(&server, "rules").as_deref(), Some("policy.wasm"));
}

#[tokio::test]
async fn every_kind_of_broken_file_blocks_its_plugin() {
    let mut server = remembering(&[POLICY]);
    let file = server.path(POLICY);

    for (content, cause) in [
        (Vec::new(), "not a WebAssembly file"),
        (b"\0asm\x0d\0\x01\0".to_vec(), "does not fit the plugin contract"),
        (vec![0; (64 << 20) + 1], "larger than the limit"),
    ] {
        server.kill();
        fs::write(&file, content).unwrap();
        server.restart();

        assert_unavailable(&server).await;
        let list = plugin_list(&server);
        assert!(list.contains(cause) && list.contains(RULES_UNAVAILABLE), "{list}");
    }

    server.kill();
    fs::remove_file(&file).unwrap();
    symlink("nowhere", &file).unwrap();
    server.restart();
    assert_unavailable(&server).await;
}

#[tokio::test]
async fn removing_a_broken_file_brings_the_built_in_plugin_back() {
    let mut server = remembering(&[POLICY]);
    truncate(&server.path(POLICY));
    server.restart();
    assert_unavailable(&server).await;

    fs::remove_file(server.path(POLICY)).unwrap();
    until_admits(&server).await;
    assert_eq!(saved_names(&server), json!({}));
}

#[tokio::test]
async fn a_file_that_is_removed_while_the_server_is_down_is_forgotten() {
    let mut server = start_with(&[POLICY]);
    server.kill();
    fs::remove_file(server.path(POLICY)).unwrap();
    server.restart();

    assert_admits(&server).await;
    assert_eq!(saved_names(&server), json!({}));
}

#[tokio::test]
async fn a_shadowed_file_neither_takes_over_nor_blocks() {
    let first = "data/plugins/a.wasm";
    let second = "data/plugins/b.wasm";
    let mut server = remembering(&[first, second]);

    truncate(&server.path(first));
    server.restart();
    assert_unavailable(&server).await;

    fs::write(server.path(first), rules_wasm()).unwrap();
    truncate(&server.path(second));
    server.restart();
    assert_admits(&server).await;
    assert_eq!(source_of(&server, "rules").as_deref(), Some("a.wasm"));
}

#[tokio::test]
async fn a_file_that_never_loaded_blocks_the_plugin_that_it_is_named_after() {
    let mut server = Server::prepare(HOOK);
    for file in ["rules.wasm", "email_code.wasm", "other.wasm"] {
        fs::write(server.path("data/plugins").join(file), "text").unwrap();
    }
    server.restart();

    assert_unavailable(&server).await;
    assert_eq!(source_of(&server, "email-code"), None);
    assert_eq!(plugin_list(&server).matches("is therefore unavailable").count(), 2);
}

#[test]
fn a_kept_version_serves_while_its_folder_cannot_be_listed() {
    let mut server = start_with(&[POLICY]);
    server.kill();
    fs::rename(server.path("data/plugins"), server.path("elsewhere")).unwrap();
    symlink("unmounted", server.path("data/plugins")).unwrap();

    assert_eq!(source_of(&server, "rules").as_deref(), Some("policy.wasm"));
    let list = plugin_list(&server);
    assert!(list.contains("its folder cannot be read") && !list.contains(RULES_UNAVAILABLE), "{list}");
}

#[test]
fn a_folder_that_cannot_be_listed_blocks_every_remembered_plugin_without_a_kept_version() {
    let server = remembering(&[POLICY]);
    fs::rename(server.path("data/plugins"), server.path("elsewhere")).unwrap();
    symlink("unmounted", server.path("data/plugins")).unwrap();

    assert_eq!(source_of(&server, "rules"), None);
    assert_eq!(source_of(&server, "userpass").as_deref(), Some("built-in"));
    let list = plugin_list(&server);
    assert!(list.contains("its folder cannot be read") && list.contains(RULES_UNAVAILABLE), "{list}");
}

#[tokio::test]
async fn the_server_does_not_start_until_a_linked_folder_is_there() {
    let mut server = start_with(&[POLICY]);
    server.kill();

    fs::rename(server.path("data/plugins"), server.path("elsewhere")).unwrap();
    symlink("volume", server.path("data/plugins")).unwrap();
    let output = server.command("serve").output().unwrap();
    assert!(!output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("data/plugins cannot be created"));

    fs::rename(server.path("elsewhere"), server.path("data/volume")).unwrap();
    server.restart();
    assert_admits(&server).await;
    assert_eq!(saved_names(&server), json!({ "plugins": { "policy.wasm": "rules" } }));
}

#[tokio::test]
async fn each_plugin_folder_has_names_of_its_own() {
    let mut server = start_with(&[POLICY]);
    server.kill();
    truncate(&server.path(POLICY));

    fs::create_dir(server.path("other")).unwrap();
    fs::write(server.path("other/policy.wasm"), "text").unwrap();
    fs::write(server.path("other/working.wasm"), rules_wasm()).unwrap();
    server.configure(&format!("plugin_dir = 'other'\n{HOOK}"));
    server.restart();
    assert_admits(&server).await;

    server.kill();
    server.configure(HOOK);
    server.restart();
    assert_kept_version_serves(&server).await;
}

#[test]
fn only_a_serving_node_writes_the_names_and_only_when_they_change() {
    let mut server = Server::prepare(HOOK);
    fs::write(server.path(POLICY), rules_wasm()).unwrap();
    succeeds(&mut server.command("config check"));
    plugin_list(&server);
    assert!(!server.path(NAMES).exists());

    server.restart();
    assert_eq!(saved_names(&server), json!({ "plugins": { "policy.wasm": "rules" } }));

    // Each write replaces the file by a new one.
    let inode = fs::metadata(server.path(NAMES)).unwrap().ino();
    server.restart();
    assert_eq!(fs::metadata(server.path(NAMES)).unwrap().ino(), inode);
}

#[test]
fn a_corrupt_names_file_is_an_error_that_names_it() {
    let server = Server::prepare(HOOK);
    fs::write(server.path(NAMES), "{").unwrap();

    for command in ["config check", "serve"] {
        let output = server.command(command).output().unwrap();
        assert!(!output.status.success(), "{command}");
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(error.contains("plugin-names.json") && error.contains("only then delete this record"), "{error}");
    }
}

#[tokio::test]
async fn a_failed_write_is_logged_and_the_plugin_serves() {
    let server = Server::start(HOOK);
    fs::create_dir(server.path(NAMES)).unwrap();
    fs::write(server.path(POLICY), rules_wasm()).unwrap();

    server.logs("plugin names not saved").await;
    server.logs("plugin loaded").await;
    assert_admits(&server).await;
}
