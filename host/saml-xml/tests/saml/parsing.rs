use mortise_saml_xml::{
    Document, Error, MAX_ATTRIBUTES, MAX_BYTES, MAX_DEPTH, MAX_TAGS, decode_base64, format_time, is_id, new_id,
    parse_time,
};

fn refusal(xml: &str) -> Error {
    Document::parse(xml).unwrap_err()
}

#[test]
fn a_doctype_is_refused() {
    for doctype in
        ["<!DOCTYPE a>", "<!DOCTYPE a [<!ENTITY b 'c'>]>", "<?xml version='1.0'?><!-- --><!DOCTYPE a SYSTEM 'a'>"]
    {
        assert_eq!(refusal(&format!("{doctype}<a/>")), Error::Doctype);
    }
}

#[test]
fn size_and_depth_are_limited() {
    let sized = |bytes: usize| format!("<a>{}</a>", "x".repeat(bytes - 7));
    Document::parse(&sized(MAX_BYTES)).unwrap();
    assert_eq!(refusal(&sized(MAX_BYTES + 1)), Error::TooLarge(MAX_BYTES));

    let nested = |depth: usize| "<a>".repeat(depth) + &"</a>".repeat(depth);
    Document::parse(&nested(MAX_DEPTH)).unwrap();
    assert_eq!(refusal(&nested(MAX_DEPTH + 1)), Error::TooDeep);
    assert_eq!(refusal(&"<a>".repeat(30_000)), Error::TooDeep);
}

#[test]
fn floods_are_refused() {
    let attributes = |name: &str, count: usize| (0..count).map(|n| format!(" {name}{n}='u:\">'")).collect::<String>();
    Document::parse(&format!("<a{}/>", attributes("b", MAX_ATTRIBUTES))).unwrap();
    for name in ["b", "xmlns:b"] {
        assert_eq!(refusal(&format!("<a{}/>", attributes(name, MAX_ATTRIBUTES + 1))), Error::TooMany("attributes"));
    }
    let crowded = format!("<b{}/>", attributes("c", 50));
    assert_eq!(refusal(&format!("<a>{}</a>", crowded.repeat(401))), Error::TooMany("attributes"));
    let declarations = attributes("xmlns:b", 40);
    assert_eq!(refusal(&format!("<a{declarations}><a{declarations}/></a>")), Error::TooMany("namespaces"));
    assert_eq!(refusal(&format!("<a xmlns='{}'/>", "u".repeat(257))), Error::Invalid("a namespace"));
    for tag in ["<b/>", "<!---->"] {
        assert_eq!(refusal(&format!("<a>{}</a>", tag.repeat(MAX_TAGS))), Error::TooMany("tags"));
    }
}

#[test]
fn what_two_parsers_might_read_differently_is_refused() {
    for xml in [
        "",
        "<a/><a/>",
        "<a/>text",
        "<a>&b;</a>",
        "<a>&#0;</a>",
        "<a>\0</a>",
        "<b:a/>",
        "<a b='<'/>",
        "<a b='1' b='2'/>",
        "<a xmlns:b='u:1' xmlns:b='u:2'/>",
        "<a xmlns:b='u:' xmlns:c='u:' b:d='1' c:d='2'/>",
        "<a xmlns:xml='u:'/>",
        "<!doctype a><a/>",
    ] {
        assert!(matches!(Document::parse(xml), Err(Error::Malformed(_))), "{xml}");
    }
    assert!(matches!(Document::parse_bytes(b"\xff\xfe<\0a\0/\0>\0"), Err(Error::Malformed(_))));
}

#[test]
fn an_id_may_appear_once_however_it_is_spelled() {
    for name in ["ID", "Id", "id", "xml:id"] {
        assert_eq!(refusal(&format!("<a ID='x'><b><c {name}='&#120;'/></b></a>")), Error::DuplicateId);
    }
}

#[test]
fn names_are_matched_with_their_namespace() {
    let document =
        Document::parse("\u{feff}<a xmlns='u:1' xmlns:o='u:2' o:b='other' b='own'><o:c/><d/><d/></a>").unwrap();
    let root = document.root();
    assert_eq!(root.attribute("b"), Some("own"));
    assert_eq!(root.attribute_in("u:2", "b"), Some("other"));
    assert_eq!(root.child("u:1", "c").unwrap_err(), Error::Missing("c"));
    assert_eq!(root.child("u:1", "d").unwrap_err(), Error::Repeated("d"));
}

#[test]
fn nothing_cuts_text_short() {
    let document = Document::parse("<a>1<!--x-->2<?x y?>3<![CDATA[4]]><b>5</b>6</a>").unwrap();
    assert_eq!(document.root().text(), "123456");
}

#[test]
fn times_are_read_as_providers_write_them() {
    for rest in ["00:00:00Z", "00:00:00.9999999Z", "00:00:00", "01:30:00+01:30"] {
        assert_eq!(parse_time(&format!("2026-01-01T{rest}")), Ok(1_767_225_600), "{rest}");
    }
    assert_eq!(format_time(1_767_225_600), "2026-01-01T00:00:00Z");
    assert!(parse_time("9999-12-31T23:59:59Z").unwrap() > 250_000_000_000);
    for text in [
        "",
        "2026-01-01",
        "2026-02-30T00:00:00Z",
        "2026-01-01 00:00:00Z",
        "2026-01-01T00:00:00.Z",
        "2026-01-01T00:00:00Z[UTC]",
    ] {
        assert_eq!(parse_time(text), Err(Error::Invalid("a time")), "{text}");
    }
}

#[test]
fn an_id_never_starts_with_a_digit() {
    assert!(is_id(&new_id(&[0x11; 20])));
    for text in ["", "1a", "a b", "a\"", &"a".repeat(257)] {
        assert!(!is_id(text), "{text}");
    }
}

#[test]
fn base64_may_be_wrapped() {
    assert_eq!(decode_base64(" YW\r\n\tJjZA ").unwrap(), b"abcd");
    assert_eq!(decode_base64("YW!J"), Err(Error::Invalid("base64")));
}

#[test]
fn a_document_can_be_held_across_an_await() {
    fn shareable(_: impl Send + Sync) {}
    let document = Document::parse("<a/>").unwrap();
    shareable(document.root());
    shareable(document);
}
