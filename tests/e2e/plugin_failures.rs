//! A plugin's failures in the server's log and in the metrics.

use crate::support::*;

#[tokio::test]
async fn the_log_says_the_cause_of_a_hooks_crash_once() {
    let mut server = Server::prepare("[[hooks]]\nplugin = 'sieve'\npoints = ['before-sign-in']\nconfig.act = 'crash'");
    std::fs::write(server.path("data/plugins/sieve.wasm"), guest("sieve")).unwrap();
    server.restart();

    server.login("sam", PASSWORD).await.fails(503, "unavailable");
    let log = server.log();
    assert_eq!(log.matches("the mesh tore").count(), 1, "{log}");
    assert!(log.contains("hook failed, and so denies"), "{log}");
}

#[tokio::test]
async fn a_metric_shows_a_hook_that_cannot_run() {
    let server = Server::start("metrics.listen = '127.0.0.1:0'\n[[hooks]]\nplugin = 'later'");
    server.login("sam", PASSWORD).await.fails(503, "unavailable");

    let url = server.log().split("metrics are at ").nth(1).unwrap().lines().next().unwrap().to_owned();
    let series = r#"mortise_plugin_unavailable{tenant="default",plugin="later",instance="hook:later"} 1"#;
    until("the hook to show as unavailable", async || {
        let metrics = crate::operations::client([]).get(&url).send().await.unwrap().text().await.unwrap();
        metrics.contains(series).then_some(())
    })
    .await;
}
