use mortise_sdk::testing::{Instance, json};

use super::Guests;

#[test]
fn only_the_phrase_lets_a_guest_in() {
    let guests = Instance::<Guests>::new(json!({ "phrase": "open sesame" }));
    let try_phrase = |phrase| guests.sign_in().submit(&[("username", "ada"), ("password", phrase)]);
    assert_eq!(try_phrase("open sesame").authenticated().subject, "ada");
    assert_eq!(try_phrase("open barley").denied(), "wrong-credentials");
}
