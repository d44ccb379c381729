use mortise_sdk::testing::{Answer, Instance, Value, json, person};

use super::*;

const NUMBER: &str = "+4915112345678";

fn instance(mut config: Value) -> Instance<SmsCode> {
    config["countries"] = json!(["+49", "+1", "+1876"]);
    Instance::new(config)
}

fn last_code(instance: &Instance<SmsCode>) -> String {
    instance.texts().pop().unwrap().text.rsplit('#').next().unwrap().to_owned()
}

fn offer(instance: &Instance<SmsCode>, user: &str, number: &str) -> Answer {
    instance.enrol(person(user)).submit(&[("phone", number)])
}

fn enrolled(instance: &Instance<SmsCode>) -> String {
    let mut flow = instance.enrol(person("ada"));
    flow.submit(&[("phone", "0049 (0)151 1234-5678")]);
    flow.submit(&[("code", &last_code(instance))]).authenticated().subject
}

#[test]
fn a_code_goes_to_the_enrolled_number_and_to_no_other() {
    let instance = instance(json!({}));
    let subject = enrolled(&instance);

    let mut flow = instance.confirm(&subject);
    assert_eq!(flow.start().form().message.unwrap(), "A code is on its way to •••678.");
    flow.submit(&[("phone", "+4915100000000")]);
    flow.press(CHANGE_NUMBER);
    let recipients: Vec<String> = instance.texts().into_iter().map(|text| text.to).collect();
    assert_eq!(recipients, [NUMBER, NUMBER]);

    assert_eq!(flow.submit(&[("code", "1")]).wrong_guess(), Some(subject.as_str()));
    assert_eq!(flow.submit(&[("code", &last_code(&instance))]).authenticated().amr, ["sms"]);
}

#[test]
fn a_code_ends_when_the_number_is_replaced() {
    let instance = instance(json!({}));
    let subject = enrolled(&instance);
    let mut flow = instance.confirm(&subject);
    flow.start();
    let code = last_code(&instance);

    instance.change(&subject, &instance.credentials(&subject).remove(0).put(&"+4915100000000").unwrap());
    assert_eq!(flow.submit(&[("code", &code)]).denied(), "wrong-credentials");
}

#[test]
fn only_listed_countries_get_a_message() {
    let instance = instance(json!({ "blocked_prefixes": ["+49900"] }));
    for number in ["+447700900123", "+18095550123", "+499001234567", "+4909001234567", "+118095550123"] {
        assert_eq!(offer(&instance, "ada", number).form().errors[0].message, NOT_SERVED);
    }
    for number in ["015112345678", "+49", "+49151123x5678"] {
        assert!(offer(&instance, "ada", number).form().errors[0].message.contains("not a phone number"));
    }
    assert!(instance.texts().is_empty());

    for number in ["+12025550123", "+18765550123"] {
        assert_eq!(offer(&instance, "ada", number).fields(), ["code"]);
    }
    for countries in [json!([]), json!(["DE"]), json!(["+"]), json!(["+4"])] {
        assert_eq!(Instance::<SmsCode>::problems(json!({ "countries": countries }))[0].field, "countries");
    }
}

#[test]
fn each_limit_stops_the_next_message() {
    let cases = [
        (json!({ "daily_per_user": 1 }), "ada", "+12025550123"),
        (json!({ "daily_per_number": 1 }), "sam", NUMBER),
        (json!({ "daily_per_country": 2 }), "sam", "+4915100000000"),
        (json!({ "daily_total": 2 }), "sam", "+12025550123"),
    ];
    for (config, user, number) in cases {
        let instance = instance(config);
        offer(&instance, "ada", NUMBER);
        assert_eq!(offer(&instance, user, number).error(), Error::RetryAfter(86_400));
        assert_eq!(instance.texts().len(), 1);

        instance.advance(86_400);
        assert_eq!(offer(&instance, user, number).fields(), ["code"]);
    }
}

#[test]
fn enrolments_leave_half_of_the_budget_to_enrolled_users() {
    let instance = instance(json!({ "daily_total": 2 }));
    let subject = enrolled(&instance);
    assert_eq!(offer(&instance, "sam", NUMBER).error(), Error::RetryAfter(86_400));

    let mut flow = instance.confirm(&subject);
    flow.start();
    assert!(flow.press(RESEND).form().errors[0].message.starts_with("Too many codes"));
    assert!(instance.log_lines().pop().unwrap().contains("for all countries is spent"));
    flow.submit(&[("code", &last_code(&instance))]).authenticated();
}

#[test]
fn a_new_name_does_not_renew_a_users_limit() {
    let instance = instance(json!({ "daily_per_user": 1 }));
    let offer_as = |name: &str| instance.enrol(person(name)).with_user_id("7").submit(&[("phone", NUMBER)]);
    assert_eq!(offer_as("ada").fields(), ["code"]);
    assert_eq!(offer_as("renamed").error(), Error::RetryAfter(86_400));
}
