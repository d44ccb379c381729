//! One plugin as a hook, a listener and a sender: the routes of each, a question that waits, and traps.

use std::sync::Arc;

use mortise_identity::Core;
use mortise_identity::plugins::routes;
use mortise_model::{Locale, TenantId};
use mortise_sandbox::contract::RouteRequest;

use crate::support::receiver::{Answer, Receiver};
use crate::support::*;

fn hook(act: &str) -> String {
    format!("[[hooks]]\nid = 'it'\nplugin = 'sieve'\npoints = ['before-sign-in']\nconfig.act = '{act}'\n")
}

fn listener(act: &str) -> String {
    format!("[[listeners]]\nid = 'it'\nplugin = 'sieve'\nevents = ['role.created']\nconfig.act = '{act}'\n")
}

fn sender(act: &str) -> String {
    format!("[[senders]]\nid = 'it'\nplugin = 'sieve'\nchannel = 'mail'\nconfig.act = '{act}'\n")
}

fn answer(server: &Server, asked: &Value, action: Option<&str>) -> Request {
    let body = json!({ "continuation_token": asked["continuation_token"], "action": action });
    server.post("/v1/auth/continue").json(body)
}

async fn is_waiting(server: &Server, asked: &Value) -> bool {
    let body = json!({ "continuation_token": asked["continuation_token"] });
    server.post("/v1/auth/wait").json(body).await.ok()["waiting"].as_bool().unwrap()
}

#[tokio::test]
async fn each_record_serves_its_routes_with_its_own_configuration() {
    let server = Server::start("").with_sieve(&[hook("hooks"), listener("listeners"), sender("senders")].concat());
    for kind in ["hooks", "listeners", "senders"] {
        assert_eq!(server.get(&format!("/plugins/{kind}/it/who")).await.text, format!("act={kind} internal=false"));
    }

    server.configure(&format!("{}enabled = false", listener("listeners")));
    server.get("/plugins/listeners/it/who").await.fails(404, "not_found");
    let page = Browser::new(&server).sign_in("/console/listeners/it", "ada").await;
    assert!(page.text.contains("anyone can call its routes below"), "{}", page.text);
}

#[tokio::test]
async fn a_route_knows_a_call_of_the_host() {
    let server = Server::start("").with_sieve(&hook("none"));
    let response = server.run(async |core: Arc<Core>| {
        let tenant = core.tenant(&TenantId::default_tenant()).await.unwrap().unwrap();
        let request = RouteRequest {
            config: String::new(),
            method: "GET".to_owned(),
            path: "/who".to_owned(),
            query: String::new(),
            headers: Vec::new(),
            body: Vec::new(),
            extensions: Vec::new(),
        };
        let record = &tenant.setup.hooks.get("it").unwrap().value;
        routes::serve_internally(&tenant, record, request, Locale::default()).await.unwrap()
    });
    assert_eq!(response.body, b"act=none internal=true");
}

#[tokio::test]
async fn a_hooks_question_waits_for_its_route() {
    let server = Server::start("").with_sieve(&hook("wait"));
    let asked = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    assert_eq!(asked["challenge"]["stage"], "question");
    assert_eq!(asked["challenge"]["poll_interval"], 2);
    assert!(is_waiting(&server, &asked).await);
    answer(&server, &asked, None).await.fails(401, "challenge_required");

    server.get("/plugins/hooks/it/approve").await;
    assert!(!is_waiting(&server, &asked).await);
    answer(&server, &asked, None).await.ok();
}

#[tokio::test]
async fn a_sign_in_ends_when_a_hooks_wait_is_cancelled_or_times_out() {
    let server = Server::start("").with_sieve(&hook("wait"));
    let cancelled = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    assert_eq!(answer(&server, &cancelled, Some("mortise_cancel")).await.code(), Some("access_denied"));

    let late = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    server.advance(Span::secs(60));
    assert!(!is_waiting(&server, &late).await);
    server.get("/plugins/hooks/it/approve").await;
    let reply = answer(&server, &late, None).await;
    assert!(reply.text.contains("did not arrive in time"), "{reply:?}");
}

#[tokio::test]
async fn a_listener_and_a_sender_that_trap_harm_nothing_else() {
    let receiver = Receiver::start(Answer::Accept).await;
    let config = [hook("none"), listener("trap"), sender("trap"), receiver.listener("crm", "role.created")];
    let server = Server::start("").with_sieve(&config.concat());
    server.admin("POST", "/roles").json(json!({ "id": "editor" })).await.ok();
    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    for job in [Job::Listeners, Job::SenderMail, Job::Health] {
        server.run_job(job).await;
    }

    for path in ["/listeners/it", "/senders/it"] {
        let record = server.admin("GET", path).await.ok();
        assert!(record["fault"].is_object(), "{record}");
    }
    assert_eq!(receiver.roles(), ["editor"]);
    server.login("sam", PASSWORD).await.ok();
    assert_eq!(server.admin("GET", "/hooks/it").await.ok()["fault"], Value::Null);
}

#[tokio::test]
async fn a_listeners_error_is_stored_without_the_users_data() {
    let server = Server::start("").with_sieve(&listener("fail").replace("role.created", "user.updated"));
    server.admin("PATCH", "/users/sam").json(json!({ "display_name": "Samantha" })).await.ok();
    for job in [Job::Listeners, Job::PluginLogs] {
        server.run_job(job).await;
    }

    for path in ["/listeners/it/backlog", "/events?type=plugin.failed"] {
        let stored = server.admin("GET", path).await.ok().to_string();
        assert!(stored.contains("cannot pass on"), "{stored}");
        assert!(!stored.contains("Samantha") && !stored.contains("sam@example.org"), "{stored}");
    }
}

#[tokio::test]
async fn a_hook_that_denies_after_its_wait_ends_the_attempt() {
    let server = Server::start("").with_sieve(&hook("wait"));
    let asked = server.login("sam", PASSWORD).await.fails(401, "challenge_required");
    server.get("/plugins/hooks/it/approve").await;
    server.configure(&hook("deny"));
    answer(&server, &asked, None).await.fails(403, "access_denied");

    server.configure(&hook("wait"));
    server.get("/plugins/hooks/it/approve").await;
    assert_eq!(answer(&server, &asked, None).await.code(), Some("attempt_expired"));
}
