use mortise_sdk::testing::{Answer, Flow, Instance, json, person};

use super::*;

/// A user with an app.
struct Enrolled {
    totp: Instance<Totp>,
    subject: String,
    secret: String,
    recovery_codes: Vec<String>,
}

fn code_at(secret: &str, time: u64) -> String {
    let secret = totp_rs::Secret::try_from_base32(secret).unwrap();
    totp_rs::Builder::new().with_secret(secret).build().unwrap().generate(time).to_string()
}

/// The subject, the secret and the recovery codes.
fn set_up(mut flow: Flow<'_, Totp>, now: u64) -> (String, String, Vec<String>) {
    let secret = flow.start().value("secret");
    let codes = flow.submit(&[("code", &code_at(&secret, now))]).value("recovery_codes");
    (flow.submit(&[]).authenticated().subject, secret, codes.lines().map(str::to_owned).collect())
}

impl Enrolled {
    fn new() -> Self {
        let totp = Instance::<Totp>::new(json!({}));
        let (subject, secret, recovery_codes) = set_up(totp.enrol(person("ada")), totp.now());
        Self { totp, subject, secret, recovery_codes }
    }

    fn confirm(&self, code: &str) -> Answer {
        self.totp.confirm(&self.subject).submit(&[("code", code)])
    }

    fn confirm_with_code_of(&self, seconds_from_now: i64) -> Answer {
        self.confirm(&code_at(&self.secret, self.totp.now().saturating_add_signed(seconds_from_now)))
    }
}

#[test]
fn an_enrolment_must_be_proved_by_a_code() {
    let totp = Instance::<Totp>::new(json!({ "name": "Acme & Co" }));
    let mut flow = totp.enrol(person("ada"));
    let form = flow.start();
    let secret = form.value("secret");
    let uri = format!("otpauth://totp/Acme%20%26%20Co:ada?secret={secret}&issuer=Acme%20%26%20Co");
    assert_eq!(form.value("uri"), uri);
    assert_eq!(flow.submit(&[]).value("secret"), secret);

    let wrong = flow.submit(&[("code", "12345")]);
    assert_eq!((wrong.denied(), wrong.wrong_guess()), ("wrong-credentials", None));

    let code = code_at(&secret, totp.now());
    for _click in 0..2 {
        assert_eq!(flow.submit(&[("code", &code)]).value("recovery_codes").lines().count(), 10);
    }
    assert_eq!(totp.credentials(&flow.submit(&[]).authenticated().subject).len(), 1);
}

#[test]
fn a_code_works_once_and_only_near_its_time() {
    let ada = Enrolled::new();
    assert_eq!(ada.confirm_with_code_of(0).wrong_guess(), Some(ada.subject.as_str()));

    ada.totp.advance(300);
    for too_far in [-60, 60] {
        assert_eq!(ada.confirm_with_code_of(too_far).denied(), "wrong-credentials");
    }
    for near in [-30, 30] {
        assert_eq!(ada.confirm_with_code_of(near).authenticated().amr, ["otp"]);
        assert_eq!(ada.confirm_with_code_of(near).denied(), "wrong-credentials");
    }
    assert_eq!(ada.confirm_with_code_of(0).denied(), "wrong-credentials");
}

#[test]
fn of_two_uses_at_once_one_wins() {
    let ada = Enrolled::new();
    let (first, second) = ada.totp.race(|| (ada.confirm_with_code_of(30), ada.confirm_with_code_of(30)));
    first.authenticated();
    second.error();
}

#[test]
fn each_recovery_code_works_once_and_is_not_stored() {
    let ada = Enrolled::new();
    let stored = String::from_utf8(ada.totp.credentials(&ada.subject).remove(0).data).unwrap();
    for code in &ada.recovery_codes {
        assert!(!stored.contains(code.as_str()) && !stored.contains(&code.replace('-', "")));
        ada.confirm(&code.to_uppercase().replace('-', " ").replace('0', "O")).authenticated();
        assert_eq!(ada.confirm(code).denied(), "wrong-credentials");
    }
}

#[test]
fn a_new_app_replaces_the_old() {
    let ada = Enrolled::new();
    let (subject, _, codes) = set_up(ada.totp.flow(Purpose::Enrol).of(&ada.subject), ada.totp.now());
    assert_eq!(ada.totp.credentials(&subject).len(), 1);
    assert_eq!(ada.confirm_with_code_of(30).denied(), "wrong-credentials");
    assert_eq!(ada.confirm(&ada.recovery_codes[0]).denied(), "wrong-credentials");
    ada.confirm(&codes[0]).authenticated();
}

#[test]
fn it_is_never_a_first_factor_and_cannot_be_reset() {
    let ada = Enrolled::new();
    for purpose in [Purpose::SignIn, Purpose::Register, Purpose::SetCredential] {
        assert_eq!(ada.totp.flow(purpose).of(&ada.subject).start().denied(), "not-allowed");
    }
    assert_eq!(ada.totp.confirm("stranger").start().denied(), "not-allowed");
}
