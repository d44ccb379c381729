use mortise_sdk::http::Response;
use mortise_sdk::testing::{Answer, CALLBACK_URL, Instance, json};

use super::*;

const SITE: &str = "https://acme.atlassian.net";
const TOKEN_URL: &str = "https://auth.atlassian.com/oauth/token";
const ME_URL: &str = "https://api.atlassian.com/me";
const RESOURCES_URL: &str = "https://api.atlassian.com/oauth/token/accessible-resources";

fn tokens(refresh_token: &str) -> Response {
    Response::ok(json!({ "access_token": "t", "refresh_token": refresh_token, "expires_in": 3600 }))
}

fn cloud() -> Instance<Jira> {
    let jira = Instance::<Jira>::new(json!({ "url": SITE, "client_id": "app", "client_secret": "s3cret" }));
    jira.on("POST", TOKEN_URL, tokens("r1"));
    jira.on("GET", ME_URL, Response::ok(json!({ "account_id": "5b:1", "email": "ada@example.org" })));
    let sites = json!([{ "id": "c-1", "url": "https://other.atlassian.net" }, { "id": "c-2", "url": SITE }]);
    jira.on("GET", RESOURCES_URL, Response::ok(sites));
    jira
}

fn connect(jira: &Instance<Jira>) -> Answer {
    let mut flow = jira.sign_in().with_sync();
    flow.start();
    flow.oauth_callback("code=c")
}

#[test]
fn cloud_picks_the_configured_site_among_several() {
    let jira = cloud();
    let redirect = jira.sign_in().with_sync().start();
    assert_eq!(redirect.param("audience").as_deref(), Some("api.atlassian.com"));
    assert!(redirect.param("scope").unwrap().contains("offline_access"));

    let proof = connect(&jira).authenticated();
    assert_eq!(proof.subject, "5b:1");
    assert!(!proof.profile.email_verified);
    assert_eq!(proof.provider_tokens.unwrap().detail("cloud_id").as_deref(), Some("c-2"));
    assert_eq!(jira.requests()[0].json_body()["client_secret"], "s3cret");
}

#[test]
fn a_sign_in_on_cloud_keeps_the_scopes_of_sync_once_that_is_in_use() {
    let jira = cloud();
    assert_eq!(jira.sign_in().start().param("scope").as_deref(), Some("read:me read:jira-user"));

    let mut flow = jira.sign_in().with_sync_in_use();
    assert_eq!(flow.start().param("scope"), jira.sign_in().with_sync().start().param("scope"));
    assert!(flow.oauth_callback("code=c").authenticated().provider_tokens.is_none());
}

#[test]
fn cloud_needs_the_site_an_active_account_and_a_refresh_token() {
    let connect_with = |method: &str, url: &str, response: Response| {
        let jira = cloud();
        jira.on(method, url, response);
        connect(&jira)
    };
    assert_eq!(connect_with("GET", RESOURCES_URL, Response::ok(json!([]))).denied(), "not-allowed");
    let closed = Response::ok(json!({ "account_id": "5b:1", "account_status": "closed" }));
    assert_eq!(connect_with("GET", ME_URL, closed).denied(), "not-allowed");
    assert!(matches!(connect_with("POST", TOKEN_URL, tokens("")).error(), Error::Unavailable(_)));
}

#[test]
fn a_refresh_token_rotates_until_it_dies() {
    let jira = cloud();
    let first = connect(&jira).authenticated().provider_tokens.unwrap();
    jira.on("POST", TOKEN_URL, tokens("r2"));
    let second = jira.refresh(first).unwrap();
    assert_eq!(second.refresh_token.as_deref(), Some("r2"));
    assert_eq!(second.detail("cloud_id").as_deref(), Some("c-2"));

    jira.on("POST", TOKEN_URL, Response::new(429, "").with_header("retry-after", "7"));
    assert_eq!(jira.refresh(second.clone()), Err(Error::RetryAfter(7)));
    jira.on("POST", TOKEN_URL, Response::new(403, r#"{"error": "invalid_grant"}"#));
    assert!(matches!(jira.refresh(second), Err(Error::CredentialsDead(_))));
}

#[test]
fn imported_tokens_learn_their_site_at_a_refresh() {
    let imported = ProviderTokens { refresh_token: Some("r0".to_owned()), ..ProviderTokens::bearer("old") };
    let jira = cloud();
    assert_eq!(jira.refresh(imported.clone()).unwrap().detail("cloud_id").as_deref(), Some("c-2"));

    jira.on("GET", RESOURCES_URL, Response::new(503, ""));
    let kept = jira.refresh(imported.clone()).unwrap();
    assert_eq!((kept.refresh_token.as_deref(), kept.expires_in), (Some("r1"), Some(120)));
    jira.on("GET", RESOURCES_URL, Response::ok(json!([])));
    assert!(matches!(jira.refresh(imported), Err(Error::CredentialsDead(_))));
}

#[test]
fn data_center_is_its_own_authorization_server() {
    let url = "https://jira.example/jira";
    let config = json!({ "url": url, "edition": "data-center", "client_id": "app", "client_secret": "s3cret" });
    let jira = Instance::<Jira>::new(config);
    jira.on("POST", &format!("{url}/rest/oauth2/latest/token"), tokens("r1"));
    jira.on("GET", &format!("{url}/rest/api/2/myself"), Response::ok(json!({ "key": "JIRAUSER1", "name": "ada" })));
    assert_eq!(jira.sign_in().start().param("scope").as_deref(), Some("READ"));

    let proof = connect(&jira).authenticated();
    assert_eq!(proof.subject, "JIRAUSER1");
    jira.refresh(proof.provider_tokens.unwrap()).unwrap();
    assert_eq!(jira.requests().pop().unwrap().form_field("redirect_uri").as_deref(), Some(CALLBACK_URL));
}
