//! Rotation of signing keys.

use crate::support::*;

/// One key for each algorithm.
const ONE_SET: usize = 3;

fn key_of(token: &str) -> String {
    jsonwebtoken::decode_header(token).unwrap().kid.unwrap()
}

async fn signing_key(server: &Server) -> String {
    key_of(&server.token_of("sam", "openid").await)
}

async fn published_keys(server: &Server, tenant_prefix: &str) -> Vec<String> {
    let set = server.get(&format!("{tenant_prefix}/.well-known/jwks.json")).await.ok();
    set["keys"].as_array().unwrap().iter().map(|key| text(&key["kid"]).to_owned()).collect()
}

#[tokio::test]
async fn a_key_is_published_before_it_signs_kept_after_and_withdrawn_if_leaked() {
    let server = Server::start("");
    let old = server.token_of("sam", "openid").await;
    server.admin("POST", "/keys/rotate").await.ok();
    assert_eq!(published_keys(&server, "").await.len(), 2 * ONE_SET);
    assert_eq!(signing_key(&server).await, key_of(&old));

    server.admin("POST", "/keys/rotate").json(json!({ "publish_ahead": "0s" })).await.ok();
    let new = server.token_of("sam", "openid").await;
    assert!(key_of(&new) != key_of(&old) && server.is_active(&old).await);
    server.admin("DELETE", &format!("/keys/{}", key_of(&old))).await.ok();
    assert!(!server.is_active(&old).await && server.is_active(&new).await);
    assert!(!server.get("/.well-known/jwks.json").await.text.contains(&key_of(&old)));
}

#[tokio::test]
async fn a_key_signs_for_ninety_days_and_its_successor_is_published_an_hour_ahead() {
    let server = Server::start("");
    let first = signing_key(&server).await;

    server.advance(Span::minutes(90 * 24 * 60 - 61));
    server.run_job(Job::Keys).await;
    assert_eq!(published_keys(&server, "").await.len(), ONE_SET);

    // The job sees only tenants that are in the cache, which the node may empty once shortly after it has started.
    server.advance(Span::minutes(1));
    until("the new keys", async || {
        server.run_job(Job::Keys).await;
        (published_keys(&server, "").await.len() == 2 * ONE_SET).then_some(())
    })
    .await;

    server.advance(Span::minutes(59));
    let last_token = server.token_of("sam", "openid").await;
    assert_eq!(key_of(&last_token), first);

    server.advance(Span::minutes(1));
    assert_ne!(signing_key(&server).await, first);
    assert!(server.is_active(&last_token).await);

    // By then the last token of the old key has expired.
    server.advance(Span::hours(1));
    let published = published_keys(&server, "").await;
    assert!(published.len() == ONE_SET && !published.contains(&first), "{published:?}");
}

#[tokio::test]
async fn keys_stay_where_rotation_is_off() {
    let server = Server::start("keys.rotate = false");
    let before = published_keys(&server, "").await;

    server.advance(Span::days(365));
    server.run_job(Job::Keys).await;
    assert_eq!(published_keys(&server, "").await, before);
}

#[tokio::test]
async fn the_purge_rotates_the_keys_of_a_tenant_that_nobody_uses() {
    let server = Server::start("[[tenants]]\nid = 'acme'");
    server.advance(Span::days(90));
    server.run_job(Job::Purge).await;
    assert_eq!(published_keys(&server, "/t/acme").await.len(), 2 * ONE_SET);
}
