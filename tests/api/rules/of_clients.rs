//! The rules that a client sets, at every door that a client can choose.

use super::{Door, Doors};
use crate::support::*;

const CLIENT_DOORS: [Door; 6] =
    [Door::Authorize, Door::Device, Door::StrategyRedirect, Door::PasswordGrant, Door::StrategyToken, Door::Exchange];
const STRATEGY_URL: &str = "/authenticate/oauth/password/authorize?client_id=shop";
const NOT_ALLOWED: &str = "That way to sign in is not allowed";

/// The doors, with the client `shop`.
struct Shop(Doors);

impl Shop {
    async fn open(rules: Value) -> Self {
        let shop = Self(Doors::open("").await);
        let client = json!({
            "id": "shop",
            "secret": "secret",
            "grants": ["authorization_code", "refresh_token", "password", "device_code", "token_exchange"],
            "scopes": ["openid"],
            "redirect_uris": [CALLBACK],
            "exchange_instances": ["ci"],
        });
        shop.0.server.admin("POST", "/clients").json(client).await.ok();
        shop.change(rules).await;
        shop
    }

    async fn change(&self, rules: Value) {
        self.0.server.admin("PATCH", "/clients/shop").json(rules).await.ok();
    }

    fn post(&self, path: &str, form: &[(&str, &str)]) -> Request {
        self.0.server.post(path).basic("shop", "secret").form(form)
    }

    /// Signs `sam` in, gives any consent, and returns the token endpoint's reply.
    async fn tokens(&self, door: Door, scope: &str) -> Reply {
        let mut browser = Browser::new(&self.0.server);
        let password = [("grant_type", "password"), ("username", "sam"), ("password", PASSWORD), ("scope", scope)];
        let in_query = scope.replace(' ', "+");
        match door {
            Door::Authorize => {
                let code = code_at(&mut browser, &shop_url().replace("openid+email", &in_query)).await;
                let form = [
                    ("grant_type", "authorization_code"),
                    ("code", code.as_str()),
                    ("redirect_uri", CALLBACK),
                    ("code_verifier", VERIFIER),
                ];
                self.post("/oauth/token", &form).await
            }
            Door::StrategyRedirect => {
                let code = code_at(&mut browser, &format!("{STRATEGY_URL}&scope={in_query}")).await;
                self.post("/oauth/token", &[("grant_type", "authorization_code"), ("code", code.as_str())]).await
            }
            Door::Device => {
                let (begun, page) = self.enter_user_code(&mut browser, scope).await;
                let question = browser.submit(&page, &[("username", "sam"), ("password", PASSWORD)]).await;
                browser.submit(&question, &[]).await;
                let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:device_code");
                self.post("/oauth/token", &[grant, ("device_code", text(&begun["device_code"]))]).await
            }
            Door::PasswordGrant => self.post("/oauth/token", &password).await,
            Door::StrategyToken => self.post("/authenticate/oauth/password/token/login", &password).await,
            Door::Exchange => {
                let token = self.0.ci.token("7");
                let form = [
                    ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
                    ("subject_token_type", "urn:ietf:params:oauth:token-type:jwt"),
                    ("subject_token", token.as_str()),
                    ("scope", scope),
                ];
                self.post("/oauth/token", &form).await
            }
            Door::Saml => panic!("a SAML app gets no tokens"),
            Door::SignInPage | Door::ForwardAuth | Door::FirstParty => panic!("{door:?} takes no client"),
        }
    }

    /// Returns the device authorization, and the page that follows its code.
    async fn enter_user_code(&self, browser: &mut Browser<'_>, scope: &str) -> (Value, Reply) {
        let begun = self.post("/oauth/device_authorization", &[("scope", scope)]).await.ok();
        let entry = browser.open("/device").await;
        let page = browser.submit(&entry, &[("user_code", text(&begun["user_code"]))]).await;
        (begun, page)
    }
}

fn shop_url() -> String {
    authorize_url("").replace("client_id=web", "client_id=shop")
}

async fn code_at(browser: &mut Browser<'_>, url: &str) -> String {
    let mut reply = browser.sign_in(url, "sam").await;
    if reply.text.contains("Allow shop?") {
        reply = browser.submit(&reply, &[]).await;
    }
    reply.redirected("code").expect(&reply.text)
}

#[tokio::test]
async fn a_scope_that_is_not_listed_is_left_out() {
    let shop = Shop::open(json!({ "offline": false })).await;
    for door in CLIENT_DOORS {
        let tokens = shop.tokens(door, "openid groups offline_access").await.ok();
        assert_eq!(tokens["scope"], "openid", "{door:?}");
        assert_eq!(claims(&tokens["access_token"])["scope"], "openid", "{door:?}");
    }
}

#[tokio::test]
async fn offline_access_needs_only_the_switch_and_ends_with_a_ban() {
    let shop = Shop::open(json!({ "offline": true })).await;
    let server = &shop.0.server;
    let mut all = Vec::new();
    for door in CLIENT_DOORS {
        let tokens = shop.tokens(door, "openid offline_access").await.ok();
        let sessions = server.admin("GET", "/users/sam/sessions").await.ok();
        let access = claims(&tokens["access_token"]);
        let session = sessions["items"].as_array().unwrap().iter().find(|item| item["id"] == access["sid"]).unwrap();
        assert_eq!(session["offline_client"] == "shop", door != Door::Exchange, "{door:?}");
        if door != Door::Exchange {
            all.push(tokens);
        }
    }

    let refresh = |tokens: &Value| {
        shop.post("/oauth/token", &[("grant_type", "refresh_token"), ("refresh_token", text(&tokens["refresh_token"]))])
    };
    for tokens in &mut all {
        *tokens = refresh(tokens).await.ok();
        assert_eq!(tokens["scope"], "openid offline_access");
    }
    for enabled in [false, true] {
        shop.0.change_user(json!({ "enabled": enabled })).await;
    }
    for tokens in &all {
        refresh(tokens).await.fails(400, "invalid_grant");
    }
}

#[tokio::test]
async fn only_the_clients_ways_to_sign_in_serve() {
    let shop = Shop::open(json!({ "sign_in_instances": ["password", "ci"] })).await;
    let server = &shop.0.server;
    let mut all = Vec::new();
    for door in CLIENT_DOORS {
        all.push(shop.tokens(door, "openid").await.ok());
    }

    let hub = json!({ "id": "hub", "plugin": "github", "config": { "client_id": "id", "client_secret": "secret" } });
    server.admin("POST", "/strategies").json(hub).await.ok();
    shop.change(json!({ "sign_in_instances": ["hub"] })).await;
    for tokens in &all {
        server.get("/oauth/userinfo").bearer(text(&tokens["access_token"])).await.fails(401, "invalid_token");
    }
    for door in [Door::PasswordGrant, Door::StrategyToken, Door::Exchange] {
        shop.tokens(door, "openid").await.fails_saying(400, NOT_ALLOWED);
    }

    let mut browser = Browser::new(server);
    let back = browser.open(&format!("{STRATEGY_URL}&scope=openid")).await;
    assert!(back.redirected("error_description").unwrap().contains(NOT_ALLOWED));
    let (_, at_device) = shop.enter_user_code(&mut browser, "openid").await;
    for page in [at_device, browser.open(&shop_url()).await] {
        assert!(!page.text.contains("name=\"password\""), "{page:?}");
    }
}
