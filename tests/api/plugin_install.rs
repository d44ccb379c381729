//! Installing plugins through the API and the command.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;

use mortise_sandbox::Limits;

use crate::access::TWO_TENANTS;
use crate::support::*;

const VERSIONS: &str = "/plugin-versions";

async fn install(server: &Server, wasm: &[u8], signature: &str) -> Reply {
    let sha256 = sha256_of(wasm);
    server.admin("POST", VERSIONS).upload(wasm, &[("sha256", sha256.as_str()), ("signature", signature)]).await
}

async fn review(server: &Server, wasm: &[u8]) -> Value {
    server.admin("POST", VERSIONS).upload(wasm, &[("dry_run", "true")]).await.ok()
}

/// The stored versions and the audit log.
async fn state(server: &Server) -> [Value; 2] {
    let versions = server.admin("GET", VERSIONS).await.ok();
    let events = server.admin("GET", "/events").await.ok();
    [versions, events["items"].clone()]
}

#[tokio::test]
async fn a_plugin_is_reviewed_installed_upgraded_rolled_back_and_uninstalled() {
    let server = Server::start(ALLOW_INSTALL);
    let first = unruly('a');

    let before = state(&server).await;
    let shown = review(&server, &first).await;
    assert_eq!(shown["sha256"], sha256_of(&first));
    assert_eq!(shown["powers"]["capabilities"], json!(["http", "log", "signing"]));
    assert_eq!(shown["powers"]["configured_hosts"], true);
    assert!(shown["replaces"].is_null() && shown["added"].is_null() && shown["signed_by"].is_null());
    assert_eq!(state(&server).await, before);

    install(&server, &first, "").await.ok();
    server.until_serving("unruly", Some("edition-a")).await;

    let upgrade = install(&server, &unruly('b'), "").await.ok();
    assert_eq!(upgrade["replaces"], json!({ "version": "edition-a", "sha256": sha256_of(&first) }));
    assert_eq!(upgrade["added"]["capabilities"], json!([]));
    server.until_serving("unruly", Some("edition-b")).await;

    assert_eq!(server.admin("POST", "/plugins/unruly/rollback").await.ok()["version"], "edition-a");
    server.until_serving("unruly", Some("edition-a")).await;

    server.admin("DELETE", "/plugins/unruly").await.ok();
    server.until_serving("unruly", None).await;
}

#[tokio::test]
async fn a_wrong_digest_an_oversized_file_or_one_that_is_no_component_changes_nothing() {
    let server = Server::start(ALLOW_INSTALL);
    let wasm = unruly('a');
    let own = sha256_of(&wasm);
    let other = sha256_of(b"another file");
    let before = state(&server).await;
    let send = |file: &[u8], fields: &[(&str, &str)]| server.admin("POST", VERSIONS).upload(file, fields);

    send(&wasm, &[("sha256", other.as_str())]).await.fails_saying(400, "does not match the file");
    send(&wasm, &[("sha256", &own[..12])]).await.fails_saying(400, "must be 64 hexadecimal digits");
    send(&wasm, &[]).await.fails_saying(400, "`sha256` is required");
    send(&wasm, &[("sha256", own.as_str()), ("dryrun", "true")]).await.fails_saying(400, "`dryrun` is not a field");
    let misplaced = server.admin("POST", "/plugin-versions?dry_run=true").upload(&wasm, &[("sha256", own.as_str())]);
    misplaced.await.fails_saying(400, "is not read here");

    install(&server, b"", "").await.fails_saying(400, "is missing or empty");
    install(&server, b"<html>", "").await.fails_saying(400, "not a WebAssembly file");
    install(&server, b"\0asm\x01\0\0\0", "").await.fails_saying(400, "not a component");
    install(&server, &wasm[..wasm.len() / 2], "").await.fails_saying(400, "incomplete or broken");

    // The first is within the limit of the body, and the second is refused unread.
    for excess in [1, 1 << 20] {
        let file = vec![0; Limits::FILE_BYTES + excess];
        send(&file, &[("sha256", own.as_str())]).await.fails_saying(413, "larger than the limit of 67108864 bytes");
    }

    let cut_off = server.admin("POST", VERSIONS).body("multipart/form-data; boundary=b", "--b\r\nContent-");
    cut_off.await.fails_saying(400, "is cut off");
    server.admin("POST", VERSIONS).json(json!({})).await.fails(415, "unsupported_media_type");
    assert_eq!(state(&server).await, before);
}

#[tokio::test]
async fn with_trusted_keys_a_missing_foreign_or_replayed_signature_changes_nothing() {
    let author = PluginAuthor::generate();
    let server = Server::start(&author.config());
    let wasm = unruly('a');
    let signature = author.sign(&wasm);
    let before = state(&server).await;

    install(&server, &wasm, "").await.fails_saying(400, "it has no signature");
    install(&server, &wasm, "signed, the author").await.fails_saying(400, "not in minisign's format");
    let foreign = PluginAuthor::generate().sign(&wasm);
    install(&server, &wasm, &foreign).await.fails_saying(400, "is not in `plugins.trusted_keys`");
    install(&server, &unruly('b'), &signature).await.fails_saying(400, "its signature does not match");
    let renamed = respelt(wasm.clone(), "unruly", "github");
    install(&server, &renamed, &signature).await.fails_saying(400, "its signature does not match");
    assert_eq!(state(&server).await, before);

    assert_eq!(text(&install(&server, &wasm, &signature).await.ok()["signed_by"]).len(), 16);
    server.until_serving("unruly", Some("edition-a")).await;
}

/// The large body is no valid form, so a caller who is refused for it has been turned away before it was read.
#[tokio::test]
async fn only_the_operator_installs_and_nobody_elses_large_body_is_read() {
    let server = Server::start(&format!("{ALLOW_INSTALL}\n{TWO_TENANTS}"));
    let large = |path: &str| server.post(path).body("multipart/form-data; boundary=b", vec![b'x'; 1 << 20]);
    let api = "/v1/admin/plugin-versions";
    large(api).bearer(&server.admin_token()).await.fails_saying(400, "is not valid `multipart/form-data`");
    large(api).await.fails(401, "missing_token");

    let form =
        [("grant_type", "password"), ("username", "ada"), ("password", PASSWORD), ("scope", "openid login admin")];
    let tokens = server.post("/t/acme/oauth/token").basic("web", "web-secret").form(&form).await.ok();
    let of_tenant = text(&tokens["access_token"]);
    large(&format!("/t/acme{api}")).bearer(of_tenant).await.fails_saying(403, "permission operator");
    for (method, path) in [
        ("GET", "plugin-versions"),
        ("POST", "plugin-versions"),
        ("POST", "plugins/rules/rollback"),
        ("DELETE", "plugins/rules"),
    ] {
        let request = server.request(method, &format!("/t/acme/v1/admin/{path}")).bearer(of_tenant);
        request.await.fails_saying(403, "permission operator");
    }

    let page = "/console/install-plugin";
    large(page).await.fails_saying(403, "You are not signed in");
    let mut sam = Browser::new(&server);
    sam.sign_in("/account", "sam").await;
    sam.send(large(page)).await.fails_saying(403, "permission operator");
    let mut ada = Browser::new(&server);
    ada.sign_in("/account", "ada").await;
    ada.send(large(page).header("origin", "https://other.example.org")).await.fails_saying(403, "another site");
}

#[tokio::test]
async fn nothing_is_installed_unless_the_configuration_allows_it() {
    let server = Server::start("");
    install(&server, b"small", "").await.fails_saying(403, "allow_install");
    install(&server, &vec![0; 1 << 20], "").await.fails_saying(403, "allow_install");
    server.admin("POST", "/plugins/rules/rollback").await.fails_saying(403, "allow_install");
    server.admin("DELETE", "/plugins/rules").await.fails_saying(403, "allow_install");
    assert_refused(&server, "plugin install a.wasm", "allow_install");
    assert_refused(&server, "plugin uninstall rules", "allow_install");
}

#[track_caller]
fn assert_refused(server: &Server, arguments: &str, cause: &str) {
    let output = server.command(arguments).output().unwrap();
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && said.contains(cause), "`{arguments}` said: {said}");
}

#[tokio::test]
async fn the_command_shows_the_review_and_installs_only_what_is_confirmed() {
    let server = Server::start(ALLOW_INSTALL);
    let first = unruly('a');
    let sha256 = sha256_of(&first);
    std::fs::write(server.path("a.wasm"), &first).unwrap();
    std::fs::write(server.path("b.wasm"), unruly('b')).unwrap();
    std::fs::File::create(server.path("huge.wasm")).unwrap().set_len(Limits::FILE_BYTES as u64 + 1).unwrap();
    let before = state(&server).await;

    let shown = succeeds(&mut server.command("plugin install a.wasm --dry-run"));
    assert!(shown.contains("http, log, signing") && shown.contains(&format!("--sha256 {sha256}")), "{shown}");
    assert_refused(&server, "plugin install a.wasm", "nothing was installed");
    assert_refused(&server, &format!("plugin install b.wasm --sha256 {sha256}"), "does not match the file");
    assert_refused(&server, "plugin install huge.wasm", "larger than the limit");
    assert_refused(&server, "plugin install mortise.toml", "not a WebAssembly file");
    assert_eq!(state(&server).await, before);

    succeeds(&mut server.command(&format!("plugin install a.wasm --sha256 {sha256}")));
    let mut asking =
        server.command("plugin install b.wasm").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    asking.stdin.take().unwrap().write_all(b"y\n").unwrap();
    let said = String::from_utf8(asking.wait_with_output().unwrap().stdout).unwrap();
    assert!(said.contains("unruly edition-a") && said.contains("Installed unruly edition-b."), "{said}");

    let list = succeeds(&mut server.command("plugin list"));
    let has_row = |state: &str, version: &str| list.lines().any(|row| row.starts_with(state) && row.contains(version));
    assert!(has_row("serving", "edition-b") && has_row("previous", "edition-a"), "{list}");

    assert!(succeeds(&mut server.command("plugin rollback unruly")).contains("back to edition-a"));
    succeeds(&mut server.command("plugin uninstall unruly"));
    assert!(!succeeds(&mut server.command("plugin list")).contains("unruly"));
}

/// Serves a signed plugin on loopback, and what a download must not accept. Returns its origin.
fn release_site(wasm: Vec<u8>, signature: String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let answer = move |path: &str| match path {
        "/v1/a.wasm" | "/unsigned.wasm" => ("200 OK".to_owned(), wasm.clone()),
        "/v1/a.wasm.minisig" => ("200 OK".to_owned(), signature.clone().into_bytes()),
        "/latest/a.wasm" | "/latest/a.wasm.minisig" => {
            (format!("302 Found\r\nLocation: {}", path.replace("latest", "v1")), Vec::new())
        }
        "/inward.wasm" => (format!("302 Found\r\nLocation: http://localhost:{port}/v1/a.wasm"), Vec::new()),
        "/loop.wasm" => ("302 Found\r\nLocation: /loop.wasm".to_owned(), Vec::new()),
        "/announced.wasm" => (format!("200 OK\r\nContent-Length: {}", Limits::FILE_BYTES + 1), Vec::new()),
        "/unannounced.wasm" => ("200 OK".to_owned(), vec![0; Limits::FILE_BYTES + 1]),
        _ => ("404 Not Found".to_owned(), Vec::new()),
    };
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let head: Vec<String> =
                BufReader::new(&stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
            let (status, body) = answer(head[0].split(' ').nth(1).unwrap());
            // The client hangs up on what is too large.
            let _ = write!(stream, "HTTP/1.1 {status}\r\nConnection: close\r\n\r\n");
            let _ = stream.write_all(&body);
        }
    });
    format!("http://127.0.0.1:{port}")
}

#[tokio::test]
async fn a_download_is_bounded_checked_at_each_redirect_and_finds_its_signature() {
    let author = PluginAuthor::generate();
    let server = Server::start(&author.config());
    let wasm = unruly('a');
    let sha256 = sha256_of(&wasm);
    let site = release_site(wasm.clone(), author.sign(&wasm));
    let command = |path: &str| format!("plugin install {site}/{path} --sha256 {sha256}");
    let before = state(&server).await;

    for (path, cause) in [
        ("missing.wasm", "status 404"),
        ("unsigned.wasm", "it has no signature"),
        ("inward.wasm", "is a loopback or private address"),
        ("loop.wasm", "redirects more than 5 times"),
        ("announced.wasm", "larger than the limit"),
        ("unannounced.wasm", "larger than the limit"),
    ] {
        assert_refused(&server, &command(path), cause);
    }
    assert_eq!(state(&server).await, before);

    assert!(succeeds(&mut server.command(&command("latest/a.wasm"))).contains("Installed unruly edition-a."));
}
