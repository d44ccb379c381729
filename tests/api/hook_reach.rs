//! What a hook knows, keeps and sends, and what cannot get round it.

use std::sync::LazyLock;

use crate::support::*;

const BADGE: &str = "mortise_hook.it.badge";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("porter"));

fn with_porter(mut server: Server) -> Server {
    std::fs::write(server.path("data/plugins/porter.wasm"), &*PLUGIN).unwrap();
    server.restart();
    server
}

fn start(config: &str) -> Server {
    with_porter(Server::prepare(config))
}

async fn add_porter(server: &Server, config: Value) {
    server.admin("POST", "/hooks").json(json!({ "id": "it", "plugin": "porter", "config": config })).await.ok();
}

async fn attribute_of_sam(server: &Server, name: &str) -> Value {
    server.admin("GET", "/users/sam").await.ok()["attributes"][name].clone()
}

#[tokio::test]
async fn a_sign_in_elsewhere_makes_no_network_or_device_known_to_a_hook_with_clients() {
    let server = start(
        "sessions.remember_device = '30d'\n[[strategies]]\nid = 'totp'\nplugin = 'totp'\n\
         [[hooks]]\nid = 'it'\nplugin = 'porter'\nclients = ['web']\nconfig = { reports = true }",
    );
    let signed_in = server.login("sam", PASSWORD).await.ok();
    let codes = enrol_totp(&server, text(&signed_in["access_token"])).await;

    let mut browser = Browser::new(&server);
    let page = browser.sign_in("/account", "sam").await;
    browser.submit(&page, &[("code", codes[0].as_str()), ("mortise_remember", "true")]).await;
    for is_known in [false, true] {
        // The page's first form signs out.
        let account = browser.open("/account").await;
        browser.submit(&account, &[]).await;
        assert!(browser.sign_in(&authorize_url(""), "sam").await.redirected("code").is_some());

        let seen = attribute_of_sam(&server, "seen").await;
        assert_eq!(seen["known_network"], is_known);
        assert_eq!(seen["known_device"], is_known);
    }
}

#[tokio::test]
async fn an_expired_password_is_replaced_only_after_a_hooks_question() {
    let config = roster("sam = []", "config.like_ldap = true\nconfig.expired = true");
    let server = with_porter(Server::with_roster(&config).await);
    add_porter(&server, json!({ "asks": true })).await;
    let answer = |asked: &Value, fields: Value| {
        let body = json!({ "continuation_token": asked["continuation_token"], "fields": fields });
        server.post("/v1/auth/continue").json(body)
    };

    let login = json!({ "instance": "corp", "username": "sam", "password": "1234", "delivery": "body" });
    let asked = server.post("/v1/auth/login").json(login).await.fails(401, "challenge_required");
    assert_eq!(asked["challenge"]["stage"], "question");
    let asked = answer(&asked, json!({ BADGE: "B-1" })).await.fails(401, "challenge_required");
    assert_eq!(asked["challenge"]["stage"], "new_password");

    // The question is not asked again.
    answer(&asked, json!({ "password": "1234", "new_password": "a new one" })).await.ok();
    assert_eq!(attribute_of_sam(&server, "badge").await, "B-1");
}

#[tokio::test]
async fn the_checks_against_escalation_count_the_attributes_that_a_hook_would_set() {
    let server = start(
        "forward_auth.rules = [{ hosts = ['wiki.example.org'], attributes = { unit = 'hr' } }]\n\
         groups = [{ id = 'staff', name = 'Staff' }]\n\
         [[roles]]\nid = 'helpdesk'\npermissions = ['users:read', 'users:write']",
    );
    let hal = json!({ "id": "hal", "username": "hal", "password": PASSWORD, "roles": ["helpdesk"] });
    server.admin("POST", "/users").json(hal).await.ok();
    add_porter(&server, json!({ "assigns": true, "groups": ["Staff"] })).await;
    let token = server.token_of("hal", "admin").await;
    let change = |user: &str, patch: Value| {
        server.request("PATCH", &format!("/v1/admin/users/{user}")).bearer(&token).json(patch)
    };
    let at_desk = |desk: &str| json!({ "attributes": { "desk": desk } });

    change("hal", at_desk("hr")).await.fails_saying(403, "give yourself access through the attribute `unit`");
    // The group would come two sign-ins later, by way of `unit` and `staff`.
    change("hal", at_desk("sales")).await.fails_saying(403, "give yourself the group `Staff`");

    server.admin("PATCH", "/hooks/it").json(json!({ "config": { "groups": null } })).await.ok();
    let takeover = json!({ "password": "quiet violet harbour 3" });
    server.admin("PATCH", "/users/sam").json(at_desk("hr")).await.ok();
    change("sam", takeover.clone()).await.fails_saying(403, "access through the attribute `unit`");
    server.admin("PATCH", "/users/sam").json(at_desk("sales")).await.ok();
    change("sam", takeover).await.ok();
}

#[tokio::test]
async fn a_hook_sends_no_mail_in_a_dry_run() {
    let server = start("");
    let token = server.token_of("ada", "admin").await;
    add_porter(&server, json!({ "mails": "desk@example.org" })).await;
    let mails = async || {
        server.run_job(Job::Mail).await;
        std::fs::read_dir(server.path("data/mail")).map_or(0, Iterator::count)
    };

    server.admin("POST", "/users/sam/clients/web/token-preview").json(json!({ "scope": "openid" })).await.ok();
    server.post("/v1/admin/hooks/it/test").bearer(&token).json(json!({})).await.ok();
    assert_eq!(mails().await, 0);
    server.login("sam", PASSWORD).await.ok();
    assert_eq!(mails().await, 1);
}

#[tokio::test]
async fn the_storage_ends_with_its_record_and_with_its_plugin() {
    let server = start("");
    let kept = async || {
        server.login("sam", PASSWORD).await.ok();
        attribute_of_sam(&server, "kept").await
    };
    let empty = json!([1, false]);
    add_porter(&server, json!({ "keeps": true })).await;
    assert_eq!(kept().await, empty);
    server.admin("PATCH", "/hooks/it").json(json!({ "config": { "reports": true } })).await.ok();
    assert_eq!(kept().await, json!([2, true]));

    server.admin("DELETE", "/hooks/it").await.ok();
    let declared = "[[hooks]]\nid = 'it'\nplugin = 'porter'\nconfig = { keeps = true }";
    server.configure(declared);
    assert_eq!(kept().await, empty);

    server.configure("[[hooks]]\nid = 'it'\nplugin = 'rules'\nenabled = false");
    server.configure(declared);
    assert_eq!(kept().await, empty);
}
