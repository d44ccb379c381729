//! Signature wrapping: however the parts of a signed message are copied and moved, only what was signed is read.

use mortise_saml_xml::{Document, Node, ns, verify};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::TestRunner;

use crate::support::*;

const WRAPPERS: [(&str, &str); 5] = [
    ("", ""),
    ("<Extensions>", "</Extensions>"),
    ("<Object xmlns='http://www.w3.org/2000/09/xmldsig#'>", "</Object>"),
    ("<Advice xmlns='urn:oasis:names:tc:SAML:2.0:assertion'>", "</Advice>"),
    ("<!--", "-->"),
];

/// The genuine parts, and forgeries with and without the genuine ID and signature.
fn parts(xml: &str) -> Vec<String> {
    let signature = source(xml, "Signature");
    let mut parts = vec![signature.to_owned(), "<Subject><NameID>eve@</NameID></Subject>".to_owned()];
    for genuine in [source(xml, "Assertion"), source(xml, "p:Response")] {
        let forged = genuine.replace("ada@", "eve@");
        let renamed = forged.replace("ID=\"_", "ID=\"_forged");
        parts.extend([genuine.to_owned(), genuine.replace(signature, "")]);
        parts.extend([forged.replace(signature, ""), renamed.replace(signature, ""), forged, renamed]);
    }
    parts
}

/// Tries every element, as a caller that picks the wrong one would.
fn signed_names(node: Node<'_>, trust: &mortise_saml_xml::Trust<'_>, names: &mut Vec<String>) {
    if let Ok(signed) = verify(node, trust) {
        let root = signed.root();
        assert!(!root.text().contains("eve@"));
        names.push(name_id(if root.is(ns::ASSERTION, "Assertion") { root } else { plain_assertion(root).unwrap() }));
    }
    node.elements().for_each(|child| signed_names(child, trust, names));
}

#[test]
fn no_arrangement_yields_a_forged_name() {
    let certificates = [certificate("provider")];
    for name in ["assertion.xml", "response.xml", "both.xml"] {
        let parts = parts(&fixture(name));
        let responses: Vec<&String> = parts.iter().filter(|part| part.starts_with("<p:Response")).collect();
        let accepted = std::cell::Cell::new(0);
        let insertions = prop::collection::vec(any::<(Index, Index, Index)>(), 1..3);
        let outcome = TestRunner::new(seeded(300)).run(&(any::<Index>(), insertions), |(outer, insertions)| {
            let mut xml = outer.get(&responses).to_string();
            for (part, wrapper, place) in insertions {
                let places: Vec<usize> = xml.match_indices('<').map(|(at, _)| at).skip(1).collect();
                let (open, close) = wrapper.get(&WRAPPERS);
                xml.insert_str(*place.get(&places), &format!("{open}{}{close}", part.get(&parts)));
            }
            let mut names = Vec::new();
            if let Ok(document) = Document::parse(&xml) {
                signed_names(document.root(), &trust(&certificates), &mut names);
            }
            prop_assert!(names.iter().all(|name| name == NAME), "{xml}");
            accepted.set(accepted.get() + names.len());
            Ok(())
        });
        outcome.unwrap();
        assert!(accepted.get() > 10, "{name}: too few cases reach a good signature");
    }
}
