use super::*;

#[test]
fn the_most_wanted_known_language_wins() {
    assert_eq!(Locale::negotiate("nl, fr;q=0.5, de-CH;q=0.9, en;q=0.9"), Some(Locale::De));
    assert_eq!(Locale::negotiate("de;q=0, *"), None);
}

#[test]
fn an_argument_stays_text() {
    assert_eq!(fill("{a} and {b} {c}", &[("a", "{b}".into()), ("b", "x".into())]), "{b} and x {c}");
}
