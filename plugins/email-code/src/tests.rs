use mortise_sdk::testing::{CALLBACK_URL, Flow, Instance, json, person};

use super::*;

const ADA: &str = "ada@example.org";

fn instance() -> Instance<EmailCode> {
    let instance = Instance::<EmailCode>::new(json!({}));
    instance.set_user("s1", person("ada"));
    instance
}

fn request_code<'a>(instance: &'a Instance<EmailCode>, address: &str) -> Flow<'a, EmailCode> {
    let mut flow = instance.sign_in();
    assert_eq!(flow.submit(&[("email", address)]).fields(), ["code"]);
    flow
}

fn mailed_code(instance: &Instance<EmailCode>) -> String {
    let text = instance.mails().pop().unwrap().text;
    text.lines().find(|line| line.parse::<u32>().is_ok()).unwrap().to_owned()
}

#[test]
fn a_typed_code_signs_in() {
    let instance = instance();
    let mut flow = request_code(&instance, "Ada@Example.org");
    assert_eq!(instance.mails()[0].to, ADA);
    let proof = flow.submit(&[("code", &mailed_code(&instance))]).authenticated();
    assert_eq!(proof.subject, "s1");
    assert_eq!(proof.amr, ["email"]);
}

#[test]
fn opening_the_link_spends_nothing() {
    let instance = instance();
    let mut flow = request_code(&instance, ADA);
    let text = instance.mails().remove(0).text;
    let query = text.lines().find_map(|line| line.strip_prefix(CALLBACK_URL)?.strip_prefix('?')).unwrap();
    for _visit in 0..10 {
        assert!(flow.callback(query).fields().is_empty());
    }
    assert_eq!(flow.submit(&[]).authenticated().subject, "s1");
}

#[test]
fn the_handle_alone_is_no_proof() {
    let instance = instance();
    let mut flow = request_code(&instance, ADA);
    flow.oauth_callback("");
    assert_eq!(flow.submit(&[]).fields(), ["code"]);
    flow.oauth_callback("code=1");
    assert_eq!(flow.submit(&[]).wrong_guess(), Some("s1"));
}

#[test]
fn no_reply_tells_whether_there_is_an_account() {
    let replies = |instance: &Instance<EmailCode>| {
        let mut flow = instance.sign_in();
        let mut answers = vec![flow.submit(&[("email", "ADA@example.org")])];
        answers.extend((0..6).map(|_| flow.submit(&[("code", "1")])));
        answers.extend((0..6).map(|_| flow.press(RESEND)));
        answers.iter().map(|answer| answer.outcome().cloned()).collect::<Vec<_>>()
    };
    let empty = Instance::<EmailCode>::new(json!({}));
    let broken = instance();
    broken.fail_mail(Error::unavailable("no mail server"));
    let usual = replies(&instance());
    assert_eq!(replies(&empty), usual);
    assert_eq!(replies(&broken), usual);
    assert!(empty.mails().is_empty() && !broken.log_lines().is_empty());
}

#[test]
fn a_code_ends_by_guesses_by_time_or_by_a_new_one() {
    let instance = instance();
    let mut flow = request_code(&instance, ADA);
    let first = mailed_code(&instance);
    for _guess in 0..5 {
        assert_eq!(flow.submit(&[("code", "1")]).wrong_guess(), Some("s1"));
    }
    assert_eq!(flow.submit(&[("code", &first)]).denied(), "wrong-credentials");

    flow.press(RESEND);
    assert_eq!(flow.submit(&[("code", &first)]).denied(), "wrong-credentials");
    instance.advance(600);
    assert_eq!(flow.submit(&[("code", &mailed_code(&instance))]).denied(), "wrong-credentials");

    flow.press(RESEND);
    flow.submit(&[("code", &mailed_code(&instance))]).authenticated();
}

#[test]
fn mail_is_limited_by_address_but_strangers_cannot_block_a_second_factor() {
    let instance = instance();
    for _flow in 0..5 {
        request_code(&instance, ADA);
    }
    assert_eq!(instance.sign_in().submit(&[("email", "ADA@example.org")]).error(), Error::RetryAfter(900));

    let mut flow = instance.confirm("s1");
    flow.start();
    flow.submit(&[("code", &mailed_code(&instance))]).authenticated();
}

#[test]
fn registering_proves_a_new_address_or_signs_in_to_a_known_one() {
    let instance = instance();
    let register = |address: &str| {
        let mut flow = instance.register();
        flow.submit(&[("email", address)]);
        flow.submit(&[("code", &mailed_code(&instance))]).authenticated()
    };
    let sam = register("sam+work@example.org");
    assert!(sam.profile.email_verified && sam.subject != "s1");
    assert_eq!(register(ADA).subject, "s1");
    assert_eq!(instance.register().submit(&[("email", "a@b.org,c@d.org")]).form().errors[0].field, "email");
}

#[test]
fn codes_go_only_to_a_proved_address() {
    let instance = instance();
    let unverified = |name: &str| Profile { email_verified: false, ..person(name) };
    let mut flow = instance.enrol(unverified("sam"));
    flow.start();
    let subject = flow.submit(&[("code", &mailed_code(&instance))]).authenticated().subject;

    let mut flow = request_code(&instance, "sam@example.org");
    instance.set_user(&subject, unverified("typo"));
    assert_eq!(flow.submit(&[("code", &mailed_code(&instance))]).denied(), "wrong-credentials");

    request_code(&instance, "typo@example.org");
    assert_eq!(instance.confirm(&subject).start().denied(), "not-allowed");
    assert_eq!(instance.mails().len(), 2);
}
