//! However a user is made, Gropius's backend has a user with the same id.

use std::sync::Arc;

use mortise_admin::first_admin;
use mortise_identity::signin::SignUp;
use mortise_identity::{Core, ErrorKind, Visitor};
use mortise_model::{Secret, TenantId};

use crate::support::gropius_backend::{GropiusBackend, INTERNAL_TOKEN, start};
use crate::support::*;

const OPEN: &str = "registration = { open = true, verify_email = false }\nthrottle.enabled = false";

fn seeded_admin() -> String {
    format!("[[users]]\nusername = 'root'\npassword = '{PASSWORD}'\nroles = ['admin']")
}

fn register(server: &Server, username: &str) -> Request {
    let details = json!({ "username": username, "email": format!("{username}@example.net"), "password": PASSWORD });
    server.post("/v1/auth/register").json(details)
}

/// The backend's user with the id that this user has here.
async fn counterpart(server: &Server, backend: &GropiusBackend, username: &str) -> Value {
    let page = server.admin("GET", "/users").await.ok();
    let user = page["items"].as_array().unwrap().iter().find(|user| user["username"] == username).expect(username);
    backend.user(text(&user["id"]))
}

#[tokio::test]
async fn an_admin_of_the_file_is_an_admin_there_once_the_backend_has_started() {
    let backend = GropiusBackend::start().await;
    backend.set_away(true);
    let config = format!("{}\n{}", backend.table(), seeded_admin());
    let server = Server::start(&config);
    server.login("root", PASSWORD).await.fails(401, "wrong_credentials");

    backend.set_away(false);
    server.configure(&config);
    server.configure(&config);
    assert_eq!(counterpart(&server, &backend, "root").await["isAdmin"], true);
    assert_eq!(backend.graph().operations, ["createNewUser"]);
}

#[tokio::test]
async fn the_setup_link_outlasts_the_backend_being_away_and_makes_an_admin_there() {
    let backend = GropiusBackend::start().await;
    let hook = format!("{{ url = '{}', token = '{INTERNAL_TOKEN}', login_service = true }}", backend.url);
    let server =
        Server::start(&format!("[[tenants]]\nid = 'acme'\nhooks = [{{ plugin = 'gropius', config = {hook} }}]"));
    server.run(async |core: Arc<Core>| {
        let tenant = core.existing_tenant(&TenantId::from("acme")).await.unwrap();
        let link = first_admin::setup_link(&tenant).await.unwrap().unwrap();
        let (_, token) = link.split_once("token=").unwrap();
        let sign_up = SignUp { username: Some("root".to_owned()), ..SignUp::default() };
        let password = Secret::from(PASSWORD.to_owned());
        let visitor = Visitor::default();

        backend.set_away(true);
        let refused = first_admin::create_first_admin(&tenant, token, &sign_up, &password, &visitor).await;
        assert_eq!(refused.unwrap_err().kind, ErrorKind::Unavailable);
        backend.set_away(false);
        first_admin::create_first_admin(&tenant, token, &sign_up, &password, &visitor).await.unwrap();
    });
    assert_eq!(backend.user("gropius-user-2")["isAdmin"], true);
}

#[tokio::test]
async fn a_name_that_is_taken_there_or_is_a_placeholders_says_so() {
    let (server, backend) = start(OPEN).await;
    register(&server, "a.b").await.ok();
    for taken in ["a-b", "gropius", "GitHub", "jira"] {
        register(&server, taken).await.fails_saying(409, "That username is taken.");
    }
    server.admin("POST", "/users").json(json!({ "username": "a-b" })).await.fails_saying(409, "username is taken");

    let user = counterpart(&server, &backend, "a.b").await;
    assert_eq!(json!([user["username"], user["isAdmin"]]), json!(["a-b", false]));
    assert_eq!(backend.graph().users.len(), 3);
}

#[tokio::test]
async fn a_provisioned_person_whose_name_is_taken_there_gets_a_number() {
    let ci = OtherIssuer::new();
    let (server, backend) = start(&ci.instance("provision = true")).await;
    backend.add_user("older", "kim", false);

    for (subject, name, there) in [("1", "kim", "kim-2"), ("2", "github", "github-2")] {
        let token = ci.token_with(json!({ "sub": subject, "preferred_username": name }));
        server
            .post("/v1/auth/login")
            .json(json!({ "instance": "ci", "fields": { "token": token }, "delivery": "body" }))
            .await
            .ok();
        assert_eq!(counterpart(&server, &backend, name).await["username"], there);
    }
}

#[tokio::test]
async fn an_import_keeps_the_ids_that_the_backend_knows_and_takes_the_others_from_it() {
    let (server, backend) = start("").await;
    backend.add_user("known", "kim", false);
    let file = "id,username,roles\nknown,kim,\nforeign,lee,\n,max,admin\n";
    let import = || server.admin("POST", "/user-imports").json(json!({ "file": file }));

    backend.set_away(true);
    import().await.fails(503, "unavailable");
    backend.set_away(false);
    import().await.ok();

    assert_eq!(counterpart(&server, &backend, "kim").await["id"], "known");
    assert_eq!(counterpart(&server, &backend, "lee").await["isAdmin"], false);
    assert_eq!(counterpart(&server, &backend, "max").await["isAdmin"], true);
    assert_eq!(backend.graph().users.len(), 5);
}

#[tokio::test]
async fn the_hook_alone_makes_no_admin_and_leaves_the_files_users_alone() {
    let backend = GropiusBackend::start().await;
    let hook =
        format!("[[hooks]]\nplugin = 'gropius'\nconfig = {{ url = '{}', token = '{INTERNAL_TOKEN}' }}", backend.url);
    let server = Server::start(&format!("{hook}\n{}", seeded_admin()));
    assert_eq!(counterpart(&server, &backend, "root").await, Value::Null);

    server.admin("POST", "/users").json(json!({ "username": "kim", "roles": ["admin"] })).await.ok();
    assert_eq!(counterpart(&server, &backend, "kim").await["isAdmin"], false);
}
