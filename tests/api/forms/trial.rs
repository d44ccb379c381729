//! A trial sign-in shows what a provider says, and leaves nothing but audit entries.

use axum::Router;
use axum::routing::{get, post};
use tokio::net::TcpListener;
use url::Url;

use super::html::{PageForm, notice};
use crate::support::*;

const PAGE: &str = "/console/instances/corp/trial";
const OVER: &str = "This trial is over";

async fn admin_at<'a>(server: &'a Server, page: &str) -> Browser<'a> {
    let mut browser = Browser::new(server);
    let page = browser.sign_in(page, "ada").await;
    assert!(page.text.contains("saved values"), "{}", page.text);
    browser
}

async fn begin(server: &Server, browser: &mut Browser<'_>, page: &str) -> Reply {
    let form = PageForm::of(&browser.open(page).await, "trial");
    browser.send(form.request(server)).await
}

async fn try_pin(server: &Server, browser: &mut Browser<'_>, who: &str, pin: &str) -> Reply {
    let asked = begin(server, browser, PAGE).await;
    let form = PageForm::of(&asked, "trial").with("field.who", who).with("field.pin", pin);
    browser.send(form.request(server)).await
}

async fn event_types(server: &Server) -> Vec<String> {
    let events = server.admin("GET", "/events").await.ok();
    events["items"].as_array().unwrap().iter().map(|event| text(&event["type"]).to_owned()).collect()
}

#[tokio::test]
async fn a_trial_shows_the_subject_and_the_groups_and_makes_nobody() {
    let server = Server::with_roster(&roster("sam = [], kim = ['pilots']", "provision = true")).await;
    let mut browser = admin_at(&server, PAGE).await;
    let before = event_types(&server).await.len();

    let result = try_pin(&server, &mut browser, "kim", "1234").await;
    assert!(notice(&result).contains("accepted the sign-in"), "{}", result.text);
    assert!(result.text.contains("<code>kim</code>") && result.text.contains("pilots"), "{}", result.text);
    assert_eq!(event_types(&server).await[before..], ["instance.trial_started", "instance.trial_ended"]);
    assert!(browser.open("/console").await.text.contains("Overview"));
}

#[tokio::test]
async fn a_trial_belongs_to_the_session_that_began_it() {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    let mut browser = admin_at(&server, PAGE).await;
    let form = PageForm::of(&begin(&server, &mut browser, PAGE).await, "trial");
    let address = format!("{PAGE}?trial={}", form.get("trial").unwrap());

    let elsewhere = admin_at(&server, PAGE).await.open(&address).await;
    assert!(elsewhere.text.contains(OVER), "{}", elsewhere.text);
    Browser::new(&server).sign_in(&address, "sam").await.fails_saying(403, "permissions that you do not hold");
}

#[tokio::test]
async fn guesses_in_trials_lock_the_account_and_are_limited_for_each_admin() {
    let server = Server::with_roster(&roster("sam = [], kim = []", "")).await;
    let mut browser = admin_at(&server, PAGE).await;

    let wrong = try_pin(&server, &mut browser, "sam", "0000").await;
    assert!(wrong.text.contains("The name or the PIN is wrong."), "{}", wrong.text);
    for _ in 0..18 {
        try_pin(&server, &mut browser, "sam", "0000").await;
    }
    let locked = try_pin(&server, &mut browser, "sam", "1234").await;
    assert!(locked.text.contains("The trial failed: Too many attempts"), "{}", locked.text);

    try_pin(&server, &mut browser, "kim", "1234").await.fails_saying(429, "Too many attempts");
    server.advance(Span::minutes(16));
    assert!(notice(&try_pin(&server, &mut browser, "kim", "1234").await).contains("accepted the sign-in"));
}

#[tokio::test]
async fn a_right_guess_in_a_trial_leaves_the_count_of_wrong_ones_as_it_is() {
    let server = Server::with_roster(&format!("lockout.after = 2\n{}", roster("sam = []", ""))).await;
    let mut browser = admin_at(&server, PAGE).await;

    try_pin(&server, &mut browser, "sam", "0000").await;
    assert!(notice(&try_pin(&server, &mut browser, "sam", "1234").await).contains("accepted the sign-in"));
    try_pin(&server, &mut browser, "sam", "0000").await;

    let locked = try_pin(&server, &mut browser, "sam", "1234").await;
    assert!(locked.text.contains("The trial failed: Too many attempts"), "{}", locked.text);
}

#[tokio::test]
async fn a_wrong_guess_in_a_trial_is_no_fault_of_the_provider() {
    let server = Server::with_roster(&roster("sam = []", "")).await;
    let mut browser = admin_at(&server, PAGE).await;

    let wrong = try_pin(&server, &mut browser, "sam", "0000").await;
    assert!(wrong.text.contains("The name or the PIN is wrong."), "{}", wrong.text);
    assert_eq!(server.admin("GET", "/strategies/corp").await.ok()["fault"], Value::Null);
}

/// Returns the URL of a stand-in for GitHub that takes only the client secret `mended`.
async fn github() -> String {
    let token = post(|body: String| async move {
        if body.contains("client_secret=mended") { "access_token=t0&token_type=bearer" } else { "error=invalid_client" }
    });
    let router = Router::new()
        .route("/login/oauth/access_token", token)
        .route("/api/v3/user", get(|| async { r#"{"id": 7, "node_id": "U_7", "login": "kim"}"# }))
        .route("/api/v3/user/emails", get(|| async { "[]" }));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { axum::serve(listener, router).await.unwrap() });
    url
}

async fn try_redirect(server: &Server, browser: &mut Browser<'_>) -> Reply {
    let away = begin(server, browser, PAGE).await;
    let location = Url::parse(away.header("location")).unwrap();
    let (_, state) = location.query_pairs().find(|(name, _)| name == "state").unwrap();
    browser.open(&format!("/authenticate/oauth/corp/callback?code=any&state={state}")).await
}

#[tokio::test]
async fn a_providers_status_follows_its_trials() {
    let server = Server::start("");
    let mut config = json!({ "url": github().await, "client_id": "app", "client_secret": "mistyped" });
    server.admin("POST", "/strategies").json(json!({ "id": "corp", "plugin": "github", "config": config })).await.ok();
    let mut browser = admin_at(&server, PAGE).await;

    let failed = try_redirect(&server, &mut browser).await;
    assert!(failed.text.contains("The trial failed"), "{}", failed.text);
    let page = browser.open("/console/instances/corp").await.text;
    assert!(page.contains("Failing") && page.contains("invalid_client"), "{page}");

    config["client_secret"] = json!("mended");
    server.admin("PATCH", "/strategies/corp").json(json!({ "config": config })).await.ok();
    let passed = try_redirect(&server, &mut browser).await;
    assert!(passed.text.contains("accepted the sign-in"), "{}", passed.text);
    let page = browser.open("/console/instances/corp").await.text;
    assert!(page.contains("Ready") && !page.contains("A call failed"), "{page}");
}

#[tokio::test]
async fn a_trial_returns_from_a_disabled_provider_with_the_real_cause() {
    let refuse = post(|| async { "error=incorrect_client_credentials" });
    let router = Router::new().route("/login/oauth/access_token", refuse);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    tokio::spawn(async move { axum::serve(listener, router).await.unwrap() });

    let server = Server::start("");
    let config = json!({ "url": url, "client_id": "app", "client_secret": "mistyped" });
    let instance = json!({ "id": "corp", "plugin": "github", "enabled": false, "config": config });
    server.admin("POST", "/strategies").json(instance).await.ok();
    let mut browser = admin_at(&server, PAGE).await;

    let result = try_redirect(&server, &mut browser).await;
    assert!(result.text.contains("The trial failed") && result.text.contains("client_secret"), "{}", result.text);
}

#[tokio::test]
async fn a_test_of_unsaved_values_is_recorded() {
    let server = Server::start("");
    server.admin("POST", "/strategy-tests").json(json!({ "id": "codes", "plugin": "totp" })).await.ok();
    server.admin("POST", "/hook-tests").json(json!({ "id": "gate", "plugin": "rules" })).await.ok();

    let types = event_types(&server).await;
    assert_eq!(types[types.len() - 2..], ["instance.tested", "hook.tested"]);
}
