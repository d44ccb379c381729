use mortise_sdk::http::Response;
use mortise_sdk::testing::{Answer, Instance, json, person};

use super::*;

const MYSELF_URL: &str = "https://jira.example/rest/api/2/myself";
const GATEWAY_URL: &str = "https://api.atlassian.com/ex/jira/c-1/rest/api/2/myself";

fn jira(edition: &str, myself: Response) -> Instance<JiraToken> {
    let jira = Instance::<JiraToken>::new(json!({ "url": "https://jira.example", "edition": edition }));
    jira.on("GET", MYSELF_URL, myself);
    jira.on("GET", "https://jira.example/_edge/tenant_info", Response::ok(json!({ "cloudId": "c-1" })));
    jira
}

fn ada() -> Response {
    Response::ok(json!({ "accountId": "5b:1", "key": "JIRAUSER1" }))
}

fn paste(jira: &Instance<JiraToken>) -> Answer {
    jira.enrol(person("ada")).with_sync().submit(&[("email", "a@example.org"), ("token", "t1")])
}

#[test]
fn cloud_takes_basic_and_data_center_bearer() {
    let basic = format!("Basic {}", http::basic_credentials("a@example.org", "t1"));
    for (edition, subject, header) in [("cloud", "5b:1", basic.as_str()), ("data-center", "JIRAUSER1", "Bearer t1")] {
        let jira = jira(edition, ada());
        let proof = paste(&jira).authenticated();
        assert_eq!(proof.subject, subject);
        jira.refresh(proof.provider_tokens.unwrap()).unwrap();
        assert!(jira.requests().iter().all(|request| request.header_value("authorization") == Some(header)));
    }
}

#[test]
fn a_scoped_token_works_only_at_the_gateway() {
    let jira = jira("cloud", Response::new(401, "Client must be authenticated"));
    jira.on("GET", GATEWAY_URL, ada());
    assert_eq!(paste(&jira).authenticated().provider_tokens.unwrap().detail("cloud_id").as_deref(), Some("c-1"));
    jira.on("GET", GATEWAY_URL, Response::new(401, ""));
    assert_eq!(paste(&jira).denied(), "wrong-credentials");
}

#[test]
fn only_a_rejection_kills_a_token() {
    let refresh = |myself: Response| jira("data-center", myself).refresh(ProviderTokens::bearer("t1"));
    let as_anonymous = ada().with_header("x-seraph-loginreason", "AUTHENTICATED_FAILED");
    assert!(matches!(refresh(as_anonymous), Err(Error::CredentialsDead(_))));
    assert!(matches!(refresh(Response::new(503, "")), Err(Error::Unavailable(_))));
}
