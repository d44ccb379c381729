//! A provider or a hook is not "Ready" while its calls fail, or while it names a role that does not exist.

use crate::support::*;

const OPEN: &str = "registration = { open = true, verify_email = false }";

async fn fault_of(server: &Server, path: &str) -> Value {
    server.admin("GET", path).await.ok()["fault"].take()
}

fn rules_giving(role: &str) -> Value {
    json!({ "plugin": "rules", "config": { "group_roles": [{ "instance": "corp", "group": "ops", "roles": [role] }] } })
}

#[tokio::test]
async fn a_failing_provider_shows_on_every_node_and_in_the_console() {
    let not_a_directory = token_endpoint().await;
    let server = Server::start(&format!(
        "[[strategies]]\nid = 'password'\nplugin = 'userpass'\n[[strategies]]\nid = 'corp'\nplugin = 'ldap'\n\
         config = {{ url = 'ldap://{not_a_directory}', base_dn = 'dc=example,dc=org' }}"
    ));
    let other = server.second_node();
    assert_eq!(fault_of(&other, "/strategies/corp").await, Value::Null);

    let login = json!({ "instance": "corp", "username": "kim", "password": PASSWORD });
    server.post("/v1/auth/login").json(login).await.fails(503, "unavailable");
    let fault = until("the fault to be stored", async || {
        server.run_job(Job::Health).await;
        Some(fault_of(&other, "/strategies/corp").await).filter(Value::is_object)
    })
    .await;
    assert!(text(&fault["cause"]).starts_with("TLS: ") && fault["at"].is_string(), "{fault}");

    let mut browser = Browser::new(&server);
    assert!(browser.sign_in("/console", "ada").await.text.contains("corp is failing"));
    for path in ["/console/instances", "/console/instances/corp"] {
        let page = browser.open(path).await.text;
        assert!(page.contains("Failing") && page.contains("A call failed at"), "{page}");
    }
}

#[tokio::test]
async fn a_wrong_password_is_no_fault() {
    let server = Server::start("");
    server.login("sam", "not the password").await.fails(401, "wrong_credentials");
    assert_eq!(fault_of(&server, "/strategies/password").await, Value::Null);
}

#[tokio::test]
async fn a_hooks_fault_lasts_until_a_call_at_the_same_point_succeeds() {
    let not_a_backend = token_endpoint().await;
    let hook = "[[hooks]]\nid = 'check'";
    let server =
        Server::start(&format!("{OPEN}\n{hook}\nplugin = 'gropius'\nconfig.url = 'http://{not_a_backend}/graphql'"));
    let register =
        || server.post("/v1/auth/register").json(json!({ "email": "kim@example.org", "password": PASSWORD }));

    register().await.fails(503, "unavailable");
    server.login("sam", PASSWORD).await.ok();
    let fault = fault_of(&server, "/hooks/check").await;
    assert!(text(&fault["cause"]).contains("status 404"), "{fault}");

    server.configure(&format!("{OPEN}\n{hook}\nplugin = 'rules'"));
    register().await.ok();
    assert_eq!(fault_of(&server, "/hooks/check").await, Value::Null);
}

#[tokio::test]
async fn a_role_that_a_hook_names_must_exist_and_cannot_be_deleted() {
    let server = Server::start("");
    server.admin("POST", "/roles").json(json!({ "id": "operations" })).await.ok();

    server.admin("POST", "/hooks").json(rules_giving("oprations")).await.fails_saying(400, "oprations");
    assert_eq!(server.admin("POST", "/hook-tests").json(rules_giving("oprations")).await.ok()["passed"], false);

    server.admin("POST", "/hooks").json(rules_giving("operations")).await.ok();
    server.admin("PATCH", "/hooks/rules").json(rules_giving("oprations")).await.fails_saying(400, "oprations");
    server.admin("DELETE", "/roles/operations").await.fails_saying(409, "hook `rules` still names this role");

    server.admin("DELETE", "/hooks/rules").await.ok();
    server.admin("DELETE", "/roles/operations").await.ok();
}

#[tokio::test]
async fn a_file_with_a_misspelt_role_starts_and_shows_the_hook_as_faulty() {
    let server = Server::start(
        "[[hooks]]\nplugin = 'rules'\n\
         config.group_roles = [{ instance = 'corp', group = 'ops', roles = ['oprations'] }]",
    );
    let fault = fault_of(&server, "/hooks/rules").await;
    assert!(text(&fault["cause"]).contains("\"oprations\", which does not exist"), "{fault}");
}

#[tokio::test]
async fn the_refusal_to_delete_a_role_says_which_client_or_provider_names_it() {
    let server = Server::start("");
    server.admin("POST", "/roles").json(json!({ "id": "operations" })).await.ok();

    server.admin("POST", "/clients").json(json!({ "id": "shop", "require_roles": ["operations"] })).await.ok();
    server.admin("DELETE", "/roles/operations").await.fails_saying(409, "The client `shop` still names this role.");
    server.admin("DELETE", "/clients/shop").await.ok();

    let instance = json!({ "id": "codes", "plugin": "totp", "group_roles": { "ops": ["operations"] } });
    server.admin("POST", "/strategies").json(instance).await.ok();
    server.admin("DELETE", "/roles/operations").await.fails_saying(409, "The provider `codes` still names this role.");
}
