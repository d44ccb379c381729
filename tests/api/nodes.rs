//! Starting a node, and two nodes on one database.

use mortise_sandbox::Registry;
use mortise_server::node::BUILT_IN;

use crate::support::*;

#[tokio::test]
async fn every_built_in_plugin_loads() {
    let empty = tempfile::tempdir().unwrap();
    let plugins =
        Registry::open(sandbox(), BUILT_IN, empty.path().to_owned(), empty.path().join("names.json")).await.unwrap();
    assert_eq!(plugins.serving().len(), BUILT_IN.len());
}

#[tokio::test]
async fn a_refresh_token_that_was_spent_at_one_node_is_spent_at_the_other() {
    let first = Server::start("");
    let second = first.second_node();
    let tokens = first.password_grant("sam", "openid").await.ok();

    second.refresh(&tokens).await.ok();
    first.refresh(&tokens).await.fails(400, "invalid_grant");
}
