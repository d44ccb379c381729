use mortise_saml_xml::{Document, Element, Error, Node, binding, ns, verify};
use proptest::prelude::*;

use crate::support::*;

fn assertion(values: impl IntoIterator<Item = String>) -> Element {
    let values = values.into_iter().map(|value| {
        Element::new("saml:AttributeValue")
            .attribute("xmlns:xs", ns::XS)
            .attribute("xmlns:xsi", ns::XSI)
            .attribute("xsi:type", "xs:string")
            .text(value)
    });
    Element::new("saml:Assertion")
        .attribute("xmlns:saml", ns::ASSERTION)
        .attribute("xmlns:xs", ns::XS)
        .attribute("ID", "_assertion")
        .child(Element::new("saml:Issuer").text("https://idp.example"))
        .child(Element::new("saml:AttributeStatement").child(Element::new("saml:Attribute").children(values)))
}

fn response(assertion: Element) -> String {
    let response = Element::new("samlp:Response").attribute("xmlns:samlp", ns::PROTOCOL).attribute("ID", "_response");
    signed(response.child(signed(assertion))).to_xml().unwrap()
}

#[test]
fn both_signatures_hold_and_stand_where_the_schema_wants_them() {
    let xml = response(assertion(["a\r\n\t<&>\"]]>\u{85}".to_owned()]));
    let document = Document::parse(&xml).unwrap();
    verify(document.root(), &trust(&[certificate("provider")])).unwrap();
    assert_eq!(attribute_values(verify_assertion(&xml).unwrap().root()), ["a\r\n\t<&>\"]]>\u{85}"]);

    let names = |node: Node<'_>| node.elements().map(|child| child.name().to_owned()).collect::<Vec<_>>();
    assert_eq!(names(document.root()), ["Signature", "Assertion"]);
    assert_eq!(names(plain_assertion(document.root()).unwrap()), ["Issuer", "Signature", "AttributeStatement"]);
    assert_eq!(verify_assertion(&edit(&xml, ns::XS, "u:other")).unwrap_err(), Error::Digest);
}

#[test]
fn a_response_with_a_thousand_groups_fits() {
    let groups: Vec<String> =
        (0..1000).map(|n| format!("CN=Group {n},{}DC=example", "OU=Department,".repeat(12))).collect();
    let document = binding::decode_post(&binding::encode_post(&response(assertion(groups.clone())))).unwrap();
    let response = verify(document.root(), &trust(&[certificate("provider")])).unwrap();
    assert_eq!(attribute_values(plain_assertion(response.root()).unwrap()), groups);
}

#[test]
fn a_character_that_xml_cannot_hold_is_not_dropped() {
    for text in ["ada\0", "ada\u{1b}", "ada\u{ffff}"] {
        assert_eq!(Element::new("a").text(text).to_xml(), Err(Error::Character));
        assert_eq!(Element::new("a").attribute("b", text).to_xml(), Err(Error::Character));
    }
}

proptest! {
    #![proptest_config(seeded(256))]

    #[test]
    fn text_stays_text(text in r#"([<>&"' \t\r\n\u{85}]|\]\]>|<!--|</a>|&amp;|<!DOCTYPE|\PC){0,20}"#) {
        let document = Document::parse(&Element::new("a").attribute("b", &text).text(&text).to_xml()?)?;
        prop_assert_eq!(document.root().attribute("b"), Some(text.as_str()));
        prop_assert_eq!(document.root().text(), text);
        prop_assert_eq!(document.root().elements().count(), 0);
    }
}
