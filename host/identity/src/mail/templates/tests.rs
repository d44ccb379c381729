use super::*;

#[test]
fn a_template_for_the_language_comes_before_the_general_one() {
    let mut templates = MailTemplates::default();
    templates.add("confirm-address.txt", "Hello\r\n\r\n{code}{link}").unwrap();
    templates.add("confirm-address.de.txt", "Hallo\n\n{code}!").unwrap();
    let render = |locale| templates.render(MailKind::ConfirmAddress, locale, &[("code", "123456".to_owned())]);
    assert_eq!(render(Locale::De), Some(("Hallo".to_owned(), "123456!".to_owned())));
    assert_eq!(render(Locale::of_tag("de-CH").unwrap()), render(Locale::De));
    assert_eq!(render(Locale::Fr), Some(("Hello".to_owned(), "123456".to_owned())));
    assert_eq!(templates.render(MailKind::Invitation, Locale::En, &[]), None);
}

#[test]
fn a_template_that_cannot_work_is_refused() {
    let refusal = |name: &str, content: &str| MailTemplates::default().add(name, content).unwrap_err();
    assert!(refusal("invite.txt", "Hello\n\n{link}").contains("invitation"));
    assert!(refusal("invitation.txt", "Hello\n{link}").contains("empty line"));
    assert!(refusal("invitation.txt", "Hello\n\n{link} {lnik}").contains("{lnik}"));
    assert!(refusal("invitation.txt", "Hello\n\nWelcome").contains("{link}"));
}
