//! The calls of the admin screens in Gropius's front end. `sam` is an admin there, and holds nothing in Mortise.

use mortise_identity::setup::PluginRecord;

use crate::moving_installations::{installation, move_in};
use crate::support::gropius_backend::{self, GropiusBackend};
use crate::support::*;

const CLIENT: &str = "gropius-auth-client";
const MASK: &str = "**********";
const ONLY_CONSOLE: &str = "Only an admin in Mortise's console";
const GUARDED: [(&str, &str); 11] = [
    ("POST", "strategy-instance"),
    ("GET", "strategy-instance/x"),
    ("PUT", "strategy-instance/x"),
    ("DELETE", "strategy-instance/x"),
    ("GET", "client"),
    ("POST", "client"),
    ("GET", "client/x"),
    ("PUT", "client/x"),
    ("DELETE", "client/x"),
    ("POST", "client/x/client-secret"),
    ("DELETE", "client/x/client-secret/y"),
];

struct Screens {
    server: Server,
    backend: GropiusBackend,
    token: String,
}

impl Screens {
    async fn start(config: &str) -> Self {
        Self::start_with_sign_up(true, config).await
    }

    async fn start_with_sign_up(is_open: bool, config: &str) -> Self {
        let front_end = format!("[[clients]]\nid = '{CLIENT}'\nredirect_uris = ['{CALLBACK}']");
        let (server, backend) = gropius_backend::start(&format!(
            "throttle.enabled = false\nregistration.open = {is_open}\n{config}\n{front_end}"
        ))
        .await;
        backend.add_user("sam", "sam", true);
        let back = Browser::new(&server).sign_in(&authorize("login+backend"), "sam").await;
        let token = redeem(&server, &back).await;
        Self { server, backend, token }
    }

    fn call(&self, method: &str, path: &str) -> Request {
        self.server.request(method, &format!("/api/login/{path}")).bearer(&self.token)
    }

    /// Returns the path of what it has created.
    async fn create(&self, kind: &str, body: Value) -> String {
        let reply = self.call("POST", kind).json(body).await;
        assert_eq!(reply.status, 201, "{reply:?}");
        format!("{kind}/{}", text(&reply.json["id"]))
    }

    async fn assert_all_refuse(&self, token: &str, status: u16, cause: &str) {
        for (method, path) in GUARDED {
            self.server.request(method, &format!("/api/login/{path}")).bearer(token).await.fails_saying(status, cause);
        }
    }

    fn reaches_private_addresses(&self, id: &str) -> bool {
        self.server.run(async |core| {
            let tenant = core.existing_tenant(&"default".into()).await.unwrap();
            tenant.setup.instances.get(id).unwrap().value.network().is_private()
        })
    }
}

fn authorize(scope: &str) -> String {
    authorize_url("").replace("client_id=web", &format!("client_id={CLIENT}")).replace("openid+email", scope)
}

async fn redeem(server: &Server, back: &Reply) -> String {
    let code = back.redirected("code").expect(&back.text);
    let body =
        json!({ "grant_type": "authorization_code", "client_id": CLIENT, "code": code, "code_verifier": VERIFIER });
    text(&server.post("/oauth/token").json(body).await.ok()["access_token"]).to_owned()
}

fn id_in(path: &str) -> &str {
    path.split_once('/').unwrap().1
}

fn entry<'a>(list: &'a Value, key: &str, value: &str) -> &'a Value {
    list.as_array().unwrap().iter().find(|item| item[key] == value).unwrap_or(&Value::Null)
}

fn github_form(config: Value) -> Value {
    json!({
        "type": "github",
        "name": "GitHub",
        "instanceConfig": config,
        "isLoginActive": true,
        "isSelfRegisterActive": true,
        "isSyncActive": true,
        "doesImplicitRegister": true,
    })
}

fn github_config() -> Value {
    json!({ "client_id": "id", "client_secret": "first-secret" })
}

fn client_form(user: Option<&str>) -> Value {
    json!({
        "name": "CI script",
        "redirectUrls": [],
        "isValid": true,
        "requiresSecret": true,
        "validScopes": ["backend"],
        "clientCredentialFlowUser": user,
    })
}

#[tokio::test]
async fn without_the_table_no_route_answers() {
    let server = Server::start("");
    let token = server.token_of("ada", "login").await;
    for (method, path) in GUARDED.into_iter().chain([("GET", "strategy"), ("GET", "strategy-instance")]) {
        let reply = server.request(method, &format!("/api/login/{path}")).bearer(&token).await;
        reply.fails_saying(404, "nothing at this address");
    }
}

#[tokio::test]
async fn only_the_front_ends_token_of_someone_whom_the_backend_calls_an_admin_now_is_admitted() {
    let screens = Screens::start("sessions.impersonation = '10m'").await;
    let server = &screens.server;
    screens.call("GET", "client").await.ok();

    for (method, path) in GUARDED {
        server.request(method, &format!("/api/login/{path}")).await.fails_saying(401, "needs an access token");
    }
    screens.assert_all_refuse("nonsense", 401, "token").await;
    screens.assert_all_refuse(&server.token_of("sam", "login backend").await, 403, "Gropius front end").await;
    let back = Browser::new(server).sign_in(&authorize("backend"), "sam").await;
    screens.assert_all_refuse(&redeem(server, &back).await, 401, "scope login").await;

    let mut supporter = Browser::new(server);
    let page = supporter.sign_in("/account", "ada").await;
    let (_, rest) = page.text.split_once("name=\"form_token\" value=\"").expect(&page.text);
    let form = [("form_token", rest.split_once('"').unwrap().0), ("action", "impersonate")];
    supporter.send(server.post("/console/users/sam").form(&form).header("origin", &server.issuer)).await;
    let back = supporter.open(&authorize("login+backend")).await;
    screens.assert_all_refuse(&redeem(server, &back).await, 403, "signed in as someone else").await;

    screens.backend.add_user("sam", "sam", false);
    screens.assert_all_refuse(&screens.token, 403, "an admin of Gropius").await;
    screens.backend.add_user("sam", "sam", true);
    screens.backend.set_away(true);
    screens.call("GET", "client").await.fails_saying(503, "backend is unavailable");
}

#[tokio::test]
async fn an_instance_is_created_from_the_form_edited_and_deleted() {
    let screens = Screens::start("").await;
    let strategies = screens.server.get("/api/login/strategy").await.ok();
    assert_eq!(entry(&strategies, "typeName", "userpass")["instanceConfigSchema"], json!({}));
    let github = entry(&strategies, "typeName", "github");
    assert_eq!(github["canSync"], true);
    let fields = github["instanceConfigSchema"].as_object().unwrap();
    assert_eq!(fields["client_secret"], json!({ "type": "string" }));
    assert_eq!(fields["teams"], json!({ "elements": { "type": "string" }, "nullable": true }));

    // The form starts with null in each field.
    let mut config: Value = fields.keys().map(|key| (key.clone(), Value::Null)).collect();
    config["client_id"] = json!("id");
    config["client_secret"] = json!("first-secret");
    let path = screens.create("strategy-instance", github_form(config)).await;
    let id = id_in(&path);
    let listed = screens.server.get("/api/login/strategy-instance").await.ok();
    let expected = json!({
        "id": id,
        "name": "GitHub",
        "type": "github",
        "isLoginActive": true,
        "isSelfRegisterActive": true,
        "isSyncActive": true,
        "doesImplicitRegister": true,
        "callbackUrl": format!("{}/authenticate/oauth/{id}/callback", screens.server.issuer),
    });
    assert_eq!(*entry(&listed, "id", id), expected);
    assert!(!screens.reaches_private_addresses(id));

    let in_api = format!("/strategies/{id}");
    screens.server.admin("PATCH", &in_api).json(json!({ "trust_email": true })).await.ok();
    let mut form = screens.call("GET", &path).await.ok();
    assert_eq!(form["instanceConfig"], json!({ "client_id": "id", "client_secret": MASK, "groups": false }));
    form["name"] = json!("GitHub, edited");
    form["isSyncActive"] = json!(false);
    assert_eq!(screens.call("PUT", &path).json(form.clone()).await.ok()["isSyncActive"], false);
    assert!(screens.reaches_private_addresses(id), "the operator's choice stays with the configuration");

    form["instanceConfig"]["client_id"] = json!("other");
    screens.call("PUT", &path).json(form).await.ok();
    let stored = screens.server.admin("GET", &in_api).await.ok();
    assert_eq!(stored["config"], json!({ "client_id": "other" }));
    assert_eq!(stored["secret_keys"], json!(["client_secret"]));
    assert_eq!(stored["trust_email"], true);
    assert_eq!(stored["group_prefix"], format!("{id}:"));
    assert!(!screens.reaches_private_addresses(id));

    assert_eq!(screens.call("DELETE", &path).await.ok()["operation"], "delete-strategyInstance");
    screens.call("GET", &path).await.fails_saying(404, "no such");
}

#[tokio::test]
async fn a_masked_secret_goes_to_no_other_host_and_is_never_stored() {
    let screens = Screens::start("").await;
    let path = screens.create("strategy-instance", github_form(github_config())).await;
    for (config, cause) in [
        (json!({ "url": "https://git.example.org", "client_secret": MASK }), "must be entered again"),
        (json!({ "url": "https://git.example.org" }), "must be entered again"),
        (json!({ "client_secret": format!("{MASK}x") }), "without the asterisks"),
        (json!({ "clientId": "id" }), "is not a field"),
    ] {
        screens.call("PUT", &path).json(github_form(config)).await.fails_saying(400, cause);
    }
    screens.call("PUT", &path).json(json!({ "type": "jira" })).await.fails_saying(400, "cannot be changed");
    let unknown = json!({ "type": "rules", "name": "Bad" });
    screens.call("POST", "strategy-instance").json(unknown).await.fails_saying(400, "must name a strategy");

    let moved = json!({ "url": "https://git.example.org", "client_secret": "second-secret" });
    screens.call("PUT", &path).json(github_form(moved)).await.ok();
}

#[tokio::test]
async fn an_instance_that_could_give_rights_in_mortise_is_left_to_the_console() {
    let screens = Screens::start("[[strategies]]\nid = 'password'\nplugin = 'userpass'").await;
    let server = &screens.server;
    screens.call("DELETE", "strategy-instance/password").await.fails_saying(409, "configuration file");

    for (id, key, value) in [
        ("roles", "group_roles", json!({ "acme/ops": ["admin"] })),
        ("powers", "permissions", json!(["users:read"])),
        ("ids", "keep_user_ids", json!(true)),
    ] {
        let instance = json!({ "id": id, "plugin": "github", "config": github_config(), key: value });
        server.admin("POST", "/strategies").json(instance).await.ok();
        for method in ["PUT", "DELETE"] {
            let request = screens.call(method, &format!("strategy-instance/{id}"));
            request.json(json!({ "name": "Mine" })).await.fails_saying(403, ONLY_CONSOLE);
        }
    }

    let plain = json!({ "id": "plain", "plugin": "github", "config": github_config() });
    server.admin("POST", "/strategies").json(plain).await.ok();
    let edit = || screens.call("PUT", "strategy-instance/plain").json(github_form(json!({ "client_id": "other" })));
    let wiki = json!({ "id": "wiki", "require_groups": ["acme/ops"] });
    server.admin("POST", "/clients").json(wiki).await.ok();
    edit().await.fails_saying(403, "groups may open a client");

    let config = json!({ "group_roles": [{ "instance": "plain", "group": "acme/ops", "roles": ["admin"] }] });
    server.admin("POST", "/hooks").json(json!({ "plugin": "rules", "config": config })).await.ok();
    edit().await.fails_saying(403, "may give roles");
    let create = screens.call("POST", "strategy-instance").json(github_form(github_config()));
    create.await.fails_saying(403, "may give roles");

    let link = json!({ "instance": "plain", "subject": "1" });
    server.admin("POST", "/users/ada/identities").json(link).await.ok();
    edit().await.fails_saying(403, "a user of the instance has roles");
    screens.call("DELETE", "strategy-instance/plain").await.fails_saying(403, "a user of the instance has roles");
    screens.call("PUT", "strategy-instance/plain").json(json!({ "name": "Renamed" })).await.ok();
}

#[tokio::test]
async fn a_script_gets_a_user_and_secrets_and_loses_them() {
    let screens = Screens::start("").await;
    let path = screens.create("client", client_form(Some("sam"))).await;
    let id = id_in(&path);
    let token_for = |secret: &Value| {
        let request = screens.server.post("/oauth/token").basic(id, text(&secret["secretText"]));
        request.form(&[("grant_type", "client_credentials")])
    };
    let expected = json!({
        "id": id,
        "name": "CI script",
        "redirectUrls": [],
        "isValid": true,
        "requiresSecret": true,
        "isInternal": false,
        "censoredClientSecrets": [],
        "clientCredentialFlowUser": "sam",
    });
    assert_eq!(screens.call("GET", &path).await.ok(), expected);

    let secret = screens.call("POST", &format!("{path}/client-secret")).await.ok();
    assert_eq!(secret["censored"], format!("{}{MASK}", &text(&secret["secretText"])[..5]));
    let shown = json!([{ "censored": secret["censored"], "fingerprint": secret["fingerprint"] }]);
    assert_eq!(screens.call("GET", &path).await.ok()["censoredClientSecrets"], shown);
    let tokens = token_for(&secret).await.ok();
    assert_eq!(claims(&tokens["access_token"])["sub"], "sam");
    screens.assert_all_refuse(text(&tokens["access_token"]), 401, "token").await;

    screens.call("PUT", &path).json(client_form(None)).await.ok();
    token_for(&secret).await.fails(400, "unauthorized_client");
    let of_secret = format!("{path}/client-secret/{}", text(&secret["fingerprint"]));
    assert_eq!(screens.call("DELETE", &of_secret).await.ok()["operation"], "delete-clientSecret");
    token_for(&secret).await.fails(401, "invalid_client");
    screens.call("DELETE", &of_secret).await.fails_saying(404, "no such secret");

    assert_eq!(screens.call("DELETE", &path).await.ok()["operation"], "delete-client");
    screens.call("GET", &path).await.fails_saying(404, "no such client");
}

#[tokio::test]
async fn editing_a_client_keeps_what_the_screens_do_not_know() {
    let screens = Screens::start("").await;
    let mut form = client_form(None);
    form["redirectUrls"] = json!([CALLBACK, "http://intranet.example.org/cb"]);
    let path = screens.create("client", form.clone()).await;
    let in_api = format!("/clients/{}", id_in(&path));
    let unknown_keys = json!({ "require_second_factor": true, "scopes": ["backend", "openid"] });
    let mut expected = screens.server.admin("PATCH", &in_api).json(unknown_keys).await.ok();
    assert_eq!(expected["audience"], json!(["backend"]));

    form["requiresSecret"] = json!(false);
    assert_eq!(screens.call("PUT", &path).json(form).await.ok()["requiresSecret"], false);
    let stored = screens.server.admin("GET", &in_api).await.ok();
    expected["public"] = json!(true);
    expected["secrets"] = json!([]);
    expected["updated_at"] = stored["updated_at"].clone();
    assert_eq!(stored, expected);
    screens.call("POST", &format!("{path}/client-secret")).await.fails_saying(400, "saved as requiring one");

    for (body, status, cause) in [
        (json!({ "validScopes": ["login"] }), 400, "may only have `backend`"),
        (json!({ "name": "" }), 400, "must not be empty"),
        (json!({ "redirectUrls": ["javascript:alert(1)"] }), 400, "not safe"),
        (json!({ "clientCredentialFlowUser": "sam" }), 400, "needs a client with a secret"),
        (json!({ "clientCredentialFlowUser": "nobody" }), 404, "no such user"),
    ] {
        screens.call("PUT", &path).json(body).await.fails_saying(status, cause);
    }
}

#[tokio::test]
async fn a_client_that_could_give_rights_in_mortise_is_left_to_the_console() {
    let screens = Screens::start("").await;
    screens.call("POST", "client").json(client_form(Some("ada"))).await.fails_saying(403, "user has roles");

    for (id, key, value, status, cause) in [
        ("roles", "roles", json!(["admin"]), 403, ONLY_CONSOLE),
        ("opens", "scopes", json!(["backend", "admin"]), 403, ONLY_CONSOLE),
        ("wider", "audience", json!(["backend", "wiki"]), 403, ONLY_CONSOLE),
        ("bound", "acts_as", json!("ada"), 403, ONLY_CONSOLE),
        ("other", "scopes", json!(["openid"]), 404, "no such client"),
    ] {
        let mut client = json!({ "id": id, "scopes": ["backend"] });
        client[key] = value;
        screens.server.admin("POST", "/clients").json(client).await.ok();
        for (method, rest) in [("PUT", ""), ("DELETE", ""), ("POST", "/client-secret")] {
            let request = screens.call(method, &format!("client/{id}{rest}"));
            request.json(client_form(None)).await.fails_saying(status, cause);
        }
    }
    screens.call("DELETE", &format!("client/{CLIENT}")).await.fails_saying(409, "configuration file");

    let clients = screens.call("GET", "client").await.ok();
    for id in [CLIENT, "web", "roles", "opens", "wider"] {
        assert_eq!(entry(&clients, "id", id)["isInternal"], true, "{id}");
    }
    assert!(entry(&clients, "id", "other").is_null());
}

#[tokio::test]
async fn an_admin_of_both_binds_a_script_to_themselves_and_no_other_admin_edits_it() {
    let screens = Screens::start("").await;
    let server = &screens.server;
    let back = Browser::new(server).sign_in(&authorize("login+backend"), "ada").await;
    let ada = redeem(server, &back).await;
    let client = server.post("/api/login/client").bearer(&ada).json(client_form(Some("ada"))).await.ok();
    let id = text(&client["id"]);

    let secrets = format!("client/{id}/client-secret");
    screens.call("POST", &secrets).await.fails_saying(403, "user has roles");
    let secret = server.post(&format!("/api/login/{secrets}")).bearer(&ada).await.ok();
    let request = server.post("/oauth/token").basic(id, text(&secret["secretText"]));
    let tokens = request.form(&[("grant_type", "client_credentials")]).await.ok();
    let access = claims(&tokens["access_token"]);
    assert_eq!(json!([access["sub"], access["aud"], access["scope"]]), json!(["ada", "backend", "backend"]));
}

#[tokio::test]
async fn a_moved_secret_shows_its_start_and_the_one_that_nobody_knows_does_not_show() {
    let screens = Screens::start("").await;
    for (id, has_secret, expected) in [("with", true, json!([format!("abcde{MASK}")])), ("without", false, json!([]))] {
        let mut moving = installation();
        moving.clients[0].client.id = id.into();
        moving.clients[0].client.scopes = ["backend"].into_iter().collect();
        if !has_secret {
            moving.clients[0].secrets.clear();
        }
        move_in(&screens.server, moving);

        let client = screens.call("GET", &format!("client/{id}")).await.ok();
        let secrets = client["censoredClientSecrets"].as_array().unwrap();
        assert_eq!(secrets.iter().map(|secret| secret["censored"].clone()).collect::<Value>(), expected);
    }
}

#[tokio::test]
async fn a_provider_at_a_private_address_is_not_cut_off() {
    let screens = Screens::start("").await;
    let mut config = github_config();
    config["url"] = json!(screens.backend.url.replace("/graphql", ""));
    let instance = json!({ "id": "intranet", "plugin": "github", "config": config });
    screens.server.admin("POST", "/strategies").json(instance).await.ok();

    let edit = |config: Value| screens.call("PUT", "strategy-instance/intranet").json(github_form(config));
    edit(json!({ "client_id": "other" })).await.fails_saying(403, "at a private address");
    edit(json!({ "client_secret": MASK })).await.ok();
    assert!(screens.reaches_private_addresses("intranet"));
}

#[tokio::test]
async fn an_instance_with_links_is_not_deleted_and_the_default_one_says_how_to_change_it() {
    let screens = Screens::start("").await;
    let path = screens.create("strategy-instance", github_form(github_config())).await;
    let link = json!({ "instance": id_in(&path), "subject": "1" });
    screens.server.admin("POST", "/users/sam/identities").json(link).await.ok();
    screens.call("DELETE", &path).await.fails_saying(400, "have linked accounts");
    assert_eq!(screens.call("GET", &path).await.ok()["isLoginActive"], true);

    let rename = screens.call("PUT", "strategy-instance/password").json(json!({ "name": "Local" }));
    rename.await.fails_saying(409, "adds this instance by default");
}

#[tokio::test]
async fn while_registration_is_closed_no_instance_shows_sign_up_and_its_switch_is_kept() {
    let screens = Screens::start_with_sign_up(false, "").await;
    let instance = json!({ "id": "hub", "plugin": "github", "config": github_config() });
    screens.server.admin("POST", "/strategies").json(instance).await.ok();
    let put = |form: Value| screens.call("PUT", "strategy-instance/hub").json(form);

    let form = screens.call("GET", "strategy-instance/hub").await.ok();
    assert_eq!(form["isSelfRegisterActive"], false);
    put(form).await.ok();
    assert_eq!(screens.server.admin("GET", "/strategies/hub").await.ok()["self_register"], true);
    put(json!({ "isSelfRegisterActive": true })).await.fails_saying(400, "registration.open");
}

#[tokio::test]
async fn a_disabled_instance_shows_as_inactive_and_is_enabled_with_its_secret() {
    let screens = Screens::start("").await;
    let config = json!({ "client_id": "id", "client_secret": MASK });
    let instance = json!({ "id": "hub", "plugin": "github", "enabled": false, "config": config });
    screens.server.admin("POST", "/strategies").json(instance).await.ok();
    let put = |form: Value| screens.call("PUT", "strategy-instance/hub").json(form);

    let listed = screens.server.get("/api/login/strategy-instance").await.ok();
    assert_eq!(entry(&listed, "id", "hub")["isLoginActive"], false);
    let mut form = screens.call("GET", "strategy-instance/hub").await.ok();
    assert_eq!(put(form.clone()).await.ok()["isLoginActive"], false);

    form["isLoginActive"] = json!(true);
    put(form.clone()).await.fails_saying(400, "was lost");
    form["instanceConfig"]["client_secret"] = json!("real-secret");
    assert_eq!(put(form).await.ok()["isLoginActive"], true);
    assert_eq!(screens.server.admin("GET", "/strategies/hub").await.ok()["enabled"], true);
}
