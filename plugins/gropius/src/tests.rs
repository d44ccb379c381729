use mortise_sdk::http::Response;
use mortise_sdk::testing::{HookInstance, person};

use super::*;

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
