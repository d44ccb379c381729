//! The pages on which an organization's own admins set it up, and that no route lets anyone else at it.

use std::sync::LazyLock;

use mortise_server::declared_actions;

use crate::access::Operation;
use crate::forms::html::{PageForm, heading, notice, text_after, unescape};
use crate::saml_sign_in::saml_provider;
use crate::support::*;

const HOME: &str = "/account/organizations/acme";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("turnstile"));

/// `sam` is the only member of `acme`, and its admin.
async fn start() -> (Server, NameServer) {
    let names = NameServer::start().await;
    let mut server = Server::prepare(&format!(
        "throttle.enabled = false\nsessions.recent = '5m'\n\
         organization_sign_in.plugins = ['turnstile', 'oidc', 'saml']\norganization_sign_in.name_servers = ['{}']",
        names.address
    ));
    std::fs::write(server.path("data/plugins/turnstile.wasm"), &*PLUGIN).unwrap();
    server.restart();
    server.admin("POST", "/organizations").json(json!({ "id": "acme", "name": "Acme" })).await.ok();
    server.admin("PUT", "/organizations/acme/members/sam").json(json!({ "roles": ["admin"] })).await.ok();
    (server, names)
}

async fn send(server: &Server, browser: &mut Browser<'_>, page: &Reply, action: &str, typed: &[(&str, &str)]) -> Reply {
    let mut form = PageForm::of(page, action);
    for (name, value) in typed {
        form = form.with(name, value);
    }
    browser.send(form.request(server)).await
}

/// What the page offers to copy under this label.
fn to_copy(page: &Reply, label: &str) -> String {
    unescape(text_after(page, &format!("{label}</span><code class=\"to-copy\">")))
}

async fn steps_done(browser: &mut Browser<'_>) -> usize {
    browser.open(HOME).await.text.matches(">Done<").count()
}

#[tokio::test]
async fn a_customers_admin_goes_from_their_account_page_to_an_enforced_provider() {
    let (server, names) = start().await;
    let server = &server;
    let browser = &mut Browser::new(server);
    assert!(browser.sign_in("/account", "sam").await.text.contains(&format!("href=\"{HOME}\"")));
    assert_eq!(steps_done(browser).await, 0);

    let page = browser.open(&format!("{HOME}/members")).await;
    let invited = [("email", "kim@example.org"), ("roles", "billing"), ("is_admin", "true")];
    assert!(send(server, browser, &page, "invite", &invited).await.text.contains("admin, billing"));

    let page = browser.open(&format!("{HOME}/domains")).await;
    let refused = send(server, browser, &page, "claim-domain", &[("domain", "gmail.com")]).await;
    assert!(refused.status == 400 && refused.text.contains("public mail"), "{refused:?}");
    assert_eq!(PageForm::of(&refused, "claim-domain").get("domain"), Some("gmail.com"));
    let page = send(server, browser, &refused, "claim-domain", &[("domain", "example.org")]).await;
    let early = send(server, browser, &page, "prove-domain", &[]).await;
    assert!(early.status == 409 && early.text.contains("no TXT record"), "{early:?}");
    names.publish(&to_copy(&early, "Name"), &to_copy(&early, "Value"));
    assert_eq!(notice(&send(server, browser, &early, "prove-domain", &[]).await), "The domain is proved.");

    let page = browser.open(&format!("{HOME}/new-provider/turnstile")).await;
    let callback = to_copy(&page, "Redirect URI");
    let page = send(server, browser, &page, "add-provider", &[]).await;
    assert_eq!(to_copy(&page, "Redirect URI"), callback);
    assert_eq!(steps_done(browser).await, 2);
    let page = send(server, browser, &page, "turn-on", &[]).await;

    // It is enforced only after a real sign-in with an address that it may vouch for.
    let unproved = PageForm::of(&page, "try-sign-in").with("action", "enforce").with("sure", "true");
    let refused = browser.send(unproved.request(server)).await;
    assert!(refused.status == 409 && refused.text.contains("real sign-in first"), "{refused:?}");
    let callback = callback.strip_prefix(server.issuer.as_str()).unwrap();
    let mut tested = page;
    for (email, words) in
        [("kim@other.example", "confirmed address"), ("kim@example.org", "answer for kim@example.org was accepted")]
    {
        assert!(PageForm::find(&tested, "enforce").is_none());
        let state = send(server, browser, &tested, "try-sign-in", &[]).await.redirected("state").unwrap();
        tested = browser.open(&format!("{callback}?state={state}&sub=kim&email={email}")).await;
        assert!(tested.text.contains(words), "{tested:?}");
    }

    let page = browser.open(&format!("{HOME}/scim")).await;
    let issued = send(server, browser, &page, "create-token", &[("name", "Entra")]).await;
    let token = to_copy(&issued, "Token");
    assert_eq!(to_copy(&issued, "SCIM URL"), format!("{}/scim/v2", server.issuer));
    assert_eq!(server.get("/scim/v2/Users").bearer(&token).await.status, 200);
    assert!(!browser.open(&format!("{HOME}/scim")).await.text.contains(&token));

    let asked = send(server, browser, &tested, "enforce", &[]).await;
    assert_eq!(heading(&asked), "Require this provider?");
    let done = send(server, browser, &asked, "enforce", &[]).await;
    assert!(done.text.contains("You are now signed out"), "{done:?}");
    server.login("sam", PASSWORD).await.fails_saying(403, "has you sign in with");

    // The tenant's admins are exempt, and can undo each step on the same page.
    let browser = &mut Browser::new(server);
    let mut page = browser.sign_in(&format!("{HOME}/providers/turnstile"), "ada").await;
    assert_eq!(steps_done(browser).await, 5);
    for action in ["end-enforcing", "turn-off"] {
        let asked = send(server, browser, &page, action, &[]).await;
        page = send(server, browser, &asked, action, &[]).await;
        server.login("sam", PASSWORD).await.ok();
    }
    assert_eq!(steps_done(browser).await, 3);
    assert!(send(server, browser, &page, "turn-on", &[]).await.text.contains(">In use<"));
}

#[tokio::test]
async fn saml_shows_its_values_first_and_takes_pasted_metadata() {
    let (server, _names) = start().await;
    let browser = &mut Browser::new(&server);
    let page = browser.sign_in(&format!("{HOME}/new-provider/saml"), "sam").await;
    let entity_id = to_copy(&page, "Entity ID (identifier, audience)");

    let refused = send(&server, browser, &page, "add-provider", &[("config.metadata", "<broken")]).await;
    assert!(refused.status == 400 && refused.text.contains("metadata"), "{refused:?}");
    assert_eq!(PageForm::of(&refused, "add-provider").get("config.metadata"), Some("<broken"));

    let metadata = saml_provider::metadata(&[&saml_provider::Key::generate()]);
    let saved = send(&server, browser, &refused, "add-provider", &[("config.metadata", metadata.as_str())]).await;
    assert_eq!(notice(&saved), "Saved.");
    let own = server.get(entity_id.strip_prefix(server.issuer.as_str()).unwrap()).await;
    assert!(own.text.contains(&entity_id), "{own:?}");
    assert!(own.text.contains(&to_copy(&page, "Reply URL (assertion consumer service)")), "{own:?}");
}

#[tokio::test]
async fn a_change_that_could_lock_everyone_out_is_asked_about_first() {
    const PROVIDER: &str = "/organizations/acme/providers/saml";
    let (server, names) = start().await;
    let server = &server;
    let claim = server.admin("POST", "/organizations/acme/domains").json(json!({ "domain": "example.org" })).await.ok();
    names.publish(text(&claim["record_name"]), text(&claim["record_value"]));
    server.admin("POST", "/organizations/acme/domains/example.org/verify").await.ok();
    let metadata = || saml_provider::metadata(&[&saml_provider::Key::generate()]).trim().to_owned();
    let (first, second) = (metadata(), metadata());
    let provider = json!({ "plugin": "saml", "config": { "metadata": first } });
    server.admin("POST", "/organizations/acme/providers").json(provider).await.ok();
    server.admin("POST", &format!("{PROVIDER}/test")).await.ok();
    server.admin("PATCH", PROVIDER).json(json!({ "enforced": true })).await.ok();

    let browser = &mut Browser::new(server);
    let page = browser.sign_in(&format!("{HOME}/providers/saml"), "ada").await;
    assert_eq!(page.text.matches(">Done<").count(), 3, "{page:?}");
    let page = send(server, browser, &page, "save-provider", &[("name", "Acme ID")]).await;
    assert_eq!(notice(&page), "Saved.");

    let distrusting = PageForm::of(&page, "save-provider").without("trust_email");
    assert!(browser.send(distrusting.request(server)).await.text.contains("at example.org is locked out"));

    let asked = send(server, browser, &page, "save-provider", &[("config.metadata", second.as_str())]).await;
    assert!(asked.status == 409 && asked.text.contains("at example.org is locked out"), "{asked:?}");
    assert_eq!(server.admin("GET", PROVIDER).await.ok()["config"]["metadata"], first);
    assert_eq!(notice(&send(server, browser, &asked, "save-provider", &[]).await), "Saved.");
    assert_eq!(server.admin("GET", PROVIDER).await.ok()["config"]["metadata"], second);
}

#[tokio::test]
async fn a_refusal_names_the_labels_of_the_page() {
    let (server, _names) = start().await;
    let browser = &mut Browser::new(&server);
    let page = browser.sign_in(&format!("{HOME}/new-provider/saml"), "sam").await;
    let refused = send(&server, browser, &page, "add-provider", &[]).await;
    assert!(refused.text.contains("“Metadata URL” or “Or paste the metadata” is required"), "{refused:?}");
}

#[tokio::test]
async fn a_secret_is_kept_but_never_shown_and_a_delicate_change_needs_a_recent_sign_in() {
    let (server, _names) = start().await;
    let browser = &mut Browser::new(&server);
    let page = browser.sign_in(&format!("{HOME}/new-provider/oidc"), "sam").await;
    let typed = [
        ("config.issuer", "https://id.acme.example"),
        ("config.client_id", "mortise"),
        ("config.client_secret", "quiet-violet"),
    ];
    let page = send(&server, browser, &page, "add-provider", &typed).await;
    let page = send(&server, browser, &page, "save-provider", &[("name", "Acme ID")]).await;
    assert!(notice(&page) == "Saved." && !page.text.contains("quiet-violet"), "{page:?}");

    server.advance(Span::minutes(6));
    let asked = send(&server, browser, &page, "save-provider", &[("name", "Too late")]).await;
    assert!(asked.text.contains("needs a recent sign-in"), "{asked:?}");
    let stored = server.admin("GET", "/organizations/acme/providers/oidc").await.ok();
    assert_eq!(stored["name"], "Acme ID");
    assert_eq!(stored["secret_keys"], json!(["client_secret"]));
}

/// Acme has one of everything. `kim` is a plain member there, `lee` a stranger, and `rex` the admin of `rival`.
struct Neighbours {
    server: Server,
    invitation: String,
    token: String,
}

impl Neighbours {
    const OUTSIDERS: [&str; 3] = ["rex", "kim", "lee"];

    async fn start() -> Self {
        let (server, _names) = start().await;
        let post = async |path: &str, body: Value| server.admin("POST", path).json(body).await.ok();
        for name in Self::OUTSIDERS {
            let email = format!("{name}@example.org");
            let user =
                json!({ "id": name, "username": name, "email": email, "email_verified": true, "password": PASSWORD });
            post("/users", user).await;
        }
        post("/organizations", json!({ "id": "rival", "name": "Rival" })).await;
        server.admin("PUT", "/organizations/rival/members/rex").json(json!({ "roles": ["admin"] })).await.ok();
        server.admin("PUT", "/organizations/acme/members/kim").await.ok();
        post("/organizations/acme/domains", json!({ "domain": "acme.example" })).await;
        post("/organizations/acme/providers", json!({ "id": "corp", "plugin": "turnstile" })).await;
        let invitation = post("/organizations/acme/invitations", json!({ "email": "new@acme.example" })).await;
        let token = post("/organizations/acme/scim-tokens", json!({ "name": "Entra" })).await;
        Self { invitation: text(&invitation["id"]).to_owned(), token: text(&token["id"]).to_owned(), server }
    }

    /// Every object in it is acme's, whichever organization it is below.
    fn path(&self, template: &str, organization: &str) -> String {
        let path = template
            .replace("{id}", organization)
            .replace("{user}", "sam")
            .replace("{invitation}", &self.invitation)
            .replace("{domain}", "acme.example")
            .replace("{provider}", "corp")
            .replace("{plugin}", "turnstile")
            .replace("{token}", &self.token);
        assert!(!path.contains('{'), "acme has no object for {template}");
        path
    }

    /// A form that names acme's objects. With no nonce, it is acted on without a question.
    fn form(&self, path: &str, action: &str, form_token: &str) -> Request {
        let fields = [
            ("form_token", form_token),
            ("action", action),
            ("member", "sam"),
            ("invitation", self.invitation.as_str()),
            ("claimed", "acme.example"),
            ("provider", "corp"),
            ("token", self.token.as_str()),
            ("name", "Taken"),
            ("email", "intruder@example.org"),
            ("domain", "intruder.example"),
        ];
        self.server.post(path).form(&fields).header("origin", &self.server.issuer)
    }

    async fn signed_in(&self, name: &str) -> (Browser<'_>, String) {
        let mut browser = Browser::new(&self.server);
        let account = browser.sign_in("/account", name).await;
        let form_token = PageForm::of(&account, "profile").get("form_token").unwrap().to_owned();
        (browser, form_token)
    }

    async fn routes(&self, start: &str) -> Vec<Operation> {
        let mut all = Operation::all(&self.server).await;
        all.retain(|route| route.template.starts_with(start) && route.template.contains("organization"));
        assert!(!all.is_empty());
        all
    }

    async fn state(&self) -> Vec<Value> {
        let mut state = vec![self.server.admin("GET", "/organizations").await.ok()];
        for organization in ["acme", "rival"] {
            for list in ["members", "invitations", "domains", "providers", "scim-tokens"] {
                state.push(self.server.admin("GET", &format!("/organizations/{organization}/{list}")).await.ok());
            }
        }
        state
    }
}

#[tokio::test]
async fn no_route_of_the_api_lets_an_outsider_at_an_organization() {
    let site = Neighbours::start().await;
    let before = site.state().await;
    let routes = site.routes("/v1/admin/").await;

    for name in Neighbours::OUTSIDERS {
        let token = site.server.token_of(name, "openid admin").await;
        for route in &routes {
            println!("{name}: {} {}", route.method, route.template);
            let at = |organization: &str| {
                let path = site.path(&route.template, organization);
                site.server.request(&route.method, &path).bearer(&token).json(json!({}))
            };
            at("acme").await.fails(403, "forbidden");
            at("nowhere").await.fails(403, "forbidden");

            let names_an_object = route.template.matches('{').count() > 1;
            if name == "rex" && names_an_object {
                if route.method == "PUT" {
                    at("rival").await.fails_saying(403, "only by inviting");
                } else {
                    at("rival").await.fails(404, "not_found");
                }
            }
        }
    }
    assert_eq!(site.state().await, before);
}

#[tokio::test]
async fn no_page_or_action_lets_an_outsider_at_an_organization() {
    let site = Neighbours::start().await;
    let before = site.state().await;
    let mut pages = site.routes("/account/").await;
    pages.extend(site.routes("/console/").await);
    pages.retain(|route| route.method == "GET");
    let mut actions = declared_actions();
    actions.retain(|action| action.page.contains("organization"));

    for name in Neighbours::OUTSIDERS {
        let (mut browser, form_token) = site.signed_in(name).await;
        for organization in ["acme", "nowhere"] {
            let mut replies = Vec::new();
            for page in &pages {
                let path = site.path(&page.template, organization);
                replies.push((browser.open(&path).await, path));
            }
            for action in &actions {
                let path = site.path(action.page, organization);
                replies.push((browser.send(site.form(&path, action.name, &form_token)).await, path));
            }
            for (reply, path) in replies {
                assert!(reply.status == 403 && !reply.text.contains("Acme"), "{name} at {path}: {reply:?}");
                assert!(path.starts_with("/console") || reply.text.contains("Only the admins of"), "{reply:?}");
            }
        }
    }
    assert_eq!(site.state().await, before);
}

#[tokio::test]
async fn no_action_takes_another_organizations_objects_below_ones_own() {
    const NAME_NO_OBJECT: [&str; 3] = ["invite", "claim-domain", "add-provider"];
    let site = Neighbours::start().await;
    let before = site.state().await;
    let (mut browser, form_token) = site.signed_in("rex").await;

    assert_eq!(browser.open("/account/organizations/rival").await.status, 200);
    assert_eq!(browser.open("/account/organizations/rival/providers/corp").await.status, 404);
    for action in declared_actions() {
        if !action.page.starts_with("/account/organizations/") || NAME_NO_OBJECT.contains(&action.name) {
            continue;
        }
        let reply = browser.send(site.form(&site.path(action.page, "rival"), action.name, &form_token)).await;
        if action.name == "set-roles" {
            assert!(reply.status == 403 && reply.text.contains("only by inviting"), "{reply:?}");
        } else {
            assert_eq!(reply.status, 404, "{}: {reply:?}", action.name);
        }
    }
    assert_eq!(site.state().await, before);
}
