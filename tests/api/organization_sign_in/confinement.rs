//! A session through an organization's provider reaches that organization, and nothing else that its user has.

use std::sync::Arc;

use mortise_identity::{Core, plugin_versions};
use mortise_model::Origin;

use super::*;

const CONFINED: &str = "while signed in through your organization";
const WAYS_IN: &str = "issuer = 'http://localhost:8080'\n\
    [[strategies]]\nid = 'password'\nplugin = 'userpass'\n\
    [[strategies]]\nid = 'key'\nplugin = 'passkey'\n\
    [[strategies]]\nid = 'mail'\nplugin = 'email-code'\n\
    [[strategies]]\nid = 'totp'\nplugin = 'totp'\n";

impl Site {
    /// `sam` is linked to acme's provider. He also has the role `billing`, and manages `rival`.
    async fn with_linked_user(config: &str) -> Self {
        let site = Self::with_provider(config).await;
        let server = &site.server;
        server.admin("POST", "/roles").json(json!({ "id": "billing" })).await.ok();
        server.admin("PATCH", "/users/sam").json(json!({ "roles": ["user", "billing"] })).await.ok();
        server.admin("PUT", "/organizations/rival/members/sam").json(json!({ "roles": ["admin"] })).await.ok();

        let mut browser = Browser::new(server);
        let asked = site.through_provider(&mut browser, "sam", "sam@example.org").await;
        assert!(browser.submit(&asked, &password_of("sam")).await.redirected("code").is_some());
        site
    }

    async fn vouched_tokens(&self, browser: &mut Browser<'_>, email: &str) -> Value {
        let url = authorize_url("&login_hint=sam@example.org&organization=acme");
        let away = browser.open(&url.replace("openid+email", "openid+email+roles+login+admin")).await;
        let done = self.come_back(browser, &away, "sam", email).await;
        let code = done.redirected("code").unwrap_or_else(|| panic!("{done:?}"));
        self.server.redeem(&code).await.ok()
    }
}

fn answer(server: &Server, asked: &Value, fields: Value) -> Request {
    let body = json!({ "continuation_token": asked["continuation_token"], "fields": fields });
    server.post("/v1/auth/continue").json(body)
}

fn passkey_options(asked: &Value) -> &str {
    let fields = asked["challenge"]["fields"].as_array().unwrap();
    text(&fields.iter().find(|field| field["name"] == "credential").unwrap()["value"])
}

#[tokio::test]
async fn it_has_only_the_default_role() {
    let site = Site::with_linked_user("").await;
    let server = &site.server;
    let tokens = site.vouched_tokens(&mut Browser::new(server), "sam@example.org").await;
    let access = text(&tokens["access_token"]);

    assert_eq!(claims(&tokens["access_token"])["roles"], json!(["user"]));
    assert_eq!(server.get("/oauth/userinfo").bearer(access).await.ok()["roles"], json!(["user"]));
    assert_eq!(server.get("/v1/auth/me").bearer(access).await.ok()["roles"], json!(["user"]));
    assert_eq!(claims(&server.refresh(&tokens).await.ok()["access_token"])["roles"], json!(["user"]));

    let own = server.password_grant("sam", "openid roles").await.ok();
    assert_eq!(claims(&own["access_token"])["roles"], json!(["billing", "user"]));
}

#[tokio::test]
async fn it_reaches_no_other_organization() {
    let site = Site::with_linked_user("").await;
    let server = &site.server;
    let mut browser = Browser::new(server);
    let tokens = site.vouched_tokens(&mut browser, "sam@example.org").await;
    let access = text(&tokens["access_token"]);
    assert_eq!(claims(&tokens["access_token"])["org_id"], "acme");

    let refresh_token = text(&tokens["refresh_token"]);
    let switch = [("grant_type", "refresh_token"), ("refresh_token", refresh_token), ("organization", "rival")];
    server.oauth("token", &switch).await.fails_saying(400, "not a member");
    for path in ["", "/members", "/domains"] {
        server.get(&format!("/v1/admin/organizations/rival{path}")).bearer(access).await.fails(403, "forbidden");
    }
    assert!(!server.get("/v1/auth/organizations").bearer(access).await.ok().to_string().contains("rival"));
    server.request("DELETE", "/v1/auth/organizations/rival").bearer(access).await.fails(404, "not_found");
    server.get("/v1/auth/me/export").bearer(access).await.fails_saying(403, CONFINED);
    server.request("DELETE", "/v1/auth/me").bearer(access).json(json!({})).await.fails_saying(403, CONFINED);

    let mut fresh = Browser::new(server);
    let away = fresh.open(&authorize_url("&login_hint=sam@example.org&organization=rival")).await;
    let refused = site.come_back(&mut fresh, &away, "sam", "sam@example.org").await;
    assert_eq!(refused.redirected("error").as_deref(), Some("access_denied"), "{refused:?}");

    // The browser's session does not serve, so the password is asked for.
    let done = browser.sign_in(&authorize_url("&organization=rival"), "sam").await;
    assert_eq!(site.claims_after(&done).await["org_id"], "rival");
}

#[tokio::test]
async fn the_page_says_why_it_does_not_serve_for_another_organization() {
    let site = Site::with_linked_user("").await;
    let for_rival = authorize_url("&organization=rival");
    let mut browser = Browser::new(&site.server);
    site.vouched_tokens(&mut browser, "sam@example.org").await;
    let page = browser.open(&for_rival).await;
    assert!(page.text.contains("asks for more, so sign in another way"), "{page:?}");

    site.change(json!({ "enforced": true })).await.ok();
    let page = browser.open(&for_rival).await;
    let after_password = browser.submit(&page, &password_of("sam")).await;
    let without_session = Browser::new(&site.server).sign_in(&for_rival, "sam").await;
    for page in [page, after_password, without_session] {
        assert!(page.text.contains("asks for more, so you need another account"), "{page:?}");
    }
}

#[tokio::test]
async fn it_adds_a_second_factor_but_no_way_in() {
    let site = Site::with_linked_user(WAYS_IN).await;
    let server = &site.server;
    let tokens = site.vouched_tokens(&mut Browser::new(server), "mallory@example.org").await;
    let access = text(&tokens["access_token"]);
    assert_eq!(server.admin("GET", "/users/sam").await.ok()["email"], "sam@example.org");

    for instance in ["password", "key", "mail"] {
        let enrol = server.post("/v1/auth/identities").bearer(access).json(json!({ "instance": instance }));
        enrol.await.fails_saying(403, CONFINED);
    }
    let change = server.post("/v1/auth/change-email").bearer(access).json(json!({ "email": "mallory@example.org" }));
    change.await.fails_saying(403, "Your address comes from");

    let identities = server.admin("GET", "/users/sam/identities").await.ok();
    let password = identities["items"].as_array().unwrap().iter().find(|item| item["instance"] == "password").unwrap();
    let path = format!("/v1/auth/identities/{}", text(&password["id"]));
    server.request("DELETE", &path).bearer(access).await.fails_saying(403, CONFINED);

    enrol_totp(server, access).await;
}

#[tokio::test]
async fn an_enforced_provider_closes_passkeys_and_mailed_codes() {
    let site = Site::with_provider(WAYS_IN).await;
    let server = &site.server;
    let token = server.token_of("sam", "login").await;
    let mut phone = Authenticator::new(1);
    let asked = server.post("/v1/auth/identities").bearer(&token).json(json!({ "instance": "key" })).await.ok();
    let credential = phone.create(passkey_options(&asked));
    answer(server, &asked, json!({ "credential": credential, "label": "Phone" })).await.ok();
    let mailbox = json!({ "instance": "mail", "subject": "sam@example.org" });
    server.admin("POST", "/users/sam/identities").json(mailbox).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "email_verified": true })).await.ok();
    site.change(json!({ "enforced": true })).await.ok();

    let by_passkey = json!({ "instance": "key", "delivery": "body" });
    let asked = server.post("/v1/auth/login").json(by_passkey).await.fails(401, "challenge_required");
    let credential = phone.get(passkey_options(&asked));
    answer(server, &asked, json!({ "credential": credential })).await.fails_saying(403, "has you sign in with");

    let by_mail = json!({ "instance": "mail", "fields": { "email": "sam@example.org" }, "delivery": "body" });
    let asked = server.post("/v1/auth/login").json(by_mail).await.fails(401, "challenge_required");
    let code = server.mailed("sam@example.org", " is:").await;
    answer(server, &asked, json!({ "code": code })).await.fails_saying(403, "has you sign in with");
}

#[tokio::test]
async fn a_hook_is_told_the_organization() {
    let site = Site::with_linked_user("[[hooks]]\nplugin = 'turnstile'\n").await;
    let server = &site.server;
    server.admin("PUT", "/organizations/acme/members/sam").json(json!({ "roles": ["buyer"] })).await.ok();

    let vouched = site.vouched_tokens(&mut Browser::new(server), "sam@example.org").await;
    assert_eq!(claims(&vouched["access_token"])["told"], "acme/buyer/acme");
    assert_eq!(claims(&server.password_grant("sam", "openid").await.ok()["access_token"])["told"], "//");
}

#[tokio::test]
async fn an_upgrade_that_strands_a_provider_says_so_before_and_after() {
    let site = Site::with_provider("").await;
    let server = &site.server;
    let later = respelt(PLUGIN.clone(), "edition-a", "edition-x");
    let (misfits, stranded) = server.run(async |core: Arc<Core>| {
        let candidate = plugin_versions::install(&core, &later, None, &Origin::server()).await.unwrap();
        (candidate.misfits, candidate.stranded)
    });
    assert!(misfits.is_empty(), "{misfits:?}");
    assert_eq!(stranded[0].scope, site.instance);

    server.until_serving("turnstile", Some("edition-x")).await;
    server.run_job(Job::PluginLogs).await;
    let failures = server.admin("GET", "/events?type=plugin.failed").await.ok();
    let cause = text(&failures["items"][0]["details"]["cause"]);
    assert!(cause.contains("the organization `acme` cannot sign in"), "{cause}");
}
