use mortise_sdk::HookEffects;
use mortise_sdk::http::Response;
use mortise_sdk::testing::{HookInstance, person};

use super::*;
use crate::registration::create_user_input;
use crate::sites::Site;

const URL: &str = "https://gropius.example/graphql";

fn gropius(response: Response) -> HookInstance<Gropius> {
    let gropius = HookInstance::<Gropius>::new(json!({ "url": URL, "token": "s3cret" }));
    gropius.on("POST", URL, response);
    gropius
}

fn created(id: &str) -> Response {
    Response::ok(json!({ "data": { "createGropiusUser": { "gropiusUser": { "id": id } } } }))
}

#[test]
fn a_new_user_takes_the_backends_id() {
    let gropius = gropius(created("g-1"));
    let effects = HookEffects { user_id: Some("g-1".to_owned()), ..HookEffects::default() };
    assert_eq!(gropius.before_registration("password", person("ada")), Ok(Verdict::Allow(effects)));

    let request = gropius.requests().remove(0);
    assert_eq!(request.header_value("authorization"), Some("Bearer s3cret"));
    let input = json!({ "username": "ada", "displayName": "ada", "email": "ada@example.org", "isAdmin": false });
    assert_eq!(request.json_body()["variables"]["input"], input);
}

#[test]
fn a_username_is_made_to_fit() {
    let input = create_user_input(&Profile { username: None, ..person("sam.lee+work") }).unwrap();
    assert_eq!(input["username"], "sam-lee-work");
}

#[test]
fn nothing_else_reaches_the_backend() {
    let gropius = gropius(created("g-1"));
    assert_eq!(gropius.before_sign_in("password", person("ada")), Ok(Verdict::allow()));
    assert_eq!(gropius.before_token("web", person("ada")), Ok(Verdict::allow()));
    assert!(matches!(gropius.before_registration("jwt", Profile::default()), Ok(Verdict::Deny(_))));
    assert!(gropius.requests().is_empty());
}

#[test]
fn a_backend_that_fails_registers_nobody() {
    let register = |response: Response| gropius(response).before_registration("password", person("ada"));
    assert!(matches!(register(Response::new(403, "")), Err(Error::BadConfiguration(_))));
    let refused = Response::ok(json!({ "data": null, "errors": [{ "message": "taken" }] }));
    assert!(matches!(register(refused), Err(Error::Refused(_))));
    for response in [created(""), Response::new(200, "<html>"), Response::new(502, "")] {
        assert!(matches!(register(response), Err(Error::Unavailable(_))));
    }
}

#[test]
fn a_taken_name_says_so() {
    let message = "A GropiusUser with the specified username already exists";
    let gropius = gropius(Response::ok(json!({ "data": null, "errors": [{ "message": message }] })));
    assert_eq!(gropius.before_registration("password", person("ada")), Ok(Verdict::username_taken()));
}

#[test]
fn the_graphql_url_follows_from_githubs_site() {
    let url = |authority: &str| Site::of_authority(authority).map(|site| site.url).unwrap_or_default();
    assert_eq!(url("github@https://github.com"), "https://api.github.com/graphql");
    assert_eq!(url("github-token@https://acme.ghe.com"), "https://api.acme.ghe.com/graphql");
    assert_eq!(url("github@https://git.example"), "https://git.example/api/graphql");
    assert_eq!(url("github@https://git.example api_url=https://api.git.example"), "https://api.git.example/graphql");
    assert_eq!(url("oidc@https://github.com"), "");
}

#[test]
fn legal_texts_are_sorted_and_outlast_an_outage() {
    let privacy = json!({ "id": "p", "label": "Privacy", "priority": 2, "text": "long ".repeat(20_000) });
    let imprint = json!({ "id": "i", "label": "Imprint", "priority": 1, "text": "short" });
    let answer = json!({ "data": { "legalInformation": { "nodes": [privacy, imprint] } } });
    let mut responses = vec![Response::new(502, ""), Response::ok(answer)];
    let gropius = HookInstance::<Gropius>::new(json!({ "url": URL }));
    gropius.on_request("POST", URL, move |_| Ok(responses.pop().unwrap()));

    for (pause, requests) in [(0, 1), (60, 1), (300, 2), (1, 2)] {
        gropius.advance(pause);
        let response = gropius.serve::<Gropius>(Request::new("POST", "/legal-information", "{}").internal()).unwrap();
        assert_eq!(response.body, json!([imprint, privacy]).to_string().into_bytes());
        assert_eq!(gropius.requests().len(), requests);
    }
}

#[test]
fn the_hook_alone_asks_for_a_username_if_the_derived_one_is_taken() {
    let message = "A GropiusUser with the specified username already exists";
    let gropius = gropius(Response::ok(json!({ "data": null, "errors": [{ "message": message }] })));
    let verdict = gropius.before_registration("password", Profile { username: None, ..person("ada") });
    assert!(matches!(verdict, Ok(Verdict::Deny(text)) if text.starts_with("Choose a username: ")));
}
