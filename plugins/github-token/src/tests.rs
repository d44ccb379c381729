use mortise_sdk::http::Response;
use mortise_sdk::testing::{Instance, json, person};

use super::*;

const USER_URL: &str = "https://git.example/api/v3/user";

fn github(user: Response) -> Instance<GitHubToken> {
    let github = Instance::<GitHubToken>::new(json!({ "url": "https://git.example" }));
    github.on("GET", USER_URL, user);
    github.on("GET", &format!("{USER_URL}/emails"), Response::new(404, ""));
    github
}

#[test]
fn a_pasted_token_is_kept_with_its_scopes() {
    let github = github(Response::ok(json!({ "id": 42, "login": "ada" })).with_header("x-oauth-scopes", "repo, gist"));
    let authenticated = github.enrol(person("ada")).with_sync().submit(&[("token", " t1 ")]).authenticated();
    let tokens = ProviderTokens { scopes: vec!["repo".to_owned(), "gist".to_owned()], ..ProviderTokens::bearer("t1") };
    assert_eq!((authenticated.subject.as_str(), authenticated.provider_tokens), ("42", Some(tokens)));
    assert_eq!(github.requests()[0].header_value("authorization"), Some("Bearer t1"));
    assert_eq!(github.sites(), Ok(vec![ImsSite::new("github", "https://git.example")]));
}

#[test]
fn a_rejected_token_is_wrong_and_later_dead() {
    let github = github(Response::new(401, ""));
    for token in ["t1", "two\nlines"] {
        assert_eq!(github.enrol(person("ada")).submit(&[("token", token)]).denied(), "wrong-credentials");
    }
    assert_eq!(github.requests().len(), 1);
    assert!(matches!(github.refresh(ProviderTokens::bearer("t1")), Err(Error::CredentialsDead(_))));
}

#[test]
fn a_rate_limit_or_an_outage_kills_no_token() {
    let refresh = |user: Response| github(user).refresh(ProviderTokens::bearer("t1"));
    assert_eq!(refresh(Response::new(403, "").with_header("x-ratelimit-remaining", "0")), Err(Error::RetryAfter(60)));
    assert!(matches!(refresh(Response::new(502, "")), Err(Error::Unavailable(_))));
}
