//! Bad input gets a 4xx. One value is spoilt at a time, so that no check hides another.

use Odd::{Empty, List, Long, Markup, Nul, Number, Object};
use Outcome::{Accepted, Invalid, Refused};

use crate::access::{Operation, TWO_TENANTS};
use crate::support::*;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

/// A value that few fields take.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Odd {
    Empty,
    Nul,
    Markup,
    Long,
    Number,
    List,
    Object,
}

/// Any text that is not empty and has no NUL.
const TEXT: &[Odd] = &[Markup, Long];
const TEXT_OR_EMPTY: &[Odd] = &[Empty, Markup, Long];

impl Odd {
    const ALL: [Self; 7] = [Empty, Nul, Markup, Long, Number, List, Object];

    fn value(self) -> Value {
        match self {
            Empty => json!(""),
            Nul => json!("\0"),
            Markup => json!("'\"<\u{202e}%\r\n"),
            Long => json!("x".repeat(5000)),
            Number => json!(-1),
            List => json!([[]]),
            Object => json!({}),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Outcome {
    Accepted,
    /// 400 `invalid_request`, or the tenant API's 422.
    Invalid,
    Refused(u16, &'static str),
}

/// Names of fields with spaces between them, the odd values that are meant, and their outcome.
type Exceptions<'a> = &'a [(&'a str, &'a [Odd], Outcome)];

impl Outcome {
    fn describes(self, reply: &Reply) -> bool {
        match self {
            Accepted => (200..300).contains(&reply.status),
            Invalid => reply.status == 422 || Refused(400, "invalid_request").describes(reply),
            Refused(status, code) => reply.status == status && reply.code() == Some(code),
        }
    }
}

/// A server with the user `kim` and the trackable `garden`, and credentials for each kind of route.
struct Fixture {
    server: Server,
    operations: Vec<Operation>,
    user_token: String,
    tenant_token: String,
}

impl Fixture {
    async fn start() -> Self {
        let server = Server::start(&format!("registration.open = true\n{TWO_TENANTS}"));
        server.admin("POST", "/users").json(json!({ "id": "kim", "username": "kim" })).await.ok();
        server.admin("POST", "/trackables").json(json!({ "id": "garden", "name": "Garden" })).await.ok();
        let tenant = server.post("/tenant").json(json!({ "email": "t@example.org", "password": "Secret1" })).await.ok();
        Self {
            operations: Operation::all(&server).await,
            user_token: server.token_of("sam", "openid login").await,
            tenant_token: text(&tenant["token"]).to_owned(),
            server,
        }
    }

    /// With the credentials that the route asks for.
    fn request(&self, operation: &Operation, path: &str) -> Request {
        let request = self.server.request(&operation.method, path);
        match operation.scheme.as_deref() {
            Some("client") => request.basic("web", "web-secret"),
            Some("login" | "token") => request.bearer(&self.user_token),
            Some("tenant") => request.bearer(&self.tenant_token),
            _ => request.bearer(&self.server.admin_token()),
        }
    }

    fn request_with_body(&self, operation: &Operation, path: &str, body: Value) -> Request {
        let request = self.request(operation, path);
        if takes_json(operation) {
            return request.json(body);
        }
        let fields: Vec<_> =
            body.as_object().unwrap().iter().map(|(name, value)| (name.as_str(), text(value))).collect();
        request.form(&fields)
    }

    /// Signed in, so that requests to the console get past its guard.
    async fn admins_browser(&self) -> Browser<'_> {
        let mut browser = Browser::new(&self.server);
        assert!(browser.sign_in("/console", "ada").await.text.contains("Overview"));
        browser
    }

    /// Checks that a request works, and then sends it with each odd value in each field that the route documents.
    /// The outcome must be [`Invalid`], but for the exceptions. A `#` in the body becomes a new number each time.
    async fn spoil_each_field(&self, route: &str, valid: Value, exceptions: Exceptions<'_>) {
        let (method, path) = route.split_once(' ').unwrap();
        let is_route = |operation: &&Operation| {
            operation.method == method && ["kim", "garden"].iter().any(|id| operation.path(id) == path)
        };
        let operation = self.operations.iter().find(is_route).expect(route);

        let mut sent = 0;
        let mut fresh_body = || {
            sent += 1;
            serde_json::from_str::<Value>(&valid.to_string().replace('#', &sent.to_string())).unwrap()
        };
        self.request_with_body(operation, path, fresh_body()).await.ok();

        for field in body_fields(operation) {
            for odd in Odd::ALL {
                if !takes_json(operation) && !odd.value().is_string() {
                    continue;
                }
                let mut body = fresh_body();
                body[field] = odd.value();
                let reply = self.request_with_body(operation, path, body).await;

                let exception = exceptions
                    .iter()
                    .find(|(names, values, _)| names.split(' ').any(|name| name == field) && values.contains(&odd));
                let expected = exception.map_or(Invalid, |(_, _, outcome)| *outcome);
                assert!(expected.describes(&reply), "{route}: `{field}` {odd:?} is not {expected:?}: {reply:?}");
            }
        }
    }
}

fn takes_json(operation: &Operation) -> bool {
    operation.description["requestBody"]["content"].get(JSON).is_some()
}

fn body_fields(operation: &Operation) -> Vec<&str> {
    let media_type = if takes_json(operation) { JSON } else { FORM };
    match operation.description["requestBody"]["content"][media_type]["schema"]["properties"].as_object() {
        Some(fields) => fields.keys().map(String::as_str).collect(),
        None => Vec::new(),
    }
}

fn query_parameters(operation: &Operation) -> Vec<&str> {
    let parameters = operation.description["parameters"].as_array().unwrap().iter();
    parameters.filter(|parameter| parameter["in"] == "query").map(|parameter| text(&parameter["name"])).collect()
}

/// A path to something that exists, where the route is about an instance or a trackable.
fn usual_path(operation: &Operation) -> String {
    operation.path(if operation.template.contains("{instance}") { "password" } else { "garden" })
}

#[track_caller]
fn assert_client_error_unless(is_acceptable: bool, reply: &Reply, operation: &Operation, input: &str) {
    let expected = if is_acceptable { 200..300 } else { 400..500 };
    let Operation { method, template, .. } = operation;
    assert!(expected.contains(&reply.status), "{method} {template} with {input}: {} {}", reply.status, reply.text);
}

#[tokio::test]
async fn each_field_of_the_management_api_is_checked() {
    let fixture = Fixture::start().await;
    let attributes: Exceptions = &[("attributes", &[Object], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/users", json!({ "username": "u#" }), attributes).await;
    fixture.spoil_each_field("PATCH /v1/admin/users/kim", json!({}), attributes).await;
    fixture.spoil_each_field("POST /v1/admin/roles", json!({ "id": "r#" }), &[]).await;

    let exceptions: Exceptions = &[("id", &[Empty], Accepted), ("provider_groups", &[Object], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/groups", json!({ "name": "g#" }), exceptions).await;
    fixture.server.admin("POST", "/groups").json(json!({ "id": "kim", "name": "Kim's" })).await.ok();
    fixture.spoil_each_field("PUT /v1/admin/groups/kim/members/kim", json!({}), &[]).await;
    let action = json!({ "action": "add_to_group", "group": "kim", "users": ["kim"] });
    fixture.spoil_each_field("POST /v1/admin/user-actions", action, &[]).await;

    let made_up_id: Exceptions = &[("id", &[Empty], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/organizations", json!({ "id": "o#", "name": "O" }), made_up_id).await;
    fixture.server.admin("POST", "/organizations").json(json!({ "id": "kim", "name": "Kim's" })).await.ok();
    fixture.spoil_each_field("PUT /v1/admin/organizations/kim/members/kim", json!({}), &[]).await;
    let invitation = json!({ "email": "i#@example.org" });
    fixture.spoil_each_field("POST /v1/admin/organizations/kim/invitations", invitation, &[]).await;

    fixture.spoil_each_field("POST /v1/admin/scim-tokens", json!({ "name": "s#" }), &[]).await;

    let identity = json!({ "instance": "password", "subject": "x#" });
    fixture.spoil_each_field("POST /v1/admin/users/kim/identities", identity, &[]).await;

    let client = json!({ "id": "c#" });
    let exceptions: Exceptions = &[("id", &[Empty], Accepted), ("claims jwks", &[Object], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/clients", client, exceptions).await;

    let instance = json!({ "id": "s#", "plugin": "totp", "enabled": false });
    let exceptions: Exceptions = &[
        ("config group_roles map_attributes", &[Object], Accepted),
        ("group_prefix", &[Empty], Accepted),
        ("migrate_from", TEXT_OR_EMPTY, Accepted),
    ];
    fixture.spoil_each_field("POST /v1/admin/strategies", instance, exceptions).await;

    let hook = json!({ "id": "h#", "plugin": "rules", "enabled": false });
    let exceptions: Exceptions = &[("id", &[Empty], Accepted), ("config", &[Object], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/hooks", hook, exceptions).await;

    let listener = json!({ "id": "l#", "plugin": "later", "events": ["*"], "enabled": false });
    fixture.spoil_each_field("POST /v1/admin/listeners", listener, exceptions).await;

    let sender = json!({ "id": "m#", "plugin": "later", "channel": "sms", "enabled": false });
    fixture.spoil_each_field("POST /v1/admin/senders", sender, exceptions).await;

    let exceptions: Exceptions = &[("settings", &[Object], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/tenants", json!({ "id": "t#" }), exceptions).await;
}

#[tokio::test]
async fn each_field_of_the_issue_api_is_checked() {
    let fixture = Fixture::start().await;
    let exceptions: Exceptions = &[("roles subjects", &[Object], Accepted)];
    fixture.spoil_each_field("POST /v1/admin/trackables", json!({ "id": "t#", "name": "T" }), exceptions).await;

    let token = json!({ "name": "Report", "trackables": { "garden": "read" } });
    fixture.spoil_each_field("POST /v1/admin/api-tokens", token, &[]).await;

    let exceptions: Exceptions = &[
        ("title type", &[Empty, Markup], Accepted),
        ("description", TEXT_OR_EMPTY, Accepted),
        ("fields", &[Object], Accepted),
    ];
    fixture.spoil_each_field("POST /v1/trackables/garden/issues", json!({ "title": "T" }), exceptions).await;
}

#[tokio::test]
async fn each_field_of_the_first_party_api_is_checked() {
    let fixture = Fixture::start().await;
    let login = json!({ "username": "sam", "password": PASSWORD });
    let exceptions: Exceptions = &[
        ("attributes", &[Object], Accepted),
        ("username password", TEXT, Refused(401, "wrong_credentials")),
        ("instance", TEXT_OR_EMPTY, Refused(404, "not_found")),
        // A sign-in by username does not read these.
        ("display_name email", TEXT_OR_EMPTY, Accepted),
        ("fields", &[Object], Accepted),
    ];
    fixture.spoil_each_field("POST /v1/auth/login", login, exceptions).await;

    let registration = json!({ "email": "k#@example.org", "password": PASSWORD });
    let exceptions: Exceptions = &[
        ("attributes", &[Object], Accepted),
        ("password", TEXT_OR_EMPTY, Refused(400, "weak_password")),
        ("instance", TEXT_OR_EMPTY, Refused(404, "not_found")),
        ("username", &[Empty], Accepted),
        ("display_name", &[Empty, Markup], Accepted),
        ("fields", &[Object], Accepted),
    ];
    fixture.spoil_each_field("POST /v1/auth/register", registration, exceptions).await;

    fixture.spoil_each_field("POST /v1/auth/forgot-password", json!({ "email": "sam@example.org" }), &[]).await;
    fixture.spoil_each_field("POST /v1/auth/resend-code", json!({ "email": "sam@example.org" }), &[]).await;
    fixture.spoil_each_field("PATCH /v1/auth/me", json!({}), &[("attributes", &[Object], Accepted)]).await;

    let exceptions: Exceptions = &[("password", TEXT_OR_EMPTY, Refused(403, "wrong_password"))];
    fixture.spoil_each_field("POST /v1/auth/change-email", json!({ "email": "sam@example.net" }), exceptions).await;
}

#[tokio::test]
async fn each_field_of_the_tenant_api_is_checked() {
    let fixture = Fixture::start().await;
    fixture.spoil_each_field("POST /tenant", json!({ "email": "o#@example.org", "password": "Secret1" }), &[]).await;

    let user = json!({ "email": "k#@example.org", "login": "k#", "password": "x", "sub": "s#" });
    let exceptions: Exceptions =
        &[("password", &[Markup], Accepted), ("scope", &[Empty, Markup, Long, Object], Accepted)];
    fixture.spoil_each_field("POST /user", user, exceptions).await;
}

/// RFC 6749 §3.1: an empty parameter counts as absent, and one that the request has no use for is ignored.
#[tokio::test]
async fn each_parameter_of_the_oauth_routes_is_checked() {
    let fixture = Fixture::start().await;
    // Without one, `organization` would be ignored.
    fixture.server.admin("POST", "/organizations").json(json!({ "id": "acme", "name": "Acme" })).await.ok();
    let common: Exceptions = &[
        ("client_id organization resource scope", &[Empty], Accepted),
        ("client_id", TEXT, Refused(401, "invalid_client")),
        ("resource", TEXT, Refused(400, "invalid_target")),
        ("scope", &[Markup], Refused(400, "invalid_scope")),
    ];
    fixture.spoil_each_field("POST /oauth/device_authorization", json!({}), common).await;

    let grant = json!({ "grant_type": "password", "username": "sam", "password": PASSWORD });
    let exceptions: Exceptions = &[
        ("grant_type", TEXT, Refused(400, "unsupported_grant_type")),
        ("username password continuation_token", TEXT, Refused(400, "invalid_grant")),
        ("client_assertion client_secret continuation_token", &[Empty], Accepted),
        ("code code_verifier redirect_uri device_code refresh_token", TEXT_OR_EMPTY, Accepted),
        ("client_assertion_type subject_token subject_token_type", TEXT_OR_EMPTY, Accepted),
    ];
    fixture.spoil_each_field("POST /oauth/token", grant, &[common, exceptions].concat()).await;

    let pushed = json!({
        "response_type": "code",
        "scope": "openid",
        "redirect_uri": CALLBACK,
        "code_challenge": "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM",
        "code_challenge_method": "S256",
    });
    let exceptions: Exceptions = &[
        ("response_type", TEXT, Refused(400, "unsupported_response_type")),
        // Apps have always been free to send a `claims` that is not understood.
        ("claims", TEXT_OR_EMPTY, Accepted),
        ("id_token_hint max_age prompt request_uri response_mode", &[Empty], Accepted),
        ("login_hint nonce state", &[Empty, Markup], Accepted),
        ("acr_values ui_locales provider kc_idp_hint idp_hint", TEXT_OR_EMPTY, Accepted),
    ];
    fixture.spoil_each_field("POST /oauth/par", pushed, &[common, exceptions].concat()).await;
}

#[tokio::test]
async fn every_route_refuses_an_odd_path_segment() {
    let fixture = Fixture::start().await;
    let mut browser = fixture.admins_browser().await;
    let long = "x".repeat(5000);
    for operation in fixture.operations.iter().filter(|operation| operation.template.contains('{')) {
        for (segment, is_text) in [("%00", false), ("%ff", false), ("%25", true), ("-1", true), (long.as_str(), true)] {
            let reply = browser.send(fixture.request(operation, &operation.path(segment))).await;
            // An unknown type has an empty list of instances.
            let is_acceptable = is_text && operation.template == "/login/strategy/{type}/instance";
            assert_client_error_unless(is_acceptable, &reply, operation, segment);
        }
    }
}

#[tokio::test]
async fn every_route_refuses_an_odd_query_parameter() {
    const ACCEPTABLE: &[(&str, &str, &[Odd])] = &[
        ("/device", "user_code", TEXT),
        ("/verify-email", "code", TEXT),
        ("/verify-email", "email", TEXT),
        ("/oauth/logout", "client_id", TEXT),
        ("/oauth/logout", "id_token_hint", TEXT),
        ("/oauth/logout", "state", &[Markup]),
        // A provider may give any text as a subject.
        ("/v1/admin/bans", "subject", TEXT),
        ("/v1/admin/events", "type", TEXT),
        ("/v1/admin/events", "user_id", TEXT),
        ("/v1/admin/events/export", "address", TEXT),
        ("/v1/admin/events/export", "type", TEXT),
        ("/v1/admin/events/export", "who", TEXT),
        ("/v1/auth/check", "redirect", TEXT),
        ("/v1/trackables/{id}/issues", "state", TEXT),
    ];
    let fixture = Fixture::start().await;
    let mut browser = fixture.admins_browser().await;
    for operation in &fixture.operations {
        let names = query_parameters(operation);
        // A top-level list that can be searched takes any text as its search and as its cursor.
        let is_searchable = names.contains(&"q") && !operation.template.contains('{');
        for name in names {
            for odd in [Nul, Markup, Long] {
                let query =
                    form_urlencoded::Serializer::new(String::new()).append_pair(name, text(&odd.value())).finish();
                let reply =
                    browser.send(fixture.request(operation, &format!("{}?{query}", usual_path(operation)))).await;

                let is_search = is_searchable && ["q", "cursor"].contains(&name) && TEXT.contains(&odd);
                let is_acceptable = is_search || is_listed(ACCEPTABLE, operation, name, odd);
                assert_client_error_unless(is_acceptable, &reply, operation, &format!("`{name}` {odd:?}"));
            }
        }
    }
}

/// Each field is sent alone. This reaches the routes for which the tests above have no valid request.
#[tokio::test]
async fn every_route_refuses_an_odd_field() {
    const ACCEPTABLE: &[(&str, &str, &[Odd])] = &[
        // RFC 7662 §2.2 and RFC 7009 §2.2: an unknown token is not an error.
        ("/oauth/introspect", "token", &[Long]),
        ("/oauth/revoke", "token", &[Long]),
        ("/oauth/logout", "client_id", &[Long]),
        ("/oauth/logout", "id_token_hint", &[Long]),
        // A form that cannot be read leaves the token in the header to count.
        ("/oauth/userinfo", "access_token", &[Nul]),
        ("/v1/admin/trackables/{id}/pairs", "csv", &[Long]),
        ("/v1/trackables/{id}/issues", "description", &[Long]),
    ];
    let fixture = Fixture::start().await;
    let mut browser = fixture.admins_browser().await;
    for operation in &fixture.operations {
        let values: &[Odd] = if takes_json(operation) { &[Nul, Long, List] } else { &[Nul, Long] };
        for field in body_fields(operation) {
            for &odd in values {
                let request =
                    fixture.request_with_body(operation, &usual_path(operation), json!({ field: odd.value() }));
                let reply = browser.send(request).await;

                let is_acceptable = is_listed(ACCEPTABLE, operation, field, odd);
                assert_client_error_unless(is_acceptable, &reply, operation, &format!("`{field}` {odd:?}"));
            }
        }
    }
}

fn is_listed(list: &[(&str, &str, &[Odd])], operation: &Operation, name: &str, odd: Odd) -> bool {
    list.iter()
        .any(|(template, listed, values)| *template == operation.template && *listed == name && values.contains(&odd))
}
