use super::*;
use crate::Secret;

const NOW: i64 = 1_000_000;

fn scan() -> Scan {
    let mut scan = Scan::new(0);
    scan.begin(NOW, 60);
    scan
}

#[test]
fn the_checkpoint_passes_only_what_cannot_still_be_joined_by_a_late_change() {
    let after = |times: &[i64], is_last| {
        let mut scan = scan();
        scan.advance(times, is_last);
        scan.checkpoint()
    };
    assert_eq!(after(&[5_000, 9_000], true), 9_001);
    assert_eq!(after(&[5_000, NOW], true), NOW - 60_000);
    assert_eq!(after(&[5_000, NOW, 6_000], false), 5_000);
    assert_eq!(after(&[], true), 0);
}

#[test]
fn a_list_is_restarted_only_where_that_is_progress_and_safe() {
    let restart = |times: &[i64]| {
        let mut scan = scan();
        scan.restart_after(times).then(|| scan.since())
    };
    assert_eq!(restart(&[5_000, 9_500]), Some(9_000));
    assert_eq!(restart(&[9_100, 9_500]), None);
    assert_eq!(restart(&[5_000, 20_000, 9_500]), None);
    assert_eq!(restart(&[5_000, NOW]), None);
}

#[test]
fn shortened_text_ends_in_an_ellipsis_within_the_limit() {
    assert_eq!(shorten("abc", 3), "abc");
    assert_eq!(shorten("abcd", 3), "ab…");
    assert_eq!(shorten("a😀😀", 4), "a😀…");
    assert_eq!(shorten("a😀😀", 3), "a…");
}

#[test]
fn a_marker_comes_out_as_it_went_in_and_leaves_no_trace() {
    let hidden = HiddenMarker::HTML;
    for (text, marker) in [("", "m-1"), ("a\n", "x --> y=&"), ("<!-- mortise: is a word -->", "m")] {
        let stored = format!("{text}{}", hidden.suffix(marker));
        assert_eq!(hidden.split(&stored), (text.to_owned(), Some(marker.to_owned())));
    }
    assert_eq!(hidden.split("a\r\n\r\n<!-- mortise:m -->\r\nb"), ("a\r\nb".to_owned(), Some("m".to_owned())));
}

#[test]
fn a_signature_is_that_of_rfc_4231() {
    let signature = "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
    let delivery = Delivery {
        headers: vec![("X-Hub-Signature".to_owned(), signature.to_owned())],
        body: b"what do ya want for nothing?".to_vec(),
        path_secret: None,
        extensions: Vec::new(),
    };
    assert!(delivery.is_signed("x-hub-signature", &Secret::from("Jefe")));
    assert!(!delivery.is_signed("x-hub-signature", &Secret::from("jefe")));
    assert!(!delivery.is_signed("x-hub-signature-256", &Secret::from("Jefe")));
}

#[test]
fn a_page_ends_before_the_item_that_overfills_it() {
    let item = Item::unreadable("1", "x".repeat(PAGE_BYTES / 3));
    assert_eq!(fitting(&[item.clone(), item.clone(), item]), 2);
}
