//! Only a member gets a token for an organization, at every door that can name one.

use super::Doors;
use crate::support::*;

const NO_MEMBER: &str = "not a member of that organization";

#[derive(Clone, Copy, Debug)]
enum Door {
    Authorize,
    Pushed,
    StrategyRedirect,
    Device,
    PasswordGrant,
    StrategyToken,
    Exchange,
    Refresh,
    FirstParty,
    FirstPartyRefresh,
}

const DOORS: [Door; 10] = [
    Door::Authorize,
    Door::Pushed,
    Door::StrategyRedirect,
    Door::Device,
    Door::PasswordGrant,
    Door::StrategyToken,
    Door::Exchange,
    Door::Refresh,
    Door::FirstParty,
    Door::FirstPartyRefresh,
];

/// Asks for `sam`'s tokens for `acme`. Returns them, or the reply that refuses.
async fn ask(doors: &Doors, door: Door) -> Reply {
    let server = &doors.server;
    let acme = ("organization", "acme");
    let password = [("grant_type", "password"), ("username", "sam"), ("password", PASSWORD), acme];
    match door {
        Door::Authorize => by_code(server, &authorize_url("&organization=acme")).await,
        Door::Pushed => {
            let form = [("response_type", "code"), ("scope", "openid"), ("redirect_uri", CALLBACK), acme];
            let pushed = server.oauth("par", &form).await.ok();
            by_code(server, &format!("/oauth/authorize?client_id=web&request_uri={}", text(&pushed["request_uri"])))
                .await
        }
        Door::StrategyRedirect => {
            by_code(server, "/authenticate/oauth/password/authorize?client_id=web&organization=acme").await
        }
        Door::Device => {
            let begun = server.oauth("device_authorization", &[acme]).await.ok();
            let mut browser = Browser::new(server);
            let page = browser.open("/device").await;
            let page = browser.submit(&page, &[("user_code", text(&begun["user_code"]))]).await;
            let page = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await;
            if page.text.contains("Allow web?") {
                browser.submit(&page, &[]).await;
            }
            server.poll_device(&begun).await
        }
        Door::PasswordGrant => server.oauth("token", &password).await,
        Door::StrategyToken => {
            server.post("/authenticate/oauth/password/token/login").basic("web", "web-secret").form(&password).await
        }
        Door::Exchange => {
            let token = doors.ci.token("7");
            let form = [
                ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
                ("subject_token_type", "urn:ietf:params:oauth:token-type:jwt"),
                ("subject_token", token.as_str()),
                acme,
            ];
            server.post("/oauth/token").basic("exchanger", "secret").form(&form).await
        }
        Door::Refresh => {
            let tokens = server.password_grant("sam", "openid").await.ok();
            let form = [("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"])), acme];
            server.oauth("token", &form).await
        }
        Door::FirstParty => {
            let body = json!({ "username": "sam", "password": PASSWORD, "delivery": "body", "organization": "acme" });
            server.post("/v1/auth/login").json(body).await
        }
        Door::FirstPartyRefresh => {
            let tokens = server.login("sam", PASSWORD).await.ok();
            let body = json!({ "refresh_token": tokens["refresh_token"], "organization": "acme" });
            server.post("/v1/auth/refresh").json(body).await
        }
    }
}

async fn by_code(server: &Server, url: &str) -> Reply {
    let reply = Browser::new(server).sign_in(url, "sam").await;
    let Some(code) = reply.redirected("code") else { return reply };
    if url.contains("code_challenge") {
        return server.redeem(&code).await;
    }
    let form = [("grant_type", "authorization_code"), ("code", code.as_str()), ("redirect_uri", CALLBACK)];
    server.oauth("token", &form).await
}

async fn expect_refusals(doors: &Doors) {
    for door in DOORS {
        let reply = ask(doors, door).await;
        let is_refused = match door {
            Door::Authorize | Door::Pushed | Door::StrategyRedirect => {
                reply.redirected("error_description").is_some_and(|description| description.contains(NO_MEMBER))
            }
            Door::Device => reply.code() == Some("access_denied"),
            _ => reply.status >= 400 && reply.text.contains(NO_MEMBER),
        };
        assert!(is_refused, "{door:?}: {reply:?}");
    }
}

#[tokio::test]
async fn only_a_member_gets_tokens_for_an_organization() {
    let doors = Doors::open("throttle.enabled = false").await;
    doors.server.admin("POST", "/organizations").json(json!({ "id": "globex", "name": "Globex" })).await.ok();
    expect_refusals(&doors).await;
    doors.server.admin("POST", "/organizations").json(json!({ "id": "acme", "name": "Acme" })).await.ok();
    expect_refusals(&doors).await;

    doors.server.admin("PUT", "/organizations/acme/members/sam").json(json!({ "roles": ["billing"] })).await.ok();
    for door in DOORS {
        let claims = claims(&ask(&doors, door).await.ok()["access_token"]);
        assert_eq!(json!([claims["org_id"], claims["org_roles"]]), json!(["acme", ["billing"]]), "{door:?}");
    }
}
