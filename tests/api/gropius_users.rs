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
    // The ids of `ada` and `sam` have waited too.
    assert_eq!(backend.graph().operations, ["createNewUser", "getBasicGropiusUserData", "getBasicGropiusUserData"]);
}

#[tokio::test]
async fn a_given_id_must_be_that_of_a_person_there() {
    let (server, backend) = start("[[users]]\nid = 'mistyped'\nusername = 'lee'").await;
    server.admin("GET", "/users/mistyped").await.fails_saying(404, "no such user");

    backend.add_user("worker", "github", false);
    backend.add_user("known", "kim", false);
    let create = |id: &str| server.admin("POST", "/users").json(json!({ "id": id, "username": "kim" }));
    create("nobody").await.fails_saying(403, "no user with that id");
    create("worker").await.fails_saying(403, "a sync worker");
    backend.set_away(true);
    create("known").await.fails(503, "unavailable");
    backend.set_away(false);
    assert_eq!(create("known").await.ok()["id"], "known");
    assert_eq!(backend.graph().users.len(), 4);
}

#[tokio::test]
async fn a_helpdesk_gets_no_way_in_as_an_admin_there() {
    let (server, backend) = start("roles = [{ id = 'helpdesk', permissions = ['users:read', 'users:write'] }]").await;
    server.admin("PATCH", "/users/sam").json(json!({ "roles": ["helpdesk"] })).await.ok();
    let helpdesk = server.token_of("sam", "admin").await;
    let create = |user: Value| server.post("/v1/admin/users").bearer(&helpdesk).json(user);
    let kim = create(json!({ "username": "kim" })).await.ok();
    let id = text(&kim["id"]);
    let change = |patch: Value| server.request("PATCH", &format!("/v1/admin/users/{id}")).bearer(&helpdesk).json(patch);
    let password = json!({ "password": PASSWORD });
    change(password.clone()).await.ok();

    backend.add_user(id, "kim", true);
    change(password.clone()).await.fails_saying(403, "an admin of Gropius");
    change(json!({ "email": "mine@example.net" })).await.fails_saying(403, "an admin of Gropius");
    backend.add_user("absent", "lee", false);
    create(json!({ "id": "absent", "username": "lee" })).await.fails_saying(403, "the id of a Gropius user");

    backend.set_away(true);
    change(password.clone()).await.fails(503, "unavailable");
    change(json!({ "display_name": "Kim" })).await.ok();
    server.admin("PATCH", &format!("/users/{id}")).json(password).await.ok();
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
    backend.add_user("older", "a-b", false);
    for taken in ["a-b", "gropius", "GitHub", "jira"] {
        register(&server, taken).await.fails_saying(409, "That username is taken.");
    }
    server.admin("POST", "/users").json(json!({ "username": "a-b" })).await.fails_saying(409, "username is taken");
    assert_eq!(backend.graph().users.len(), 3);
}

#[tokio::test]
async fn someone_who_chooses_a_name_is_told_what_gropius_allows() {
    let (server, backend) = start(OPEN).await;
    for name in ["a.b", "Иван"] {
        let details = json!({ "username": name, "email": "new@example.net", "password": PASSWORD });
        server.post("/v1/auth/register").json(details).await.fails_saying(409, "Gropius allows only the letters");
    }

    register(&server, "a_b").await.ok();
    let user = counterpart(&server, &backend, "a_b").await;
    assert_eq!(json!([user["username"], user["isAdmin"]]), json!(["a_b", false]));
}

#[tokio::test]
async fn someone_who_has_chosen_no_name_gets_one_that_is_free_and_readable() {
    let (server, backend) = start("").await;
    let user = server.admin("POST", "/users").json(json!({ "email": "sam@example.net" })).await.ok();
    assert_eq!(backend.user(text(&user["id"]))["username"], "sam-2");

    let file = "username,email\nИван,ivan.p@example.net\nПётр,\n";
    server.admin("POST", "/user-imports").json(json!({ "file": file })).await.ok();
    assert_eq!(counterpart(&server, &backend, "Иван").await["username"], "ivan-p");
    assert!(text(&counterpart(&server, &backend, "Пётр").await["username"]).starts_with("user-"));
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
