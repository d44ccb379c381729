//! Walks every declared action through what all forms must do. It takes each form from its real page, and fails if
//! it finds none.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::sync::Arc;

use mortise_identity::Core;
use mortise_model::TenantId;
use mortise_server::{Action, declared_actions};
use mortise_store::EventFilter;

use super::html::{PageForm, heading, notice, text_after, unescape};
use crate::support::*;

const CONFIG: &str =
    "throttle.enabled = false\nsessions.remember_device = '30d'\n[[strategies]]\nid = 'totp'\nplugin = 'totp'";
const NEW_ADDRESS: &str = "typed@example.org";
const WEBHOOK_SECRET: &str = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYX";
const SENDER_BODY: &str = r#"{"to": "{{to}}", "text": "{{text}}"}"#;

const SAML_METADATA: &str = "<EntityDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata' entityID='urn:typed'>\
    <SPSSODescriptor protocolSupportEnumeration='urn:oasis:names:tc:SAML:2.0:protocol'><AssertionConsumerService \
    Binding='urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST' Location='https://app.example.org/acs' index='0'/>\
    </SPSSODescriptor></EntityDescriptor>";

/// An action whose name begins so must ask first.
const HARMFUL: [&str; 8] = ["block", "delete", "disable", "discard", "end-", "erase", "unlink", "withdraw"];

/// A page shows these only after a working tracker or provider has answered, and this suite has none.
const NEED_A_PEER: [(&str, &str); 24] = [
    ("/console/jobs", "run"),
    ("/console/jobs", "dry-run"),
    ("/console/jobs", "approve"),
    ("/console/bans", "lift"),
    ("/console/instances/{id}/directory", "dry-run"),
    ("/console/instances/{id}/directory", "sync"),
    ("/console/instances/{id}/directory", "disable-held"),
    ("/console/instances/{id}/directory", "keep-held"),
    ("/console/listeners/{id}/backlog", "retry"),
    ("/console/listeners/{id}/backlog", "skip"),
    ("/console/listeners/{id}/backlog", "replay"),
    ("/console/issues/{trackable}/{issue}", "append"),
    ("/console/issues/{trackable}/{issue}", "overwrite"),
    ("/console/issues/{trackable}/{issue}", "close-conflict"),
    ("/console/trackables/{id}/pairing", "pair"),
    ("/console/projects/{id}/mapping", "save"),
    ("/console/projects/{id}", "approve"),
    ("/console/projects/{id}", "link"),
    ("/console/projects/{id}", "pair-copy"),
    ("/console/projects/{id}", "import-copy"),
    ("/console/projects/{id}", "retry"),
    ("/console/projects/{id}", "resend"),
    ("/console/projects/{id}", "discard"),
    ("/console/users/{id}", "check-vault"),
];

/// The first is offered only after the second, on the same page.
const PRECEDED_BY: [(&str, &str); 8] = [
    ("confirm-email", "email"),
    ("cancel-email", "email"),
    ("enable", "disable"),
    ("unblock", "block"),
    ("delete-secret", "add-secret"),
    ("delete-server", "save"),
    ("switch-to-next", "publish-next"),
    ("discard-next", "publish-next"),
];

#[tokio::test]
async fn every_declared_action_keeps_what_was_typed_asks_before_harm_acts_once_and_leads_on() {
    let tracker = refusing_tracker();
    for action in declared_actions() {
        println!("`{}` at {}", action.name, action.page);
        let is_harmful = HARMFUL.iter().any(|start| action.name.starts_with(start));
        assert!(action.question.is_some() || !is_harmful, "it declares no question");
        if NEED_A_PEER.contains(&(action.page, action.name)) {
            continue;
        }

        // It needs a name server, so `organization_sign_in.rs` follows it instead.
        if action.name == "prove-domain" {
            continue;
        }

        // These need a provider that answers, so `organization_pages.rs` follows them instead.
        if ["turn-on", "turn-off", "enforce", "end-enforcing"].contains(&action.name)
            && action.page.starts_with("/account/organizations/")
        {
            continue;
        }

        // It takes the browser out of the console, so `impersonation.rs` follows it instead.
        if action.name == "impersonate" {
            continue;
        }

        // These need a file to be uploaded first, so `plugin_install.rs` follows them instead.
        if ["/console/install-plugin", "/console/plugins"].contains(&action.page) {
            continue;
        }

        let server = Server::start(CONFIG);
        let mut walk = Walk::begin(&server, action.page, &tracker).await;
        walk.prepare(&action).await;
        let typed = walk.typed(action.name).await;

        walk.outlast_the_session(&action, &typed).await;
        let form = walk.answer_the_question(&action, &typed).await;
        walk.send_twice(&action, &form).await;
    }
}

type Typed = Vec<(&'static str, String)>;

/// One person on one page.
struct Walk<'a> {
    server: &'a Server,
    browser: Browser<'a>,
    user: &'static str,
    recovery_codes: Vec<String>,
    route: &'static str,
    tracker: &'a str,
    /// The id of the issue that the route names, if it names one.
    issue: String,
}

impl<'a> Walk<'a> {
    async fn begin(server: &'a Server, route: &'static str, tracker: &'a str) -> Self {
        create_records(server, route, tracker).await;
        let issue = if route.contains("{issue}") { create_edited_issue(server).await } else { String::new() };
        let mut recovery_codes = Vec::new();
        if route == "/account" || route.contains("/users/") {
            let kim = json!({
                "id": "kim",
                "username": "kim",
                "email": "kim@example.org",
                // The account page offers to confirm only an address that needs it.
                "email_verified": route != "/account",
                "password": PASSWORD,
            });
            server.admin("POST", "/users").json(kim).await.ok();
            recovery_codes = enrol_totp(server, &server.token_of("kim", "login").await).await;
        }

        let user = if route == "/account" { "kim" } else { "ada" };
        let mut walk = Self { server, browser: Browser::new(server), user, recovery_codes, route, tracker, issue };
        let sign_in = walk.open().await;
        walk.sign_in(&sign_in).await;
        walk
    }

    async fn open(&mut self) -> Reply {
        let id = if self.route.contains("/users/") { "kim" } else { "it" };
        let address = self
            .route
            .replace("{id}", id)
            .replace("{trackable}/{issue}", &format!("garden/{}", self.issue))
            .replace("{tenant}", "acme")
            .replace("instance/{plugin}", "instance/totp")
            .replace("hook/{plugin}", "hook/rules")
            .replace("provider/{plugin}", "provider/oidc")
            .replace("{provider}", "oidc")
            .replace("listener/{plugin}", "listener/webhook")
            .replace("sender/{plugin}", "sender/http-sender")
            .replace("tracker/{plugin}", "tracker/github-issues");
        self.browser.open(&address).await
    }

    async fn sign_in(&mut self, page: &Reply) -> Reply {
        let next = self.browser.submit(page, &[("username", self.user), ("password", PASSWORD)]).await;
        if self.user != "kim" {
            return next;
        }
        let code = self.recovery_codes.pop().unwrap();
        self.browser.submit(&next, &[("code", code.as_str()), ("mortise_remember", "true")]).await
    }

    async fn send(&mut self, form: &PageForm) -> Reply {
        self.browser.send(form.request(self.server)).await
    }

    async fn filled_form(&mut self, action: &str, typed: &Typed) -> PageForm {
        let mut form = PageForm::of(&self.open().await, action);
        assert!(form.get("!nonce").is_some(), "the form has no nonce");
        for (name, value) in typed {
            form = form.with(name, value);
        }
        form
    }

    /// Does whatever makes the page offer the action.
    async fn prepare(&mut self, action: &Action) {
        if let Some((_, earlier)) = PRECEDED_BY.into_iter().find(|(name, _)| *name == action.name) {
            let typed = self.typed(earlier).await;
            let form = self.filled_form(earlier, &typed).await;
            assert_succeeded(&self.send(&form).await);
        }
        if action.name == "leave" {
            self.server.admin("POST", "/organizations").json(json!({ "id": "it", "name": "It" })).await.ok();
            self.server.admin("PUT", "/organizations/it/members/kim").await.ok();
        }
        if action.page.contains("/organizations/") {
            self.server.admin("PUT", "/organizations/it/members/sam").await.ok();
            let invitation = json!({ "email": "invited@example.org" });
            self.server.admin("POST", "/organizations/it/invitations").json(invitation).await.ok();
        } else if ["delete-member", "remove-ticked-from-group"].contains(&action.name) {
            self.server.admin("PUT", "/groups/it/members/sam").await.ok();
        }
        if action.page == "/console/scim-tokens" && action.name.starts_with("take-") {
            let handing = action.name.replace("take-", "hand-");
            let typed = self.typed(&handing).await;
            let form = self.filled_form(&handing, &typed).await;
            assert_succeeded(&self.send(&form).await);
        }
        if action.name == "add-refused" {
            let refused = self.server.get(&format!("/oauth/authorize?client_id=it&redirect_uri={CALLBACK}")).await;
            assert_eq!(refused.status, 400);
        }
        if action.name == "add-refused-http" {
            let refused = self.server.get("/oauth/authorize?client_id=it&redirect_uri=http://nas.lan/cb").await;
            assert_eq!(refused.status, 400);
        }
        if action.page == "/account" && action.name == "withdraw" {
            let consent = self.browser.open(&authorize_url("&prompt=consent")).await;
            assert!(self.browser.submit(&consent, &[]).await.redirected("code").is_some());
        }
    }

    /// What a person types into the action's form. A form that needs nothing has no entry.
    async fn typed(&self, action: &str) -> Typed {
        if action == "confirm-email" {
            return vec![("code", self.server.mailed(NEW_ADDRESS, "code is").await)];
        }
        let page = self.route.trim_start_matches("/console").trim_start_matches("/tenants/{tenant}");
        let typed = match (page, action) {
            (_, "profile") | ("/users/{id}", "save") => vec![("display_name", "Typed")],
            (_, "email") | ("/new-user", _) => vec![("email", NEW_ADDRESS)],
            (_, "password") => vec![("current_password", PASSWORD), ("password", "quiet violet harbour 3")],
            ("/trackables/{id}/pairing", _) => vec![("csv", "WEB-1,WEB-2")],
            ("/import-users", _) => vec![("file", "{\"username\":\"typed\"}")],
            ("/new-api-token", _) => vec![("name", "Typed"), ("trackables.it", "read")],
            ("/new-scim-token", _) => vec![("name", "Typed")],
            ("/scim-tokens", "name-provider") => vec![("instance", "corp")],
            ("/scim-tokens", "hand-user" | "take-user") => vec![("user", "sam")],
            ("/scim-tokens", "hand-group" | "take-group") => vec![("group", "It")],
            ("/trackers/{id}/new-user", _) => vec![("remote_id", "17")],
            ("/projects/{id}/stored-mapping", _) => vec![("statuses", "done = closed")],
            (_, "preview") => vec![("user", "sam"), ("client", "web")],
            ("/users", _) => vec![("user", "sam"), ("role", "admin"), ("group", "It")],
            (_, "rename") => vec![("label", "Typed")],
            ("/new-role" | "/new-client" | "/new-instance/{plugin}" | "/new-hook/{plugin}", _) => vec![("id", "typed")],
            ("/new-tracker/{plugin}", _) => vec![("config.api_url", self.tracker), ("config.token", "typed-secret")],
            ("/new-listener/{plugin}", _) => {
                vec![("events", "user.*"), ("config.url", self.tracker), ("config.secret", WEBHOOK_SECRET)]
            }
            (_, "add-provider") => vec![
                ("config.issuer", self.tracker),
                ("config.client_id", "typed"),
                ("config.client_secret", "typed-secret"),
            ],
            ("/account/organizations/{id}/members", "invite") => vec![("email", NEW_ADDRESS)],
            ("/account/organizations/{id}/members", "set-roles") => vec![("roles", "billing")],
            (_, "save-provider") | ("/account/organizations/{id}/scim", "create-token") => vec![("name", "Typed")],
            (_, "claim-domain") => vec![("domain", "typed.example")],
            ("/organizations/{id}/new-provider/{plugin}", _) => {
                vec![("id", "typed"), ("config.issuer", self.tracker), ("config.client_id", "typed")]
            }
            ("/organizations/{id}/providers/{provider}", "save") => vec![("name", "Typed")],
            ("/new-sender/{plugin}", _) => vec![("config.url", self.tracker), ("config.body", SENDER_BODY)],
            ("/listeners/{id}", "save" | "test") => vec![("events", "group.*")],
            ("/senders/{id}", "save" | "test") => vec![("channel", "sms")],
            ("/new-saml-app", _) => vec![("metadata", SAML_METADATA)],
            ("/new-project", _) => vec![("remote", "example/website"), ("trackable", "website")],
            ("/new-tenant", _) => vec![("id", "typed"), ("settings.name", "Typed")],
            ("/clients/{id}" | "/trackers/{id}", "save") => vec![("name", "Typed")],
            ("/instances/{id}", "save" | "test") => vec![("name", "Typed")],
            ("/new-group", _) | ("/groups/{id}", "save") => vec![("name", "Typed")],
            ("/groups/{id}", "add-member") => vec![("user", "ada")],
            ("/new-organization", _) | ("/organizations/{id}", "save") => vec![("name", "Typed")],
            ("/organizations/{id}", "add-member") => vec![("user", "ada"), ("new_roles", "admin")],
            ("/organizations/{id}", "set-roles") => vec![("roles", "billing")],
            ("/organizations/{id}", "invite") => vec![("email", NEW_ADDRESS)],
            ("/roles/{id}", "save") => vec![("description", "Typed")],
            ("/hooks/{id}", "save" | "test") => vec![("allow_hosts", "typed.example.org")],
            ("/projects/{id}/settings", "save") => vec![("threshold", "7")],
            ("/trackers/{id}", "test") => vec![("remote", "example/website")],
            ("/mail", "save") => vec![("mail.host", "smtp.example.org"), ("mail.from", "id@example.org")],
            ("/mail", "test") => vec![("email", NEW_ADDRESS)],
            ("" | "/settings", "save") => vec![("settings.name", "Typed")],
            _ => Vec::new(),
        };
        typed.into_iter().map(|(name, value)| (name, value.to_owned())).collect()
    }

    /// The session ends while the form is open. After a sign-in it is there again, without its secrets.
    async fn outlast_the_session(&mut self, action: &Action, typed: &Typed) {
        let form = self.filled_form(action.name, typed).await;
        self.server.admin("DELETE", &format!("/users/{}/sessions", self.user)).await.ok();

        let before = count_events(self.server);
        let reason = self.send(&form).await;
        assert!(reason.text.contains("Your session has ended"), "{}", reason.text);
        assert_leads_on(&reason);
        assert_eq!(count_events(self.server), before);

        let sign_in = self.send(&PageForm::of(&reason, action.name)).await;
        let resumed = self.sign_in(&sign_in).await;
        assert_leads_on(&resumed);
        let kept = PageForm::of(&resumed, action.name);
        for (name, value) in typed {
            if name.ends_with("password") || name.ends_with("token") || name.ends_with("secret") {
                assert!(!reason.text.contains(value) && !resumed.text.contains(value), "`{name}` was sent back");
            } else {
                assert_eq!(kept.get(name), Some(value.as_str()), "`{name}` was lost");
            }
        }
    }

    /// Returns the form that makes the change.
    async fn answer_the_question(&mut self, action: &Action, typed: &Typed) -> PageForm {
        let form = self.filled_form(action.name, typed).await;
        let Some(question) = &action.question else { return form };

        let mut object = form.get("!object").unwrap_or_default().to_owned();
        assert!(!object.is_empty(), "the question names no object");
        if action.name.contains("-ticked") {
            object.push_str(": sam");
        }

        let before = count_events(self.server);
        let asked = self.send(&form.without("sure")).await;
        assert_eq!(heading(&asked), question.title.to_string());
        assert_eq!(unescape(text_after(&asked, "<p class=\"object\"><strong>")), object);
        assert!(unescape(&asked.text).contains(&question.consequence.to_string()), "{}", asked.text);
        assert_leads_on(&asked);
        assert_eq!(count_events(self.server), before);
        PageForm::of(&asked, action.name)
    }

    async fn send_twice(&mut self, action: &Action, form: &PageForm) {
        let first = self.send(form).await;
        let after_first = count_events(self.server);
        let second = self.send(form).await;

        assert_leads_on(&first);
        assert_eq!((second.status, heading(&second), notice(&second)), (first.status, heading(&first), notice(&first)));
        if action.makes_change {
            assert_succeeded(&first);
            assert_eq!(count_events(self.server), after_first);
        }
        if action.question.is_some() {
            assert!(!notice(&first).is_empty() || first.text.contains("You are now signed out"), "{}", first.text);
        }
    }
}

/// Creates the records that a route's parameters stand for.
async fn create_records(server: &Server, route: &str, tracker: &str) {
    let strategies = if route.contains("/tenants/") { "/tenants/acme/strategies" } else { "/strategies" };
    let ims = json!({ "id": "it", "plugin": "github-issues", "config": { "api_url": tracker, "token": "stored" } });
    let project = json!({ "id": "it", "ims": "it", "remote": "example/website", "trackable": "website" });
    let strategy = if route.ends_with("/trial") { "userpass" } else { "totp" };
    let webhook = json!({ "url": tracker, "secret": WEBHOOK_SECRET });
    let http_sender = json!({ "url": tracker, "body": serde_json::from_str::<Value>(SENDER_BODY).unwrap() });
    let sender = json!({ "id": "it", "plugin": "http-sender", "channel": "mail", "config": http_sender });
    let provider = json!({ "plugin": "oidc", "config": { "issuer": tracker, "client_id": "stored" } });
    let oidc = json!({ "issuer": tracker, "client_id": "mortise", "client_secret": "stored" });
    let records = [
        ("/tenants/", "/tenants", json!({ "id": "acme", "settings": { "name": "Acme" } })),
        ("/roles/", "/roles", json!({ "id": "it" })),
        ("/groups/", "/groups", json!({ "id": "it", "name": "It" })),
        ("/console/users", "/groups", json!({ "id": "it", "name": "It" })),
        ("/organizations/", "/organizations", json!({ "id": "it", "name": "It" })),
        ("/clients/", "/clients", json!({ "id": "it" })),
        ("/instances/", strategies, json!({ "id": "it", "plugin": strategy, "enabled": false })),
        ("/hooks/", "/hooks", json!({ "id": "it", "plugin": "rules", "enabled": false })),
        ("/listeners/", "/listeners", json!({ "id": "it", "plugin": "webhook", "events": ["*"], "config": webhook })),
        ("/senders/", "/senders", sender),
        ("/trackers/", "/ims", ims.clone()),
        ("project", "/ims", ims),
        ("/projects/", "/ims-projects", project),
        ("/trackers/{id}/users", "/ims/it/users", json!({ "remote_id": "17" })),
        ("/trackables/", "/trackables", json!({ "id": "it", "subjects": { "sam": "read" } })),
        ("/scim-tokens", "/scim-tokens", json!({ "name": "Entra" })),
        ("/scim-tokens", "/groups", json!({ "id": "it", "name": "It" })),
        ("/scim-tokens", "/strategies", json!({ "id": "corp", "plugin": "oidc", "config": oidc, "login": false })),
        ("api-token", "/trackables", json!({ "id": "it" })),
        ("/api-tokens", "/api-tokens", json!({ "name": "Bot", "trackables": { "it": "read" } })),
        ("{id}/sign-in", "/organizations/it/domains", json!({ "domain": "it.example" })),
        ("{id}/domains", "/organizations/it/domains", json!({ "domain": "it.example" })),
        ("{id}/scim", "/organizations/it/providers", provider.clone()),
        ("{id}/scim", "/organizations/it/scim-tokens", json!({ "name": "Entra" })),
        ("{id}/providers/", "/organizations/it/providers", provider),
    ];
    for (part_of_route, path, record) in records {
        if route.contains(part_of_route) {
            server.admin("POST", path).json(record).await.ok();
        }
    }
}

async fn create_edited_issue(server: &Server) -> String {
    server.admin("POST", "/trackables").json(json!({ "id": "garden" })).await.ok();
    let access = json!({ "name": "Gardener", "trackables": { "garden": "write" } });
    let issued = server.admin("POST", "/api-tokens").json(access).await.ok();
    let token = issued["token"].as_str().unwrap();

    let issues = "/v1/trackables/garden/issues";
    let issue = server.request("POST", issues).bearer(token).json(json!({ "title": "Old" })).await.ok();
    let id = issue["id"].as_str().unwrap();
    server.request("PATCH", &format!("{issues}/{id}")).bearer(token).json(json!({ "title": "New" })).await.ok();
    id.to_owned()
}

/// The URL of a tracker that accepts no token.
fn refusing_tracker() -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            if stream.read(&mut [0; 8192]).is_ok_and(|length| length > 0) {
                let _ =
                    stream.write_all(b"HTTP/1.1 401 Unauthorized\r\ncontent-length: 0\r\nconnection: close\r\n\r\n");
            }
        }
    });
    url
}

/// It does not go through the API, whose token an action may have made invalid.
fn count_events(server: &Server) -> usize {
    server.run(async |core: Arc<Core>| {
        let tenant = core.existing_tenant(&TenantId::default_tenant()).await.unwrap();
        let mut reader = tenant.read();
        reader.events(EventFilter { after: 0, kind: "", user: None, limit: 1000 }).await.unwrap().len()
    })
}

#[track_caller]
fn assert_succeeded(page: &Reply) {
    assert!(page.status == 200 && !page.text.contains("role=\"alert\""), "{} {}", page.status, page.text);
}

#[track_caller]
fn assert_leads_on(page: &Reply) {
    assert!(page.text.contains("<a href=\""), "a dead end: {}", page.text);
}
