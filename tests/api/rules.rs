//! Every rule of signing in, at every door.

use Verdict::{Admitted, Asked, Refused};

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Door {
    Authorize,
    SignInPage,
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
    Asked,
    Refused,
}

const DOORS: [Door; 8] = [
    Door::Authorize,
    Door::SignInPage,
    Door::Device,
    Door::StrategyRedirect,
    Door::PasswordGrant,
    Door::StrategyToken,
    Door::FirstParty,
    Door::Exchange,
];

const CONFIG: &str = r#"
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

    async fn knock(&self, door: Door) -> Verdict {
        let (server, mut browser) = (&self.server, Browser::new(&self.server));
        let reply = match door {
            Door::Authorize => browser.sign_in(&authorize_url(""), "sam").await,
            Door::SignInPage => browser.sign_in("/signin", "sam").await,
            Door::StrategyRedirect => {
                browser.sign_in("/authenticate/oauth/password/authorize?client_id=web", "sam").await
            }
            Door::Device => {
                let begun = server.oauth("device_authorization", &[]).await.ok();
                let page = browser.open("/device").await;
                let page = browser.submit(&page, &[("user_code", text(&begun["user_code"]))]).await;
                let page = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await;
                if !page.text.contains("Allow web?") {
                    return verdict(&page);
                }
                browser.submit(&page, &[]).await;
                let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
                server.oauth("token", &[grant, ("device_code", text(&begun["device_code"]))]).await
            }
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
        };
        verdict(&reply)
    }

    async fn expect(&self, expected: Verdict) {
        for door in DOORS {
            let expected = if door == Door::Exchange && expected == Asked { Refused } else { expected };
            assert_eq!(self.knock(door).await, expected, "{door:?}");
        }
        let sessions = self.server.admin("GET", "/users/sam/sessions").await.ok();
        assert_eq!(sessions["items"] != json!([]), expected == Admitted, "{sessions}");
    }

    async fn change_user(&self, change: Value) {
        self.server.admin("PATCH", "/users/sam").json(change).await.ok();
    }
}

fn verdict(reply: &Reply) -> Verdict {
    assert_ne!(reply.status, 500, "{}", reply.text);
    let is_account_page = reply.text.contains("action=\"/signout\"");
    if reply.json["access_token"].is_string() || reply.redirected("code").is_some() || is_account_page {
        Admitted
    } else if reply.json["continuation_token"].is_string() || reply.status == 200 && reply.text.contains("\"attempt\"")
    {
        Asked
    } else {
        Refused
    }
}

#[tokio::test]
async fn with_no_rule_in_the_way_every_door_opens() {
    Doors::open("").await.expect(Admitted).await;
}

#[tokio::test]
async fn a_disabled_user_is_refused() {
    let doors = Doors::open("").await;
    doors.change_user(json!({ "enabled": false })).await;
    doors.expect(Refused).await;
}

#[tokio::test]
async fn a_blocked_identity_is_refused() {
    let doors = Doors::open("").await;
    for identity in doors.server.admin("GET", "/users/sam/identities").await.ok()["items"].as_array().unwrap() {
        let path = format!("/users/sam/identities/{}", text(&identity["id"]));
        doors.server.admin("PATCH", &path).json(json!({ "state": "blocked" })).await.ok();
    }
    doors.expect(Refused).await;
}

#[tokio::test]
async fn an_unconfirmed_address_is_asked_for() {
    let doors = Doors::open("registration.verify_email = true\nlockout.mails_per_hour = 50").await;
    doors.change_user(json!({ "email_verified": false })).await;
    doors.expect(Asked).await;
}

#[tokio::test]
async fn wrong_guesses_at_one_door_lock_all_that_take_the_password() {
    let doors = Doors::open("lockout.wait = '10m'").await;
    for _ in 0..5 {
        doors.server.login("SAM@example.org", "wrong").await.fails(401, "wrong_credentials");
    }
    for door in DOORS {
        assert_eq!(doors.knock(door).await, if door == Door::Exchange { Admitted } else { Refused }, "{door:?}");
    }
}

#[tokio::test]
async fn an_enrolled_second_factor_is_asked_for() {
    let doors = Doors::open("").await;
    enrol_totp(&doors.server, &doors.server.token_of("sam", "login").await).await;
    doors.server.admin("DELETE", "/users/sam/sessions").await.ok();
    doors.expect(Asked).await;
}

#[tokio::test]
async fn a_tenant_can_require_a_second_factor() {
    Doors::open("require_second_factor = true").await.expect(Asked).await;
}

#[tokio::test]
async fn a_role_can_require_a_second_factor() {
    let doors = Doors::open("").await;
    doors.change_user(json!({ "roles": ["guarded"] })).await;
    doors.expect(Asked).await;
}

#[tokio::test]
async fn the_terms_are_asked_for() {
    Doors::open("terms.url = 'https://example.org/terms'").await.expect(Asked).await;
}

#[tokio::test]
async fn a_hook_can_deny() {
    let hook = "[[hooks]]\nplugin = 'rules'\nconfig.allowed_email_domains = ['example.net']";
    Doors::open(hook).await.expect(Refused).await;
}

#[tokio::test]
async fn a_hook_that_cannot_run_denies() {
    Doors::open("[[hooks]]\nplugin = 'absent'").await.expect(Refused).await;
}

#[tokio::test]
async fn the_cap_on_sessions_ends_the_oldest() {
    let doors = Doors::open("sessions.max_per_user = 1").await;
    for door in DOORS {
        let older = doors.server.token_of("sam", "openid").await;
        assert_eq!(doors.knock(door).await, Admitted, "{door:?}");
        assert!(!doors.server.is_active(&older).await, "{door:?}");
    }
}

#[tokio::test]
async fn a_second_factor_is_answered_by_its_continuation_token_and_guesses_count_per_user() {
    let server = Doors::open("lockout.wait = '15m'").await.server;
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
    assert_eq!(answer(&codes[1]).await.status, 429);
}
