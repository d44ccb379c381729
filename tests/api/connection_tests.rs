//! "Test" fails when something is wrong, says what it has not tried, and tries values that are not saved.

use crate::support::*;

const CREDENTIALS: &str = "Client ID and secret";

fn github(url: &str, secret: &str) -> Value {
    json!({ "id": "hub", "plugin": "github", "config": { "url": url, "client_id": "app", "client_secret": secret } })
}

#[track_caller]
fn outcome_of<'a>(test: &'a Value, name: &str) -> &'a str {
    let check = test["checks"].as_array().unwrap().iter().find(|check| check["name"] == name);
    text(&check.unwrap_or_else(|| panic!("no check `{name}` in {test}"))["outcome"])
}

#[tokio::test]
async fn a_client_secret_passes_only_if_the_provider_tells_it_from_a_wrong_one() {
    let url = format!("http://{}", token_endpoint().await);
    let server = Server::start("");
    let test = |instance: Value| server.admin("POST", "/strategy-tests").json(instance);

    let right = test(github(&url, PROVIDER_SECRET)).await.ok();
    assert_eq!(right["passed"], true, "{right}");
    assert_eq!(outcome_of(&right, CREDENTIALS), "passed");
    assert_eq!(outcome_of(&right, "A whole sign-in"), "not_tried");

    let wrong = test(github(&url, "mistyped")).await.ok();
    assert_eq!(wrong["passed"], false);
    assert!(text(&wrong["finding"]).contains("`client_secret`"), "{wrong}");

    let unknown = test(github(&format!("{url}/careless"), "mistyped")).await.ok();
    assert_eq!(outcome_of(&unknown, CREDENTIALS), "not_tried");

    let misplaced = test(github(&format!("{url}/elsewhere"), PROVIDER_SECRET)).await.ok();
    assert!(text(&misplaced["finding"]).contains("answers 404"), "{misplaced}");

    server.admin("GET", "/strategies/hub").await.fails(404, "not_found");
}

#[tokio::test]
async fn a_directorys_test_names_the_check_that_fails_and_those_left_out() {
    let not_a_directory = format!("ldap://{}", token_endpoint().await);
    let server = Server::start("");
    let config = json!({ "url": not_a_directory, "base_dn": "dc=example,dc=org" });
    let instance = json!({ "id": "corp", "plugin": "ldap", "config": config });

    let test = server.admin("POST", "/strategy-tests").json(instance).await.ok();
    assert_eq!(test["passed"], false);
    let outcomes = ["Connection", "TLS", "Search for people"].map(|name| outcome_of(&test, name));
    assert_eq!(outcomes, ["passed", "failed", "not_tried"]);
}

#[tokio::test]
async fn a_change_is_tested_without_being_saved_and_takes_no_stored_secret_elsewhere() {
    let url = format!("http://{}", token_endpoint().await);
    let elsewhere = format!("http://{}", token_endpoint().await);
    let server = Server::start("");
    server.admin("POST", "/strategies").json(github(&url, PROVIDER_SECRET)).await.ok();
    let test = |config: Value| server.admin("POST", "/strategies/hub/test").json(json!({ "config": config }));

    assert_eq!(test(json!({ "client_secret": "mistyped" })).await.ok()["passed"], false);
    assert_eq!(server.admin("GET", "/strategies/hub").await.ok()["fault"], Value::Null);
    assert_eq!(server.admin("POST", "/strategies/hub/test").await.ok()["passed"], true);

    test(json!({ "url": elsewhere })).await.fails_saying(400, "must be entered again");
    assert_eq!(test(json!({ "url": elsewhere, "client_secret": PROVIDER_SECRET })).await.ok()["passed"], true);
}

#[tokio::test]
async fn a_test_needs_the_permission_to_save() {
    let server = Server::start("[[roles]]\nid = 'viewer'\npermissions = ['strategies:read']");
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["viewer"] })).await.ok();
    let token = server.token_of("sam", "admin").await;

    for (path, body) in [
        ("strategy-tests", json!({ "id": "codes", "plugin": "totp" })),
        ("strategies/password/test", json!({})),
        ("hook-tests", json!({ "plugin": "rules" })),
    ] {
        server.post(&format!("/v1/admin/{path}")).bearer(&token).json(body).await.fails(403, "forbidden");
    }
}

#[tokio::test]
async fn a_hooks_change_is_tested_against_the_caller() {
    let server = Server::start("");
    server.admin("POST", "/hooks").json(json!({ "plugin": "rules" })).await.ok();
    let token = server.token_of("ada", "admin").await;
    let test = |patch: Value| server.post("/v1/admin/hooks/rules/test").bearer(&token).json(patch);

    let locking_out = test(json!({ "config": { "allowed_email_domains": ["example.com"] } })).await.ok();
    assert!(text(&locking_out["finding"]).contains("It would keep you out"), "{locking_out}");
    assert_eq!(outcome_of(&test(json!({})).await.ok(), "Your own sign-in"), "passed");
}
