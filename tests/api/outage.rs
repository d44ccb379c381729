//! What a node still answers once it has lost its database.

use crate::support::*;

const DOCUMENTS: [&str; 3] =
    ["/.well-known/openid-configuration", "/.well-known/oauth-authorization-server", "/.well-known/jwks.json"];

async fn lose_the_database(server: &Server) {
    server.run(async |core: std::sync::Arc<mortise_identity::Core>| core.store().close().await);
    until("the node to notice", async || (server.get("/readyz").await.status == 503).then_some(())).await;
}

#[tokio::test]
async fn a_node_that_has_served_nothing_yet_is_healthy_and_shows_its_keys() {
    let server = Server::start("");
    lose_the_database(&server).await;

    assert_eq!(server.get("/healthz").await.ok()["status"], "ok");
    server.get("/readyz").await.fails_saying(503, "The database cannot be read");
    assert_eq!(server.get(DOCUMENTS[0]).await.ok()["issuer"], server.issuer);
    assert!(server.get(DOCUMENTS[2]).await.ok()["keys"][0]["kid"].is_string());
}

#[tokio::test]
async fn only_public_documents_are_served_from_what_a_node_last_knew() {
    let server = Server::start("");
    assert_eq!(server.admin("POST", "/tenants").json(json!({ "id": "acme" })).await.status, 201);
    let token = server.token_of("sam", "openid").await;
    server.get("/oauth/userinfo").bearer(&token).await.ok();

    let paths = DOCUMENTS.map(|path| [path.to_owned(), format!("/t/acme{path}")]).concat();
    let mut before = Vec::new();
    for path in &paths {
        before.push(server.get(path).await.ok());
    }
    lose_the_database(&server).await;

    for (path, document) in paths.iter().zip(before) {
        assert_eq!(server.get(path).await.ok(), document);
    }
    let refusals = tokio::join!(
        server.get("/oauth/userinfo").bearer(&token),
        server.get("/v1/admin/clients/healthz").bearer(&token),
        server.get("/t/unknown/.well-known/jwks.json"),
    );
    for refusal in <[Reply; 3]>::from(refusals) {
        refusal.fails(503, "unavailable");
    }
}
