use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;

fn encode_filter(text: &str) -> Vec<u8> {
    ber::encode(parse(text).unwrap()).unwrap()
}

#[test]
fn each_kind_has_its_encoding() {
    assert_eq!(encode_filter("(cn=x y)"), b"\xa3\x09\x04\x02cn\x04\x03x y");
    assert_eq!(encode_filter("(cn>=x)"), b"\xa5\x07\x04\x02cn\x04\x01x");
    assert_eq!(encode_filter("(& (sn=*) (!(sn=**)))"), b"\xa0\x0a\x87\x02sn\xa2\x04\x87\x02sn");
    assert_eq!(encode_filter("(sn=x*y*z)"), b"\xa4\x0f\x04\x02sn\x30\x09\x80\x01x\x81\x01y\x82\x01z");
    assert_eq!(encode_filter("(ou:dn:1.2:=x)"), b"\xa9\x0f\x81\x031.2\x82\x02ou\x83\x01x\x84\x01\xff");
}

#[test]
fn an_escaped_value_stays_one_value() {
    let value = "Zoë (temp)*\\\0{dn}";
    let expected = ber::constructed(Class::Context, EQUALITY_MATCH, vec![ber::octets("cn"), ber::octets(value)]);
    assert_eq!(parse(&format!("(cn={})", escape(value.as_bytes()))), Some(expected));
}

#[test]
fn anything_else_is_refused() {
    for text in ["", "a=b", "(a=b", "(a=b)(c=d)", "(=b)", "(a=(b)", "(&)", "(!(a=b)(c=d))", r"(a=\4)", "(:=b)"] {
        assert_eq!(parse(text), None, "{text}");
    }
    assert_eq!(parse(&format!("{}(a=b){}", "(!".repeat(99), ")".repeat(99))), None);
}

/// A filter's text, and what it means.
type FilterCase = (String, Element);

const NAME: &str = "[a-c][a-c0-9;.-]{0,5}";

/// Half of its bytes mean something in a filter.
fn any_value() -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![any::<u8>(), select(b"()*\\\0=:&|!~ {}".to_vec())], 1..10)
}

fn any_comparison() -> impl Strategy<Value = FilterCase> {
    let signs =
        select(vec![("=", EQUALITY_MATCH), (">=", GREATER_OR_EQUAL), ("<=", LESS_OR_EQUAL), ("~=", APPROX_MATCH)]);
    (NAME, signs, any_value()).prop_map(|(name, (sign, kind), value)| {
        let text = format!("({name}{sign}{})", escape(&value));
        (text, ber::constructed(Class::Context, kind, vec![ber::octets(name), ber::octets(value)]))
    })
}

fn any_filter() -> impl Strategy<Value = FilterCase> {
    any_comparison().prop_recursive(4, 16, 3, |inner| {
        let operators = select(vec![('&', AND), ('|', OR), ('!', NOT)]);
        (operators, vec(inner, 1..4), " ?").prop_map(|((sign, kind), operands, gap)| {
            let count = if kind == NOT { 1 } else { operands.len() };
            let (texts, elements): (Vec<String>, Vec<Element>) = operands.into_iter().take(count).unzip();
            (format!("({sign}{gap}{})", texts.join(gap.as_str())), ber::constructed(Class::Context, kind, elements))
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_filter_means_what_was_written((text, expected) in any_filter()) {
        prop_assert_eq!(parse(&text), Some(expected));
    }

    #[test]
    fn a_filter_that_is_cut_or_followed_by_more_is_refused((text, _) in any_filter(), more in r"[()a=*]|\(a=b\)") {
        for end in 0..text.len() {
            prop_assert!(parse(&text[..end]).is_none());
        }
        prop_assert!(parse(&[text, more].concat()).is_none());
    }

    #[test]
    fn escaped_values_stay_the_pieces_of_a_pattern(start in any_value(), middle in any_value(), end in any_value()) {
        let text = format!("(cn={}*{}*{})", escape(&start), escape(&middle), escape(&end));
        let piece = |place: u64, bytes: Vec<u8>| ber::primitive(Class::Context, place, bytes);
        let pieces = ber::sequence(vec![piece(0, start), piece(1, middle), piece(2, end)]);
        let expected = ber::constructed(Class::Context, SUBSTRINGS, vec![ber::octets("cn"), pieces]);
        prop_assert_eq!(parse(&text), Some(expected));
    }

    #[test]
    fn an_escaped_value_stays_the_value_of_a_matching_rule(value in any_value()) {
        let text = format!("(member:1.2:={})", escape(&value));
        let field = |id: u64, bytes: &[u8]| ber::primitive(Class::Context, id, bytes);
        let fields = vec![field(1, b"1.2"), field(2, b"member"), field(3, &value)];
        prop_assert_eq!(parse(&text), Some(ber::constructed(Class::Context, EXTENSIBLE_MATCH, fields)));
    }

    #[test]
    fn odd_text_is_refused_or_is_one_item(value in r"[a1é()*\\=: ]{0,6}", left in r"[aé:<>~]{0,3}") {
        if let Some(element) = parse(&format!("(a{left}={value})")) {
            prop_assert!(element.id >= EQUALITY_MATCH && !value.contains(['(', ')']));
            let bytes = ber::encode(element.clone()).unwrap();
            prop_assert_eq!(ber::decode(&bytes).unwrap(), Some((element, bytes.len())));
        }
    }
}
