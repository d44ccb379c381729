//! "Remember this device" on the step of the second factor.

use crate::support::*;

const TOTP: &str = "throttle.enabled = false\n[[strategies]]\nid = 'totp'\nplugin = 'totp'";
const OFFER: &str = "Remember this device";

fn start() -> Server {
    Server::start(&format!("sessions.remember_device = '60d'\n{TOTP}"))
}

async fn enrol(server: &Server, user: &str) -> Vec<String> {
    enrol_totp(server, &server.token_of(user, "login").await).await
}

/// A browser that is remembered for the user, and is signed out.
async fn remembered<'a>(server: &'a Server, user: &str, code: &str) -> Browser<'a> {
    let mut browser = Browser::new(server);
    remember(&mut browser, user, code).await;
    browser
}

async fn remember(browser: &mut Browser<'_>, user: &str, code: &str) {
    let step = browser.sign_in("/account", user).await;
    assert!(step.text.contains(OFFER), "{}", step.text);
    let account = browser.submit(&step, &[("code", code), ("mortise_remember", "true")]).await;
    assert!(account.text.contains("Remembered devices"), "{}", account.text);
    // The page's first form signs out.
    browser.submit(&account, &[]).await;
}

#[track_caller]
fn assert_asks_for_code(page: &Reply) {
    assert!(page.text.contains("value=\"SecondFactor\""), "{} {}", page.status, page.text);
}

/// Signs in with a copy of the browser, so that the browser itself stays signed out.
async fn try_sign_in(browser: &Browser<'_>, path: &str, user: &str) -> Reply {
    browser.clone().sign_in(path, user).await
}

#[tokio::test]
async fn it_is_off_by_default() {
    let server = Server::start(TOTP);
    let codes = enrol(&server, "sam").await;
    let mut browser = Browser::new(&server);
    let step = browser.sign_in("/account", "sam").await;
    assert!(!step.text.contains(OFFER));

    let account = browser.submit(&step, &[("code", codes[0].as_str()), ("mortise_remember", "true")]).await;
    browser.submit(&account, &[]).await;
    assert_asks_for_code(&browser.sign_in("/account", "sam").await);
}

#[tokio::test]
async fn a_remembered_browser_skips_the_step_and_claims_one_factor_until_the_time_is_up() {
    let server = start();
    let codes = enrol(&server, "sam").await;
    let browser = remembered(&server, "sam", &codes[0]).await;

    let code = try_sign_in(&browser, &authorize_url(""), "sam").await.redirected("code").unwrap();
    let id_token = claims(&server.redeem(&code).await.ok()["id_token"]);
    assert_eq!(id_token["acr"], "1");
    assert_eq!(id_token["amr"], json!(["pwd"]));
    assert_asks_for_code(&Browser::new(&server).sign_in("/account", "sam").await);

    server.advance(Span::days(60));
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);
}

#[tokio::test]
async fn each_user_of_a_browser_is_remembered_separately_and_the_console_still_asks() {
    let server = start();
    let sams_codes = enrol(&server, "sam").await;
    let adas_codes = enrol(&server, "ada").await;
    let mut browser = remembered(&server, "sam", &sams_codes[0]).await;
    assert_asks_for_code(&try_sign_in(&browser, "/account", "ada").await);

    remember(&mut browser, "ada", &adas_codes[0]).await;
    assert!(try_sign_in(&browser, "/account", "sam").await.text.contains("Remembered devices"));
    assert!(browser.sign_in("/account", "ada").await.text.contains("Remembered devices"));
    assert_asks_for_code(&browser.open("/console").await);
}

#[tokio::test]
async fn it_meets_no_demand_for_a_second_factor_or_a_fresh_sign_in() {
    let server = start();
    let codes = enrol(&server, "sam").await;
    let browser = remembered(&server, "sam", &codes[0]).await;
    for path in [authorize_url("&acr_values=2"), authorize_url("&prompt=login"), "/signin?fresh=1".to_owned()] {
        assert_asks_for_code(&try_sign_in(&browser, &path, "sam").await);
    }

    let mut signed_in = browser.clone();
    let account = signed_in.sign_in("/account", "sam").await;
    let refused = send_action(&server, &mut signed_in, &account, &[("action", "enrol"), ("instance", "totp")]).await;
    assert!(refused.text.contains("Username or email"), "{}", refused.text);

    server.configure(&format!("require_second_factor = true\nsessions.remember_device = '60d'\n{TOTP}"));
    let step = try_sign_in(&browser, "/account", "sam").await;
    assert_asks_for_code(&step);
    assert!(!step.text.contains(OFFER));
}

async fn send_action(server: &Server, browser: &mut Browser<'_>, account: &Reply, fields: &[(&str, &str)]) -> Reply {
    let (_, rest) = account.text.split_once("name=\"form_token\" value=\"").unwrap();
    let (form_token, _) = rest.split_once('"').unwrap();
    let mut form = vec![("form_token", form_token)];
    form.extend_from_slice(fields);
    browser.send(server.post("/account").form(&form).header("origin", &server.issuer)).await
}

#[tokio::test]
async fn the_user_forgets_their_devices_on_the_account_page() {
    let server = start();
    let codes = enrol(&server, "sam").await;
    let browser = remembered(&server, "sam", &codes[0]).await;

    let mut signed_in = browser.clone();
    let account = signed_in.sign_in("/account", "sam").await;
    send_action(&server, &mut signed_in, &account, &[("action", "forget-devices"), ("sure", "true")]).await;
    assert_asks_for_code(&signed_in.open("/account").await);
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);
}

#[tokio::test]
async fn changes_to_the_account_forget_its_devices() {
    let server = start();
    let codes = enrol(&server, "sam").await;

    let browser = remembered(&server, "sam", &codes[0]).await;
    server.admin("DELETE", "/users/sam/sessions").await.ok();
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);

    let browser = remembered(&server, "sam", &codes[1]).await;
    server.admin("PATCH", "/users/sam").json(json!({ "enabled": false })).await.ok();
    server.admin("PATCH", "/users/sam").json(json!({ "enabled": true })).await.ok();
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);

    let browser = remembered(&server, "sam", &codes[2]).await;
    server.admin("PATCH", "/users/sam").json(json!({ "password": PASSWORD })).await.ok();
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);

    let browser = remembered(&server, "sam", &codes[3]).await;
    let identities = server.admin("GET", "/users/sam/identities").await.ok();
    let factor = identities["items"].as_array().unwrap().iter().find(|item| item["instance"] == "totp").unwrap();
    server.admin("DELETE", &format!("/users/sam/identities/{}", text(&factor["id"]))).await.ok();
    enrol(&server, "sam").await;
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);
}

#[tokio::test]
async fn a_shorter_time_forgets_every_device_for_good() {
    let server = start();
    let codes = enrol(&server, "sam").await;
    let browser = remembered(&server, "sam", &codes[0]).await;

    server.configure(&format!("sessions.remember_device = '90d'\n{TOTP}"));
    assert!(try_sign_in(&browser, &authorize_url(""), "sam").await.redirected("code").is_some());

    server.configure(&format!("sessions.remember_device = '30d'\n{TOTP}"));
    server.configure(&format!("sessions.remember_device = '90d'\n{TOTP}"));
    assert_asks_for_code(&try_sign_in(&browser, "/account", "sam").await);
}
