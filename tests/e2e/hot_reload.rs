//! Plugin files come, change and go while the server runs.

use std::cell::Cell;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use futures_util::future::join_all;

use crate::sandbox::INSTANCE;
use crate::support::*;

/// The edition that signs people in just now.
async fn serving(server: &Server) -> Option<String> {
    let reply = server.sign_in_at("unruly", "guest", "x").await;
    (reply.status != 503).then(|| text(&claims(&reply.ok()["access_token"])["amr"][0]).to_owned())
}

async fn until_serving(server: &Server, edition: Option<&str>) {
    until(&format!("{edition:?}"), async || (serving(server).await.as_deref() == edition).then_some(())).await;
}

#[tokio::test]
async fn an_instance_is_available_while_its_file_is_there_and_keeps_its_users() {
    let server = Server::start(INSTANCE);
    let file = server.path("data/plugins/any name.wasm");
    assert_eq!(server.admin("GET", "/strategies/unruly").await.ok()["available"], false);
    assert!(server.get("/signin").await.text.contains("unruly is unavailable"));

    let mut subjects = Vec::new();
    for _ in 0..2 {
        fs::write(&file, unruly('a')).unwrap();
        until_serving(&server, Some("edition-a")).await;
        subjects.push(claims(&server.sign_in_at("unruly", "guest", "x").await.ok()["access_token"])["sub"].take());
        fs::remove_file(&file).unwrap();
        until_serving(&server, None).await;
    }
    assert_eq!(subjects[0], subjects[1]);
}

#[tokio::test]
async fn no_request_fails_while_files_are_swapped_in_every_usual_way() {
    let server = Server::start(&format!("throttle.enabled = false\n{INSTANCE}"));
    let [a, b, c, d, e] = ['a', 'b', 'c', 'd', 'e'].map(unruly);
    let path = |name: &str| server.path(&format!("data/plugins/{name}"));
    fs::write(path("unruly.wasm"), a).unwrap();
    until_serving(&server, Some("edition-a")).await;

    let is_done = Cell::new(false);
    let load = join_all((0..4).map(async |_| {
        while !is_done.get() {
            assert!(serving(&server).await.is_some());
        }
    }));
    let swaps = async {
        // A slow copy over the old file.
        fs::write(path("unruly.wasm"), &b[..b.len() / 2]).unwrap();
        server.logs("incomplete or broken").await;
        fs::write(path("unruly.wasm"), b).unwrap();
        until_serving(&server, Some("edition-b")).await;

        // An editor's rename, and to another name at that.
        fs::write(path(".unfinished"), c).unwrap();
        fs::rename(path(".unfinished"), path("renamed.wasm")).unwrap();
        fs::remove_file(path("unruly.wasm")).unwrap();
        until_serving(&server, Some("edition-c")).await;

        // Kubernetes swaps a link further up the path.
        for (version, wasm) in [("d", d), ("e", e)] {
            fs::create_dir(path(version)).unwrap();
            fs::write(path(version).join("plugin.wasm"), wasm).unwrap();
            for (target, link) in [(version, "..data"), ("..data/plugin.wasm", "renamed.wasm")] {
                symlink(target, path("..new")).unwrap();
                fs::rename(path("..new"), path(link)).unwrap();
            }
            until_serving(&server, Some(&format!("edition-{version}"))).await;
        }
        is_done.set(true);
    };
    tokio::join!(load, swaps);
}

#[tokio::test]
async fn a_bad_file_leaves_the_last_good_one_serving_and_is_logged_once() {
    let server = Server::start(INSTANCE);
    let file = server.path("data/plugins/unruly.wasm");
    let good = unruly('a');
    fs::write(&file, &good).unwrap();
    until_serving(&server, Some("edition-a")).await;

    let mut later_contract = good.clone();
    while let Some(at) = later_contract.windows(14).position(|window| window == b"strategy@1.0.0") {
        later_contract[at + 9] = b'2';
    }
    for (bytes, cause) in [
        (b"text".to_vec(), "not a WebAssembly file"),
        (b"\0asm\x01\0\0\0".to_vec(), "core WebAssembly module"),
        (b"\0asm\x0d\0\x01\0".to_vec(), "does not export mortise:plugin/describe"),
        (later_contract, "built for mortise:signin/strategy@2.0.0"),
        (vec![0; (64 << 20) + 1], "larger than the limit"),
    ] {
        // In one step, since a file that is caught empty has a cause of its own.
        let next = server.path("data/plugins/.next");
        fs::write(&next, bytes).unwrap();
        fs::rename(&next, &file).unwrap();
        server.logs(cause).await;
        sleep(600).await;
        assert_eq!((serving(&server).await.unwrap(), server.log().matches(cause).count()), ("edition-a".into(), 1));
        assert!(server.admin("GET", "/plugins").await.text.contains(cause));
    }
}

#[tokio::test]
async fn a_pinned_instance_runs_only_the_file_with_its_hash() {
    let pinned = unruly('a');
    let other = unruly('b');
    let hash = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &pinned);
    let hash: String = hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let server = Server::start(&format!("{INSTANCE}sha256 = '{hash}'"));
    fs::write(server.path("data/plugins/unruly.wasm"), other).unwrap();
    server.logs("plugin loaded").await;
    assert_eq!(serving(&server).await, None);
    fs::write(server.path("data/plugins/unruly.wasm"), pinned).unwrap();
    until_serving(&server, Some("edition-a")).await;
}

#[tokio::test]
async fn a_configuration_that_was_refused_applies_when_its_version_arrives() {
    let config =
        |key: &str| format!("[[strategies]]\nid = 'unruly'\nplugin = 'shifty'\nprovision = true\nconfig.{key} = 'x'");
    let mut wasm = guest("shifty");
    let mut server = Server::prepare(&config("team"));
    let file = server.path("data/plugins/shifty.wasm");
    fs::write(&file, &wasm).unwrap();
    server.restart();

    server.configure(&config("group"));
    server.logs("configuration not reloaded").await;
    assert_eq!(serving(&server).await.as_deref(), Some("edition-a"));

    // This edition calls its key `group`.
    let at = wasm.windows(9).position(|window| window == b"edition-a").unwrap();
    wasm[at + 8] = b'x';
    fs::write(&file, &wasm).unwrap();
    until("both to apply", async || (serving(&server).await.unwrap() == "edition-x").then_some(())).await;
}

#[test]
fn a_compile_cache_that_others_can_write_to_is_refused() {
    let server = Server::prepare("");
    fs::create_dir(server.path("open")).unwrap();
    fs::set_permissions(server.path("open"), fs::Permissions::from_mode(0o777)).unwrap();
    let output = server.command("serve").env("MORTISE_CACHE_DIR", server.path("open")).output().unwrap();
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains("writable by no other"));
}
