use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::{
    Class, Element, MAX_DEPTH, children, constructed, content, decode, encode, number, octets, primitive, sequence,
};

fn any_class() -> impl Strategy<Value = Class> {
    select(vec![Class::Universal, Class::Application, Class::Context, Class::Private])
}

/// With lengths of one, two and three bytes.
fn any_element() -> impl Strategy<Value = Element> {
    let leaf =
        (any_class(), 0..31_u64, vec(any::<u8>(), 0..300)).prop_map(|(class, id, bytes)| primitive(class, id, bytes));
    leaf.prop_recursive(4, 16, 3, |inner| {
        (any_class(), 0..31_u64, vec(inner, 0..4)).prop_map(|(class, id, elements)| constructed(class, id, elements))
    })
}

/// With four bytes for every length, as Active Directory writes them.
fn padded(element: &Element) -> Vec<u8> {
    let inner: Vec<u8> = match children(element) {
        Some(elements) => elements.iter().flat_map(padded).collect(),
        None => content(element).unwrap().to_vec(),
    };
    let mut bytes = vec![encode(element.clone()).unwrap()[0], 0x84];
    bytes.extend(u32::try_from(inner.len()).unwrap().to_be_bytes());
    bytes.extend(inner);
    bytes
}

#[test]
fn forms_that_ldap_does_not_use_are_refused() {
    assert!(decode(b"\x30\x80\x04\x00\x00\x00").is_err(), "an indefinite length");
    assert!(decode(b"\x04\x89\x01\0\0\0\0\0\0\0\0").is_err(), "a length that overflows");
    assert!(decode(b"\x1f\x01\x00").is_err(), "a number in further bytes");
}

#[test]
fn nesting_has_a_bound() {
    let nested = |depth: usize| encode((1..depth).fold(octets("x"), |inner, _| sequence(vec![inner]))).unwrap();
    assert!(decode(&nested(MAX_DEPTH)).unwrap().is_some());
    assert!(decode(&nested(MAX_DEPTH + 1)).is_err());
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn an_element_is_read_back_whatever_follows_it(element in any_element(), next in vec(any::<u8>(), 0..8)) {
        for mut bytes in [encode(element.clone()).unwrap(), padded(&element)] {
            let expected = Some((element.clone(), bytes.len()));
            bytes.extend_from_slice(&next);
            prop_assert_eq!(decode(&bytes).unwrap(), expected);
        }
    }

    #[test]
    fn any_part_of_an_element_waits_for_the_rest(element in any_element()) {
        let bytes = encode(element).unwrap();
        for end in 0..bytes.len() {
            prop_assert!(decode(&bytes[..end]).unwrap().is_none());
        }
    }

    #[test]
    fn a_child_that_overruns_its_parent_is_refused(child in any_element(), cut in any::<Index>()) {
        let whole = encode(child).unwrap();
        let kept = 1 + cut.index(whole.len() - 1);
        let mut bytes = encode(octets(&whole[..kept])).unwrap();
        // The tag of a sequence.
        bytes[0] = 0x30;
        bytes.extend_from_slice(&whole[kept..]);
        prop_assert!(decode(&bytes).is_err());
    }

    #[test]
    fn a_whole_message_with_any_content_is_read_or_refused(inner in vec(prop_oneof![any::<u8>(), 0..3_u8], 0..12)) {
        let mut bytes = encode(octets(inner)).unwrap();
        bytes[0] = 0x30;
        if let Ok(found) = decode(&bytes) {
            prop_assert_eq!(found.map(|(_, size)| size), Some(bytes.len()));
        }
    }

    #[test]
    fn a_number_has_one_to_four_bytes(value in any::<u32>()) {
        prop_assert_eq!(number(&octets(value.to_be_bytes())), Some(value));
        prop_assert!(number(&octets(u64::from(value).to_be_bytes())).is_none());
        prop_assert!(number(&octets("")).is_none());
    }
}
