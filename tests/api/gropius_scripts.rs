//! Scripts that call the Gropius backend as a user.

use crate::acting_clients::{create_script, script_token};
use crate::support::gropius_backend::start;
use crate::support::*;

#[tokio::test]
async fn a_scripts_token_has_backend_alone() {
    let (server, _backend) = start("").await;
    let more = json!({ "scopes": ["backend", "login", "admin", "read"], "audience": ["orders"] });
    create_script(&server, more).await.ok();

    let tokens = script_token(&server, &[]).await.ok();
    let access = claims(&tokens["access_token"]);
    assert_eq!(access["sub"], "ada");
    assert_eq!(access["aud"], "backend");
    assert_eq!(access["scope"], "backend");
    script_token(&server, &[("scope", "login")]).await.fails(400, "invalid_scope");
    script_token(&server, &[("resource", "orders")]).await.fails(400, "invalid_target");

    server.admin("PATCH", "/clients/script").json(json!({ "scopes": ["read"] })).await.ok();
    script_token(&server, &[]).await.fails_saying(400, "must list the audience 'backend'");
}

#[tokio::test]
async fn only_an_admin_gives_a_client_the_backend() {
    let (server, _backend) = start("roles = [{ id = 'editor', permissions = ['clients:write'] }]").await;
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["editor"] })).await.ok();
    let editor = server.token_of("sam", "admin").await;
    let create = |client: Value| server.post("/v1/admin/clients").bearer(&editor).json(client);

    create(json!({ "audience": ["backend"] })).await.fails_saying(403, "role admin");
    create(json!({ "scopes": ["backend"] })).await.fails_saying(403, "role admin");
    create(json!({ "audience": ["orders"] })).await.ok();
}
