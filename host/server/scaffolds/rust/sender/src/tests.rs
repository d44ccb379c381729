use mortise_sdk::http::Response;
use mortise_sdk::testing::{SenderInstance, json};

use super::Courier;

const URL: &str = "https://mail.example/messages";

#[test]
fn a_mail_is_posted_and_an_outage_is_an_error() {
    let courier = SenderInstance::<Courier>::new(json!({ "url": URL }));
    courier.on("POST", URL, Response::new(202, ""));
    courier.send_mail("ada@example.org", "Hello", "How are you?").unwrap();
    assert_eq!(courier.requests()[0].json_body()["to"], "ada@example.org");

    courier.on("POST", URL, Response::new(503, ""));
    assert!(courier.send_mail("ada@example.org", "Hello", "How are you?").is_err());
}
