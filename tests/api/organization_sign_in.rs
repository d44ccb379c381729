//! An organization's domains and providers: where they lead, what they enforce, and what they cannot do.

mod confinement;

use std::sync::LazyLock;

use crate::support::*;

const DOMAINS: &str = "/organizations/acme/domains";
const PROVIDERS: &str = "/organizations/acme/providers";
const PROVIDER: &str = "/organizations/acme/providers/turnstile";
/// The domain of the user `sam`, and of the admin `ada`.
const DOMAIN: &str = "example.org";

static PLUGIN: LazyLock<Vec<u8>> = LazyLock::new(|| guest("turnstile"));

/// A server with the organizations `acme` and `rival`.
struct Site {
    server: Server,
    names: NameServer,
    /// That of acme's provider, once it has one.
    instance: String,
}

impl Site {
    async fn start(config: &str) -> Self {
        let names = NameServer::start().await;
        let mut server = Server::prepare(&format!(
            "throttle.enabled = false\norganization_sign_in.plugins = ['turnstile', 'oidc', 'saml', 'userpass']\n\
             organization_sign_in.name_servers = ['{}']\n{config}",
            names.address
        ));
        std::fs::write(server.path("data/plugins/turnstile.wasm"), &*PLUGIN).unwrap();
        server.restart();
        for id in ["acme", "rival"] {
            server.admin("POST", "/organizations").json(json!({ "id": id, "name": format!("{id} Ltd") })).await.ok();
        }
        Self { server, names, instance: String::new() }
    }

    /// Acme has proved its domain, and has a provider that has passed its test.
    async fn with_provider(config: &str) -> Self {
        let mut site = Self::start(config).await;
        site.prove("acme", DOMAIN).await.ok();
        let created = site.server.admin("POST", PROVIDERS).json(json!({ "plugin": "turnstile" })).await.ok();
        site.instance = text(&created["instance"]).to_owned();
        assert_eq!(site.server.admin("POST", &format!("{PROVIDER}/test")).await.ok()["passed"], true);
        site
    }

    async fn prove(&self, organization: &str, domain: &str) -> Reply {
        let domains = format!("/organizations/{organization}/domains");
        let claim = self.server.admin("POST", &domains).json(json!({ "domain": domain })).await.ok();
        self.names.publish(text(&claim["record_name"]), text(&claim["record_value"]));
        self.server.admin("POST", &format!("{domains}/{}/verify", text(&claim["domain"]))).await
    }

    async fn change(&self, patch: Value) -> Reply {
        self.server.admin("PATCH", PROVIDER).json(patch).await
    }

    /// Comes back from the provider, to which `away` has sent the browser.
    async fn come_back(&self, browser: &mut Browser<'_>, away: &Reply, subject: &str, email: &str) -> Reply {
        assert!(is_at_provider(away), "{away:?}");
        let state = away.redirected("state").unwrap();
        let callback = format!("/authenticate/oauth/{}/callback", self.instance);
        browser.open(&format!("{callback}?state={state}&sub={subject}&email={email}")).await
    }

    async fn through_provider(&self, browser: &mut Browser<'_>, subject: &str, email: &str) -> Reply {
        let away = browser.open(&authorize_url("&login_hint=someone@example.org")).await;
        self.come_back(browser, &away, subject, email).await
    }

    /// The claims of the ID token for the code that a sign-in has ended with.
    async fn claims_after(&self, done: &Reply) -> Value {
        let code = done.redirected("code").unwrap_or_else(|| panic!("{done:?}"));
        claims(&self.server.redeem(&code).await.ok()["id_token"])
    }
}

fn is_at_provider(reply: &Reply) -> bool {
    reply.header("location").starts_with("https://turnstile.example/")
}

fn password_of(username: &str) -> [(&str, &str); 2] {
    [("username", username), ("password", PASSWORD)]
}

#[tokio::test]
async fn a_domain_is_proved_by_its_own_record_and_by_one_organization() {
    let site = Site::start("").await;
    let server = &site.server;
    let rivals = "/organizations/rival/domains";
    let unproved = server.admin("POST", rivals).json(json!({ "domain": DOMAIN })).await.ok();
    let verify = format!("{rivals}/{DOMAIN}/verify");
    server.admin("POST", &verify).await.fails_saying(409, "no TXT record");

    assert!(site.prove("acme", "Example.ORG").await.ok()["proved_at"].is_string());
    server.admin("POST", &verify).await.fails_saying(409, "no TXT record");
    site.names.publish(text(&unproved["record_name"]), text(&unproved["record_value"]));
    server.admin("POST", &verify).await.fails_saying(409, "Another organization");

    server.admin("DELETE", &format!("{DOMAINS}/{DOMAIN}")).await.ok();
    server.admin("POST", &verify).await.ok();

    assert_eq!(site.prove("acme", "Bücher.example").await.ok()["domain"], "xn--bcher-kva.example");
    server.admin("POST", DOMAINS).json(json!({ "domain": "gmail.com" })).await.fails_saying(400, "public mail");
    server.admin("POST", DOMAINS).json(json!({ "domain": "*.example.org" })).await.fails_saying(400, "domain name");
}

#[tokio::test]
async fn an_organization_sets_only_harmless_keys_of_allowed_plugins() {
    let site = Site::with_provider("").await;
    let server = &site.server;
    site.prove("rival", "rival.example").await.ok();
    server.admin("POST", DOMAINS).json(json!({ "domain": "unproved.example" })).await.ok();

    server.admin("POST", PROVIDERS).json(json!({ "plugin": "totp" })).await.fails_saying(400, "may use");
    server.admin("POST", PROVIDERS).json(json!({ "plugin": "userpass" })).await.fails_saying(400, "sending them");
    for domain in ["rival.example", "unproved.example", "sub.example.org"] {
        site.change(json!({ "domains": [domain] })).await.fails_saying(400, "has not proved");
    }
    let second = json!({ "id": "second", "plugin": "turnstile", "domains": [DOMAIN] });
    server.admin("POST", PROVIDERS).json(second).await.fails_saying(400, "another provider serves");
    for key in ["group_roles", "map_attributes", "permissions", "allow_hosts", "keep_user_ids", "managed", "tested_at"]
    {
        site.change(json!({ key: true })).await.fails_saying(400, key);
    }

    // The tenant's own routes neither make such a provider nor free one.
    let forged = json!({ "id": "forged", "plugin": "turnstile", "organization": "acme" });
    server.admin("POST", "/strategies").json(forged).await.fails_saying(400, "organization");
    let freed = json!({ "organization": null, "routing": null });
    let path = format!("/strategies/{}", site.instance);
    server.admin("PATCH", &path).json(freed).await.fails_saying(409, "organization's provider");
}

#[tokio::test]
async fn an_organizations_admin_reaches_no_route_of_another() {
    let site = Site::with_provider("").await;
    let server = &site.server;
    server.admin("PUT", "/organizations/rival/members/sam").json(json!({ "roles": ["admin"] })).await.ok();
    let token = server.token_of("sam", "openid admin").await;
    server.get("/v1/admin/organizations/rival/providers").bearer(&token).await.ok();

    for (method, path) in [
        ("GET", "domains"),
        ("POST", "domains"),
        ("POST", "domains/example.org/verify"),
        ("DELETE", "domains/example.org"),
        ("GET", "providers"),
        ("POST", "providers"),
        ("GET", "providers/turnstile"),
        ("PATCH", "providers/turnstile"),
        ("POST", "providers/turnstile/test"),
        ("DELETE", "providers/turnstile"),
    ] {
        let at = |organization: &str| {
            let path = format!("/v1/admin/organizations/{organization}/{path}");
            server.request(method, &path).bearer(&token).json(json!({}))
        };
        at("acme").await.fails(403, "forbidden");
        if path.contains('/') {
            at("rival").await.fails(404, "not_found");
        }
    }
    let by_instance = format!("/v1/admin/organizations/rival/providers/{}", site.instance);
    server.get(&by_instance).bearer(&token).await.fails(404, "not_found");
}

#[tokio::test]
async fn a_provider_reaches_no_private_address_even_if_the_operator_saves_it() {
    let site = Site::start("").await;
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let port = listener.local_addr().unwrap().port();

    for (id, host) in [("address", "127.0.0.1"), ("name", "localhost")] {
        let oidc = json!({ "issuer": format!("https://{host}:{port}"), "client_id": "mortise" });
        let saml = json!({ "metadata_url": format!("https://{host}:{port}/metadata") });
        for (plugin, config) in [("oidc", oidc), ("saml", saml)] {
            let id = format!("{plugin}-{id}");
            site.server
                .admin("POST", PROVIDERS)
                .json(json!({ "id": id, "plugin": plugin, "config": config }))
                .await
                .ok();
            let test = site.server.admin("POST", &format!("{PROVIDERS}/{id}/test")).await.ok();
            assert_eq!(test["passed"], false);
            assert!(text(&test["finding"]).contains("private address"), "{test}");
        }
    }
    assert_eq!(listener.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[tokio::test]
async fn a_provider_is_listed_nowhere_and_an_address_leads_to_it() {
    let site = Site::with_provider("").await;
    let server = &site.server;
    let mut browser = Browser::new(server);
    assert!(!server.admin("GET", "/strategies").await.text.contains(&site.instance));

    let page = browser.open(&authorize_url("")).await;
    assert!(!page.text.contains(&site.instance) && page.text.contains("Continue with single sign-on"));
    let typed = |address: &'static str| [("username", address), ("action", "mortise-single-sign-on")];
    let page = browser.submit(&page, &typed("kim@elsewhere.example")).await;
    assert!(page.text.contains("that you have at your organization"), "{page:?}");
    assert!(is_at_provider(&browser.submit(&page, &typed("Kim@EXAMPLE.org")).await));

    assert!(browser.open(&authorize_url("&organization=acme")).await.text.contains(&site.instance));
    assert!(!browser.open(&authorize_url("&organization=rival")).await.text.contains(&site.instance));
    site.change(json!({ "enforced": true })).await.ok();
    assert!(is_at_provider(&browser.open(&authorize_url("&organization=acme")).await));
    assert!(!is_at_provider(&browser.open(&authorize_url("&organization=acme&login_hint=guest@other.example")).await));

    let find = |email: &str| server.post("/v1/auth/provider").json(json!({ "email": email }));
    let found = find("nobody@example.org").await.ok();
    assert_eq!(found, json!({ "instance": site.instance, "name": "acme Ltd", "enforced": true }));
    assert!(find("kim@sub.example.org").await.ok()["instance"].is_null());
}

#[tokio::test]
async fn a_provider_gives_an_address_in_its_domains_and_a_membership_and_nothing_else() {
    let site = Site::with_provider("").await;
    let server = &site.server;

    for email in ["kim@other.example", "kim@sub.example.org", ""] {
        let refused = site.through_provider(&mut Browser::new(server), "kim", email).await;
        assert!(refused.text.contains("gave no confirmed address"), "{refused:?}");
    }

    let done = site.through_provider(&mut Browser::new(server), "kim", "kim@example.org").await;
    let token = site.claims_after(&done).await;
    assert_eq!(token["email"], "kim@example.org");
    assert!(!token["amr"].to_string().contains("mfa"), "{token}");

    let id = text(&token["sub"]);
    let user = server.admin("GET", &format!("/users/{id}")).await.text;
    for claimed in ["\"root\"", "admins", "board"] {
        assert!(!user.contains(claimed), "{user}");
    }
    assert!(server.admin("GET", "/organizations/acme/members").await.text.contains(id));
}

#[tokio::test]
async fn an_account_is_linked_only_by_its_owner_and_never_an_admins() {
    let site = Site::with_provider("").await;
    let server = &site.server;
    let lee = json!({ "username": "lee", "email": "lee@other.example", "password": PASSWORD });
    server.admin("POST", "/users").json(lee).await.ok();

    let refused = site.through_provider(&mut Browser::new(server), "ada", "ada@example.org").await;
    assert!(refused.text.contains("cannot be used for this account"), "{refused:?}");
    let link = json!({ "instance": site.instance, "subject": "ada" });
    server.admin("POST", "/users/ada/identities").json(link).await.fails_saying(403, "cannot be used");

    // Whoever is led to this page and signs in must not hand their own account to the provider.
    for other in ["lee", "ada"] {
        let mut browser = Browser::new(server);
        let asked = site.through_provider(&mut browser, "sam", "sam@example.org").await;
        let refused = browser.submit(&asked, &password_of(other)).await;
        assert_eq!(refused.redirected("error").as_deref(), Some("access_denied"), "{refused:?}");
    }

    let mut browser = Browser::new(server);
    let asked = site.through_provider(&mut browser, "sam", "sam@example.org").await;
    assert_eq!(site.claims_after(&browser.submit(&asked, &password_of("sam")).await).await["sub"], "sam");
    let again = site.through_provider(&mut Browser::new(server), "sam", "sam@example.org").await;
    assert_eq!(site.claims_after(&again).await["sub"], "sam");
}

#[tokio::test]
async fn a_user_who_becomes_an_admin_is_no_longer_the_providers() {
    let site = Site::with_provider("").await;
    let server = &site.server;
    let done = site.through_provider(&mut Browser::new(server), "kim", "kim@example.org").await;
    let tokens = server.redeem(&done.redirected("code").unwrap()).await.ok();
    let path = format!("/users/{}", text(&claims(&tokens["id_token"])["sub"]));

    server.admin("PATCH", &path).json(json!({ "roles": ["admin"] })).await.ok();
    assert!(!server.is_active(text(&tokens["access_token"])).await);
    let refused = site.through_provider(&mut Browser::new(server), "kim", "kim@example.org").await;
    assert_eq!(refused.redirected("error").as_deref(), Some("access_denied"), "{refused:?}");
}

#[tokio::test]
async fn only_a_provider_that_passes_its_test_is_enforced() {
    let site = Site::with_provider("").await;
    assert!(site.change(json!({ "config": { "down": true } })).await.ok()["tested_at"].is_null());
    assert_eq!(site.server.admin("POST", &format!("{PROVIDER}/test")).await.ok()["passed"], false);
    site.change(json!({ "enforced": true })).await.fails_saying(400, "needs a test");

    site.change(json!({ "config": { "down": false } })).await.ok();
    site.server.admin("POST", &format!("{PROVIDER}/test")).await.ok();
    site.change(json!({ "enforced": true })).await.ok();
    site.change(json!({ "config": { "down": true } })).await.fails_saying(400, "must pass its test");
}

#[tokio::test]
async fn an_enforced_provider_closes_every_other_door_but_not_to_admins() {
    let site = Site::with_provider("registration.open = true").await;
    let server = &site.server;
    let tokens = server.password_grant("sam", "openid").await.ok();
    let mut signed_in = Browser::new(server);
    assert!(signed_in.sign_in(&authorize_url(""), "sam").await.redirected("code").is_some());

    site.change(json!({ "enforced": true })).await.ok();
    assert!(!server.is_active(text(&tokens["access_token"])).await);
    server.refresh(&tokens).await.fails(400, "invalid_grant");
    let silent = signed_in.open(&authorize_url("&prompt=none")).await;
    assert_eq!(silent.redirected("error").as_deref(), Some("login_required"));
    server.login("sam", PASSWORD).await.fails_saying(403, "has you sign in with");
    server.password_grant("sam", "openid").await.fails(400, "invalid_grant");
    let newcomer = json!({ "email": "new@example.org", "password": PASSWORD, "delivery": "body" });
    server.post("/v1/auth/register").json(newcomer).await.fails_saying(403, "has you sign in with");

    let mut browser = Browser::new(server);
    assert!(is_at_provider(&browser.sign_in(&authorize_url(""), "nobody@example.org").await));
    let told = browser.sign_in(&authorize_url(""), "sam").await;
    assert!(told.text.contains("has you sign in with acme Ltd"), "{told:?}");

    // The password still proves whose account the provider's identity joins, but signs nobody in.
    let away = browser.submit(&told, &[]).await;
    let asked = site.come_back(&mut browser, &away, "sam", "sam@example.org").await;
    let linked = browser.submit(&asked, &password_of("sam")).await;
    assert!(linked.text.contains("Your account is now linked") && !told.text.contains("now linked"), "{linked:?}");
    let away = browser.submit(&linked, &[]).await;
    let done = site.come_back(&mut browser, &away, "sam", "sam@example.org").await;
    assert_eq!(site.claims_after(&done).await["sub"], "sam");

    server.post("/v1/auth/forgot-password").json(json!({ "email": "sam@example.org" })).await.ok();
    assert_eq!(server.admin("GET", "/events?type=password.reset_requested").await.ok()["items"], json!([]));

    server.login("ada", PASSWORD).await.ok();
    assert!(Browser::new(server).sign_in(&authorize_url(""), "ada@example.org").await.redirected("code").is_some());
}

#[tokio::test]
async fn a_provider_ends_with_its_domain_and_with_its_organization() {
    for path in ["/organizations/acme/domains/example.org", PROVIDER, "/organizations/acme"] {
        let site = Site::with_provider("").await;
        let server = &site.server;
        site.change(json!({ "enforced": true })).await.ok();
        let done = site.through_provider(&mut Browser::new(server), "kim", "kim@example.org").await;
        let tokens = server.redeem(&done.redirected("code").unwrap()).await.ok();

        server.admin("DELETE", path).await.ok();
        assert!(!server.is_active(text(&tokens["access_token"])).await, "{path}");
        server.login("sam", PASSWORD).await.ok();
    }
}

#[tokio::test]
async fn the_console_proves_a_domain() {
    let site = Site::start("").await;
    let claim = site.server.admin("POST", DOMAINS).json(json!({ "domain": DOMAIN })).await.ok();
    let mut browser = Browser::new(&site.server);
    let page = browser.sign_in("/console/organizations/acme/sign-in", "ada").await;
    assert!(page.text.contains("Not proved") && page.text.contains(text(&claim["record_name"])), "{page:?}");

    site.names.publish(text(&claim["record_name"]), text(&claim["record_value"]));
    let (_, domains) = page.text.split_once("<h2>Domains</h2>").unwrap();
    let domains = Reply::new(page.status, page.headers.clone(), domains.to_owned());
    let proved = browser.submit(&domains, &[("action", "prove-domain")]).await;
    assert!(proved.text.contains(">Proved<"), "{proved:?}");
}

#[tokio::test]
async fn an_enforced_provider_keeps_an_earlier_session_from_saml_apps() {
    const LAUNCH: &str = "/saml/sso?client_id=wiki";
    let site = Site::with_provider("").await;
    let saml = json!({ "entity_id": "urn:example:wiki", "acs_urls": ["https://wiki.example.org/acs"] });
    site.server.admin("POST", "/clients").json(json!({ "id": "wiki", "saml": saml })).await.ok();
    let mut browser = Browser::new(&site.server);
    assert!(browser.sign_in(LAUNCH, "sam").await.text.contains("SAMLResponse"));

    site.change(json!({ "enforced": true })).await.ok();
    assert!(!browser.open(LAUNCH).await.text.contains("SAMLResponse"));
    let told = Browser::new(&site.server).sign_in(LAUNCH, "sam").await;
    assert!(told.text.contains("has you sign in with acme Ltd"), "{told:?}");
}

#[tokio::test]
async fn an_enforced_provider_closes_the_tenants_own_providers_too() {
    let issuer = OtherIssuer::new();
    let password = "[[strategies]]\nid = 'password'\nplugin = 'userpass'\n";
    let site = Site::with_provider(&format!("{password}{}", issuer.instance(""))).await;
    let server = &site.server;
    server.admin("POST", "/users/sam/identities").json(json!({ "instance": "ci", "subject": "sam" })).await.ok();
    let sign_in = || {
        let body = json!({ "instance": "ci", "fields": { "token": issuer.token("sam") }, "delivery": "body" });
        server.post("/v1/auth/login").json(body)
    };

    sign_in().await.ok();
    site.change(json!({ "enforced": true })).await.ok();
    sign_in().await.fails_saying(403, "has you sign in with");
}
