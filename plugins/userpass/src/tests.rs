use mortise_sdk::testing::{Answer, Instance, json, person};

use super::*;

const PASSWORD: &str = "correct horse";

fn instance() -> Instance<UserPass> {
    let instance = Instance::<UserPass>::new(json!({}));
    instance.set_user("s1", person("ada"));
    instance.set_password("s1", PASSWORD);
    instance
}

fn sign_in(instance: &Instance<UserPass>, username: &str, password: &str) -> Answer {
    instance.sign_in().submit(&[("username", username), ("password", password)])
}

#[test]
fn a_name_or_an_address_signs_in() {
    let instance = instance();
    assert_eq!(instance.sign_in().start().fields(), ["username", "password"]);
    for login in ["ada", " Ada@Example.org "] {
        assert_eq!(sign_in(&instance, login, PASSWORD).authenticated(), Authenticated::new("s1").amr("pwd"));
    }
    assert_eq!(sign_in(&instance, "ada", "").form().errors[0].field, "password");
}

#[test]
fn an_unknown_name_looks_and_costs_like_a_wrong_password() {
    let instance = instance();
    let wrong = sign_in(&instance, "ada", "wrong");
    let unknown = sign_in(&instance, "eve", PASSWORD);

    assert_eq!(wrong.denied(), "wrong-credentials");
    assert_eq!(wrong.outcome(), unknown.outcome());
    assert_eq!((wrong.wrong_guess(), unknown.wrong_guess()), (Some("s1"), Some("eve")));
    assert_eq!(instance.password_checks(), 2);
}

#[test]
fn a_new_password_must_meet_the_policy() {
    let instance = instance();
    let mut flow = instance.register();
    for weak in ["short", "grace-hopper"] {
        assert_eq!(flow.submit(&[("username", "grace"), ("password", weak)]).form().errors[0].field, "password");
    }
    let subject = flow.submit(&[("username", "grace"), ("password", PASSWORD)]).authenticated().subject;
    assert_eq!(sign_in(&instance, "grace", PASSWORD).authenticated().subject, subject);
}

#[test]
fn registering_a_taken_name_is_a_guess_at_it() {
    let instance = instance();
    let register = |password: &str| instance.register().submit(&[("username", "ada"), ("password", password)]);
    assert_eq!(register(PASSWORD).authenticated().subject, "s1");
    let other = register("something else");
    assert_ne!(other.authenticated().subject, "s1");
    assert_eq!(other.wrong_guess(), Some("s1"));
}

#[test]
fn a_known_user_sets_and_confirms_a_password_without_a_name() {
    let instance = instance();
    instance.flow(Purpose::SetCredential).of("s1").submit(&[("password", "battery staple")]).authenticated();
    let mut flow = instance.confirm("s1");
    assert_eq!(flow.start().fields(), ["password"]);
    assert_eq!(flow.submit(&[("password", PASSWORD)]).wrong_guess(), Some("s1"));
    flow.submit(&[("password", "battery staple")]).authenticated();
}
