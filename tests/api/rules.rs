//! Every rule of signing in, at every door.

mod of_clients;
mod of_help;
mod of_hooks;
mod of_organizations;

use Verdict::{Admitted, Asked, Refused};

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Door {
    Authorize,
    SignInPage,
    Saml,
    /// It ends with the cookie of forward-auth, at the check.
    ForwardAuth,
    Device,
    StrategyRedirect,
    PasswordGrant,
    StrategyToken,
    FirstParty,
    /// It cannot carry a challenge, and takes no password.
    Exchange,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Verdict {
    Admitted,
    Asked(Step),
    Refused(Cause),
}

/// A further step of the sign-in.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    VerifyEmail,
    SecondFactor,
    Enrol,
    NewPassword,
    Terms,
    Question,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cause {
    Disabled,
    LockedOut,
    HookDenied,
    HookUnavailable,
}

const DOORS: [Door; 10] = [
    Door::Authorize,
    Door::SignInPage,
    Door::Saml,
    Door::ForwardAuth,
    Door::Device,
    Door::StrategyRedirect,
    Door::PasswordGrant,
    Door::StrategyToken,
    Door::FirstParty,
    Door::Exchange,
];

const CONFIG: &str = r#"
[forward_auth]
return_hosts = ["127.0.0.1:8000"]

[[strategies]]
id = "password"
plugin = "userpass"

[[strategies]]
id = "totp"
plugin = "totp"

[[roles]]
id = "guarded"
require_second_factor = true

[[clients]]
id = "exchanger"
secret = "secret"
grants = ["token_exchange"]
exchange_instances = ["ci"]

[[clients]]
id = "saml-app"
saml = { entity_id = "urn:example:app", acs_urls = ["https://app.example.org/acs"] }
"#;

struct Doors {
    server: Server,
    ci: OtherIssuer,
}

impl Doors {
    async fn open(settings: &str) -> Self {
        let ci = OtherIssuer::new();
        let server = Server::start(&format!("{settings}\n{CONFIG}\n{}", ci.instance("")));
        server.admin("POST", "/users/sam/identities").json(json!({ "instance": "ci", "subject": "7" })).await.ok();
        Self { server, ci }
    }

    /// Signs `sam` in, and returns the last reply.
    async fn sign_in(&self, door: Door) -> Reply {
        let server = &self.server;
        let mut browser = Browser::new(server);
        match door {
            Door::Authorize => browser.sign_in(&authorize_url(""), "sam").await,
            Door::SignInPage => browser.sign_in("/signin", "sam").await,
            Door::Saml => browser.sign_in("/saml/sso?client_id=saml-app", "sam").await,
            Door::ForwardAuth => {
                let page = browser.sign_in("/signin?return_to=http://127.0.0.1:8000/", "sam").await;
                if page.cookie("_proxy").is_empty() {
                    return page;
                }
                browser.open("/v1/auth/check?audience=app").await
            }
            Door::StrategyRedirect => {
                browser.sign_in("/authenticate/oauth/password/authorize?client_id=web", "sam").await
            }
            Door::Device => self.sign_device_in(&mut browser).await,
            Door::PasswordGrant => server.password_grant("sam", "openid").await,
            Door::StrategyToken => server.sign_in_at("password", "sam", PASSWORD).await,
            Door::FirstParty => server.login("sam", PASSWORD).await,
            Door::Exchange => {
                let form = [
                    ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
                    ("subject_token_type", "urn:ietf:params:oauth:token-type:jwt"),
                    ("subject_token", &self.ci.token("7")),
                ];
                server.post("/oauth/token").basic("exchanger", "secret").form(&form).await
            }
        }
    }

    /// Returns what the device is told if the sign-in was decided, and otherwise the page at which it stopped.
    async fn sign_device_in(&self, browser: &mut Browser<'_>) -> Reply {
        let begun = self.server.oauth("device_authorization", &[]).await.ok();
        let page = browser.open("/device").await;
        let page = browser.submit(&page, &[("user_code", text(&begun["user_code"]))]).await;
        let page = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await;
        if page.text.contains("Allow web?") {
            browser.submit(&page, &[]).await;
        } else if !page.text.contains("Your device was not signed in") {
            self.server.poll_device(&begun).await.fails(400, "authorization_pending");
            return page;
        }
        self.server.poll_device(&begun).await
    }

    async fn expect_at(&self, door: Door, expected: Verdict) {
        let reply = self.sign_in(door).await;
        let is_as_expected = match expected {
            Admitted => is_admitted(door, &reply),
            Asked(step) => is_asked(door, &reply, step),
            Refused(cause) => is_refused(door, &reply, cause),
        };
        assert!(is_as_expected, "{door:?} did not answer {expected:?}: {reply:?}");
    }

    async fn expect(&self, expected: Verdict) {
        for door in DOORS {
            self.expect_at(door, expected).await;
        }
        let sessions = self.server.admin("GET", "/users/sam/sessions").await.ok();
        assert_eq!(sessions["items"] != json!([]), expected == Admitted, "{sessions}");
    }

    async fn change_user(&self, change: Value) {
        self.server.admin("PATCH", "/users/sam").json(change).await.ok();
    }
}

fn is_admitted(door: Door, reply: &Reply) -> bool {
    match door {
        Door::Authorize | Door::StrategyRedirect => reply.redirected("code").is_some(),
        Door::Saml => reply.text.contains("name=\"SAMLResponse\""),
        Door::ForwardAuth => reply.header("x-auth-user") == "sam",
        Door::SignInPage => reply.text.contains("action=\"/signout\""),
        Door::Device | Door::PasswordGrant | Door::StrategyToken | Door::FirstParty | Door::Exchange => {
            reply.json["access_token"].is_string()
        }
    }
}

fn is_asked(door: Door, reply: &Reply, step: Step) -> bool {
    let (stage, words_on_page, words_at_exchange) = match step {
        Step::VerifyEmail => ("verify_email", "Check your mail", "email address"),
        Step::SecondFactor => ("second_factor", "From your authenticator app", "second factor"),
        Step::Enrol => ("enrol", "set up a second step", "second factor"),
        Step::NewPassword => ("new_password", "Choose your own password", "new password"),
        Step::Terms => ("terms", "accept the terms", "agree"),
        Step::Question => ("question", "Your badge", "answer a question"),
    };
    let is_challenge = reply.code() == Some("challenge_required")
        && reply.json["continuation_token"].is_string()
        && reply.json["challenge"]["stage"] == stage;
    match door {
        Door::Authorize | Door::SignInPage | Door::Saml | Door::ForwardAuth | Door::Device | Door::StrategyRedirect => {
            reply.status == 200 && reply.text.contains("\"attempt\"") && reply.text.contains(words_on_page)
        }
        Door::PasswordGrant | Door::StrategyToken => reply.status == 400 && is_challenge,
        Door::FirstParty => reply.status == 401 && is_challenge,
        Door::Exchange => is_error(reply, 400, "invalid_request") && reply.text.contains(words_at_exchange),
    }
}

fn is_refused(door: Door, reply: &Reply, cause: Cause) -> bool {
    let (status, code, words) = match cause {
        Cause::Disabled => (403, "account_disabled", "can no longer sign in"),
        Cause::LockedOut => (429, "too_many_requests", "Too many attempts"),
        Cause::HookDenied => (403, "access_denied", "an allowed domain"),
        Cause::HookUnavailable => (503, "unavailable", "A required check is unavailable"),
    };
    let names_cause = reply.text.contains(words);
    let is_sent_back_with = |error: &str| {
        reply.redirected("error").as_deref() == Some(error)
            && reply.redirected("error_description").is_some_and(|description| description.contains(words))
    };
    match (door, cause) {
        (Door::Authorize | Door::StrategyRedirect, Cause::HookDenied) => is_sent_back_with("access_denied"),
        (Door::Authorize | Door::StrategyRedirect, Cause::HookUnavailable) => {
            is_sent_back_with("temporarily_unavailable")
        }
        (Door::Device, Cause::HookDenied) => is_error(reply, 400, "access_denied"),
        (
            Door::Authorize | Door::SignInPage | Door::Saml | Door::ForwardAuth | Door::Device | Door::StrategyRedirect,
            _,
        ) => reply.status == status && names_cause,
        (Door::FirstParty, _) => is_error(reply, status, code) && names_cause,
        (_, Cause::LockedOut | Cause::HookUnavailable) => {
            is_error(reply, status, "temporarily_unavailable") && names_cause
        }
        (Door::PasswordGrant | Door::StrategyToken, _) => is_error(reply, 400, "invalid_grant") && names_cause,
        // RFC 8693 §2.2.2.
        (Door::Exchange, _) => is_error(reply, 400, "invalid_request") && names_cause,
    }
}

fn is_error(reply: &Reply, status: u16, code: &str) -> bool {
    reply.status == status && reply.code() == Some(code)
}

#[tokio::test]
async fn with_no_rule_in_the_way_every_door_opens() {
    Doors::open("").await.expect(Admitted).await;
}

#[tokio::test]
async fn a_disabled_user_is_refused() {
    let doors = Doors::open("").await;
    doors.change_user(json!({ "enabled": false })).await;
    doors.expect(Refused(Cause::Disabled)).await;
}

#[tokio::test]
async fn a_blocked_identity_is_refused() {
    let doors = Doors::open("").await;
    for identity in doors.server.admin("GET", "/users/sam/identities").await.ok()["items"].as_array().unwrap() {
        let path = format!("/users/sam/identities/{}", text(&identity["id"]));
        doors.server.admin("PATCH", &path).json(json!({ "state": "blocked" })).await.ok();
    }
    doors.expect(Refused(Cause::Disabled)).await;
}

#[tokio::test]
async fn an_unconfirmed_address_is_asked_for() {
    let doors = Doors::open("registration.verify_email = true\nlockout.mails_per_hour = 50").await;
    doors.change_user(json!({ "email_verified": false })).await;
    doors.expect(Asked(Step::VerifyEmail)).await;
}

#[tokio::test]
async fn wrong_guesses_at_one_door_lock_all_that_take_the_password_for_a_while() {
    let doors = Doors::open("").await;
    for _ in 0..5 {
        doors.server.login("SAM@example.org", "wrong").await.fails(401, "wrong_credentials");
    }
    for door in DOORS {
        doors.expect_at(door, if door == Door::Exchange { Admitted } else { Refused(Cause::LockedOut) }).await;
    }

    doors.server.advance(Span::secs(30));
    doors.expect(Admitted).await;
}

#[tokio::test]
async fn an_enrolled_second_factor_is_asked_for() {
    let doors = Doors::open("").await;
    enrol_totp(&doors.server, &doors.server.token_of("sam", "login").await).await;
    doors.server.admin("DELETE", "/users/sam/sessions").await.ok();
    doors.expect(Asked(Step::SecondFactor)).await;
}

#[tokio::test]
async fn a_tenant_can_require_a_second_factor() {
    Doors::open("require_second_factor = true").await.expect(Asked(Step::Enrol)).await;
}

#[tokio::test]
async fn a_role_can_require_a_second_factor() {
    let doors = Doors::open("").await;
    doors.change_user(json!({ "roles": ["guarded"] })).await;
    doors.expect(Asked(Step::Enrol)).await;
}

#[tokio::test]
async fn the_terms_are_asked_for() {
    Doors::open("terms.url = 'https://example.org/terms'").await.expect(Asked(Step::Terms)).await;
}

#[tokio::test]
async fn a_hook_can_deny() {
    let hook = "[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.net']";
    Doors::open(hook).await.expect(Refused(Cause::HookDenied)).await;
}

#[tokio::test]
async fn a_hook_that_cannot_run_denies() {
    Doors::open("[[hooks]]\nplugin = 'absent'").await.expect(Refused(Cause::HookUnavailable)).await;
}

#[tokio::test]
async fn the_cap_on_sessions_ends_the_oldest() {
    let doors = Doors::open("sessions.max_per_user = 1").await;
    for door in DOORS {
        let older = doors.server.token_of("sam", "openid").await;
        doors.expect_at(door, Admitted).await;
        assert!(!doors.server.is_active(&older).await, "{door:?}");
    }
}

#[tokio::test]
async fn a_second_factor_is_answered_by_its_continuation_token_and_guesses_count_per_user() {
    let server = Doors::open("").await.server;
    let codes = enrol_totp(&server, &server.token_of("sam", "login").await).await;
    let answer = async |code: &str| {
        let asked = server.password_grant("sam", "openid").await.fails(400, "challenge_required");
        let form =
            [("grant_type", "password"), ("continuation_token", text(&asked["continuation_token"])), ("code", code)];
        server.oauth("token", &form).await
    };
    assert_eq!(claims(&answer(&codes[0]).await.ok()["id_token"])["amr"], json!(["pwd", "otp", "mfa"]));
    for _ in 0..5 {
        answer(&codes[0]).await.fails(400, "invalid_grant");
    }
    answer(&codes[1]).await.fails(429, "temporarily_unavailable");

    server.advance(Span::secs(30));
    answer(&codes[1]).await.ok();
}
