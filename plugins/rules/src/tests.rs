use mortise_sdk::testing::{HookInstance, Value, json, person};

use super::*;

fn rules(config: Value) -> HookInstance<Rules> {
    HookInstance::<Rules>::new(config)
}

fn effects(verdict: Result<Verdict>) -> Option<HookEffects> {
    match verdict.unwrap() {
        Verdict::Allow(effects) => Some(effects),
        Verdict::Deny(_) => None,
    }
}

#[test]
fn only_listed_domains_come_in() {
    let rules =
        rules(json!({ "allowed_email_domains": ["Example.org", "*.corp.test"], "exempt_instances": ["local"] }));
    let admits = |instance: &str, email: Option<&str>| {
        let profile = Profile { email: email.map(str::to_owned), ..person("ada") };
        let registers = effects(rules.before_registration(instance, profile.clone())).is_some();
        assert_eq!(effects(rules.before_sign_in(instance, profile)).is_some(), registers);
        registers
    };
    assert!(admits("sso", Some("a@EXAMPLE.org")) && admits("sso", Some("a@eu.corp.test")));
    for email in ["a@notexample.org", "a@example.org.test", "a@eu.example.org", "a@corp.test", "a@b.test@example.org"] {
        assert!(!admits("sso", Some(email)), "{email}");
    }
    assert!(!admits("sso", None) && admits("local", None));
}

#[test]
fn an_unverified_address_registers_but_does_not_sign_in() {
    let ada = || Profile { email_verified: false, ..person("ada") };
    let strict = rules(json!({ "allowed_email_domains": ["example.org"] }));
    assert!(effects(strict.before_registration("password", ada())).is_some());
    assert!(effects(strict.before_sign_in("password", ada())).is_none());

    let trusting = rules(json!({ "allowed_email_domains": ["example.org"], "allow_unverified_email": true }));
    assert!(effects(trusting.before_sign_in("password", ada())).is_some());
}

#[test]
fn a_group_gives_roles_only_at_its_instance_and_only_for_a_sign_in() {
    let rules = rules(json!({ "group_roles": [
        { "instance": "corp", "group": "ops", "roles": ["editor", "admin"] },
        { "instance": "corp", "group": "web", "roles": ["editor"] },
        { "instance": "corp", "group": "sales", "roles": ["seller"] },
    ] }));
    let ada = || Profile { groups: vec!["ops".to_owned(), "web".to_owned()], ..person("ada") };
    assert_eq!(effects(rules.before_sign_in("corp", ada())).unwrap().roles, ["admin", "editor"]);
    assert_eq!(rules.before_sign_in("github", ada()), Ok(Verdict::allow()));
    assert_eq!(rules.before_registration("corp", ada()), Ok(Verdict::allow()));
}

#[test]
fn claims_are_fixed_or_come_from_attributes() {
    let rules = rules(json!({
        "claims": { "tier": "free", "seats": 3 },
        "attribute_claims": { "tier": "plan", "team": "absent" },
        "claim_clients": ["web"],
    }));
    let ada = || Profile { attributes: vec![("plan".to_owned(), r#""gold""#.to_owned())], ..person("ada") };
    let claims = effects(rules.before_token("web", ada())).unwrap().claims;
    assert_eq!(claims, [("seats".to_owned(), "3".to_owned()), ("tier".to_owned(), r#""gold""#.to_owned())]);
    assert_eq!(rules.before_token("cli", ada()), Ok(Verdict::allow()));
}

#[test]
fn a_faulty_configuration_names_its_key() {
    let key = |config: Value| HookInstance::<Rules>::problems(config).remove(0).field;
    assert_eq!(key(json!({ "allowed_email_domains": ["@example.org"] })), "allowed_email_domains");
    assert_eq!(key(json!({ "allowed_email_domains": ["*example.org"] })), "allowed_email_domains");
    assert_eq!(key(json!({ "claims": { "sub": "root" } })), "claims.sub");
    assert_eq!(key(json!({ "attribute_claims": { "email": "mail" } })), "attribute_claims.email");
    assert_eq!(key(json!({ "group_roles": [{ "group": "ops", "roles": ["admin"] }] })), "group_roles[0].instance");
}
