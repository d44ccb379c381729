use crate::{Field, Form, Input, Outcome, Purpose, Step, Submission};

fn step_with(input: Input) -> Step {
    Step {
        config: "{}".to_owned(),
        purpose: Purpose::SignIn,
        sync: false,
        origin: "https://id.example.org".to_owned(),
        callback_url: "https://id.example.org/callback".to_owned(),
        locale: "en".to_owned(),
        flow_handle: "handle".to_owned(),
        state: None,
        input,
        expected_subject: None,
        user: None,
        extensions: Vec::new(),
    }
}

fn submitted(fields: &[(&str, &str)]) -> Step {
    let fields = fields.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
    step_with(Input::Form(Submission { fields, action: None, extensions: Vec::new() }))
}

#[test]
fn a_repeated_field_has_its_first_value() {
    let step = submitted(&[("other", "x"), ("username", "ada"), ("username", "eve")]);
    assert_eq!(step.field("username"), Some("ada"));
}

#[test]
fn a_field_whose_first_value_is_empty_is_absent() {
    assert_eq!(submitted(&[("username", "")]).field("username"), None);
    assert_eq!(submitted(&[("username", ""), ("username", "eve")]).field("username"), None);
}

#[test]
fn a_required_field_whose_first_value_is_empty_is_asked_for_again() {
    let step = submitted(&[("username", ""), ("username", "eve")]);
    let reply = step.ask(Form::new([Field::username("username", "Username")]));

    let Outcome::Challenge(form) = reply.outcome else { panic!("expected a form") };
    assert_eq!(form.errors.len(), 1);
    assert_eq!(form.errors[0].field, "username");
}

#[test]
fn a_field_keeps_its_spaces() {
    assert_eq!(submitted(&[("password", " a b ")]).field("password"), Some(" a b "));
}

#[test]
fn four_values_mean_yes_in_any_case_and_with_spaces_around() {
    for value in ["true", "on", "yes", "1", "TRUE", "On", "yEs", " true ", "\t1\r\n"] {
        assert!(submitted(&[("agree", value)]).is_checked("agree"), "{value:?}");
    }
}

#[test]
fn no_other_value_means_yes() {
    // U+017F, the long s, is an `S` in Unicode's upper case.
    for value in ["", " ", "false", "no", "off", "0", "null", "y", "2", "01", "1.0", "yes please", "ye\u{17f}"] {
        assert!(!submitted(&[("agree", value)]).is_checked("agree"), "{value:?}");
    }
}

#[test]
fn a_field_that_was_not_submitted_is_not_checked() {
    assert!(!submitted(&[("other", "true")]).is_checked("agree"));
    assert!(!step_with(Input::Start).is_checked("agree"));
}

#[test]
fn only_the_first_value_can_check_a_field() {
    assert!(submitted(&[("agree", "yes"), ("agree", "no")]).is_checked("agree"));
    assert!(!submitted(&[("agree", "no"), ("agree", "yes")]).is_checked("agree"));
    assert!(!submitted(&[("agree", ""), ("agree", "yes")]).is_checked("agree"));
}
