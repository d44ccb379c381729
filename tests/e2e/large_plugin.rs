//! A component near the limit of its size, in a cluster.

use mortise_sandbox::sha256_hex;

use crate::support::*;

const CONFIG: &str = "plugins.allow_install = true\n[[hooks]]\nplugin = 'shifty'\npoints = ['before-token']\n";

/// With a custom section of 60 MiB.
fn large_plugin() -> Vec<u8> {
    let mut section = b"\x03pad".to_vec();
    // The period is a prime, so that chunks in the wrong order give another hash.
    section.extend((0..251_u8).cycle().take((60 << 20) - section.len()));

    let mut wasm = guest("shifty");
    // The section's id, and its size in LEB128.
    wasm.extend([0, 0x80, 0x80, 0x80, 0x1e]);
    wasm.extend(section);
    wasm
}

async fn assert_runs(server: &Server, sha256: &str) {
    until("the plugin", async || {
        let plugins = server.admin("GET", "/plugins").await.ok();
        plugins["items"].as_array().unwrap().iter().any(|view| view["sha256"] == sha256).then_some(())
    })
    .await;
    let tokens = server.password_grant("sam", "openid").await.ok();
    assert_eq!(claims(&tokens["access_token"])["edition"], "edition-a");
}

#[tokio::test]
#[ignore = "slow, and needs PostgreSQL; `make test-slow` runs it"]
async fn an_upload_of_60_mb_reaches_another_node_and_comes_back_from_a_backup() {
    let first = Server::start(CONFIG);
    let second = first.second_node(CONFIG);
    // The command would otherwise load the plugin too.
    second.admin_token();

    let wasm = large_plugin();
    let sha256 = sha256_hex(&wasm);
    let part = "--a-boundary\r\nContent-Disposition: form-data; name=";
    let head = format!("{part}\"sha256\"\r\n\r\n{sha256}\r\n{part}\"file\"; filename=\"a.wasm\"\r\n\r\n");
    let body = [head.as_bytes(), wasm.as_slice(), b"\r\n--a-boundary--\r\n".as_slice()].concat();
    first.admin("POST", "/plugin-versions").body("multipart/form-data; boundary=a-boundary", body).await.ok();
    assert_runs(&second, &sha256).await;

    succeeds(&mut first.command("backup backup"));
    let mut restored = Server::prepare(CONFIG);
    std::fs::rename(first.path("backup"), restored.path("backup")).unwrap();
    succeeds(&mut restored.command("restore backup"));
    restored.restart();
    assert_runs(&restored, &sha256).await;
}
