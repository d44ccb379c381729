//! Every refused sign-in or registration is in the audit log, with who, what refused it, and why.

use crate::support::*;

const ONLY_EXAMPLE_COM: &str =
    "[[hooks]]\nid = 'staff'\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.com']";
const WRONG_DOMAIN: &str = "You need an email address at an allowed domain.";

async fn refusals(server: &Server) -> Vec<Value> {
    let page = server.admin("GET", "/events?type=signin.failed").await.ok();
    page["items"].as_array().unwrap().clone()
}

async fn only_refusal(server: &Server) -> Value {
    let mut all = refusals(server).await;
    assert_eq!(all.len(), 1, "{all:?}");
    all.remove(0)
}

fn register(server: &Server) -> Request {
    server.post("/v1/auth/register").json(json!({ "email": "kim@example.org", "password": PASSWORD }))
}

#[tokio::test]
async fn a_hook_that_refuses_a_user_is_named_with_its_reason() {
    let server = Server::start(ONLY_EXAMPLE_COM);
    server.login("sam", PASSWORD).await.fails(403, "access_denied");

    let entry = only_refusal(&server).await;
    assert_eq!(entry["user_id"], "sam");
    let expected =
        json!({ "reason": "hook", "instance": "password", "hook": "staff", "client": "app", "message": WRONG_DOMAIN });
    assert_eq!(entry["details"], expected);
}

#[tokio::test]
async fn someone_without_an_account_is_named_by_the_address_that_they_sign_up_with() {
    let server = Server::start(&format!("registration = {{ open = true, verify_email = false }}\n{ONLY_EXAMPLE_COM}"));
    for _ in 0..2 {
        register(&server).await.fails(403, "access_denied");
    }

    let details = only_refusal(&server).await["details"].take();
    assert_eq!(details["hook"], "staff");
    assert_eq!(details["email"], "kim@example.org");
    assert_eq!(details["registration"], true);
}

#[tokio::test]
async fn someone_without_an_account_is_named_as_their_provider_names_them() {
    let config = roster("sam = [], kim = []", "provision = true") + ONLY_EXAMPLE_COM;
    let server = Server::with_roster(&config).await;
    server.login_at_roster("kim", "1234").await.fails(403, "access_denied");

    let details = only_refusal(&server).await["details"].take();
    assert_eq!([&details["instance"], &details["subject"], &details["hook"]], ["corp", "kim", "staff"]);
}

#[tokio::test]
async fn an_instance_that_cannot_run_is_named_with_the_cause() {
    let server = Server::with_roster(&roster("sam = []", "provision = true")).await;
    server.configure(&roster("sam = []", &format!("provision = true\n{WRONG_HASH}")));
    server.login("sam", PASSWORD).await.fails(503, "unavailable");

    let entry = only_refusal(&server).await;
    let details = &entry["details"];
    assert_eq!([&entry["user_id"], &details["reason"], &details["instance"]], ["sam", "instance", "corp"]);
    assert!(details["fault"] == true && text(&details["message"]).contains("not the pinned one"), "{details}");
}

#[tokio::test]
async fn a_clients_demand_is_named() {
    let server = Server::start(
        "[[clients]]\nid = 'desk'\nsecret = 'desk-secret'\ngrants = ['password']\nrequire_roles = ['admin']",
    );
    let form = [("grant_type", "password"), ("username", "sam"), ("password", PASSWORD)];
    server.post("/oauth/token").basic("desk", "desk-secret").form(&form).await.fails_saying(400, "has no access");

    let entry = only_refusal(&server).await;
    let details = &entry["details"];
    assert_eq!([&entry["user_id"], &details["reason"], &details["client"]], ["sam", "client", "desk"]);
    assert!(text(&details["message"]).contains("require_roles"));
}

#[tokio::test]
async fn a_disabled_user_and_a_closed_registration_are_recorded() {
    let server = Server::start("registration.open = false");
    server.admin("PATCH", "/users/sam").json(json!({ "enabled": false })).await.ok();
    server.login("sam", PASSWORD).await.fails(403, "account_disabled");
    register(&server).await.fails(403, "registration_closed");

    let all = refusals(&server).await;
    let found: Vec<Value> = all.iter().map(|entry| json!([entry["user_id"], entry["details"]["reason"]])).collect();
    assert_eq!(found, [json!(["sam", "disabled"]), json!([null, "registration_closed"])]);
}

#[tokio::test]
async fn names_that_are_nobodys_are_counted_and_never_stored() {
    let server = Server::start("throttle.enabled = false");
    for number in 0..5 {
        server.login(&format!("hunter-{number}"), PASSWORD).await.fails(401, "wrong_credentials");
    }
    server.run_job(Job::Refusals).await;
    let first = only_refusal(&server).await;
    assert_eq!(first["details"], json!({ "instance": "password", "reason": "wrong_credentials" }));

    // A window without repeats writes nothing.
    for _ in 0..2 {
        server.advance(Span::minutes(5));
        server.run_job(Job::Refusals).await;
    }
    let all = refusals(&server).await;
    assert_eq!(all.len(), 2);
    assert_eq!(all[1]["details"], json!({ "instance": "password", "reason": "wrong_credentials", "count": 4 }));
    assert!(!server.admin("GET", "/events").await.text.contains("hunter"));
}

#[tokio::test]
async fn each_wrong_guess_at_an_account_has_its_entry() {
    let server = Server::start("");
    for _ in 0..2 {
        server.login("sam", "not the password").await.fails(401, "wrong_credentials");
    }
    let users: Vec<Value> = refusals(&server).await.iter().map(|entry| entry["user_id"].clone()).collect();
    assert_eq!(users, ["sam", "sam"]);
}
