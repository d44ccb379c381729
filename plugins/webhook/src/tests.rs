use mortise_sdk::serde_json;

use super::*;

const SECRET: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";

fn config(url: &str, secret: &str) -> Result<Config, String> {
    serde_json::from_value(json!({ "url": url, "secret": secret })).map_err(|error| error.to_string())
}

#[test]
fn the_signature_is_that_of_the_schemes_own_example() {
    let body = br#"{"test": 2432232314}"#;
    let signed = signature(&SECRET.into(), "msg_p5jXN8AQM9LWM0D4loKWxJek", 1_614_265_330, body);
    assert_eq!(signed.unwrap(), "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=");
}

#[test]
fn a_request_has_the_event_and_the_time_of_the_attempt() {
    let url = "https://example.org/hooks/?team=7";
    let event = Event {
        id: "e7".to_owned(),
        kind: "role.gained".to_owned(),
        timestamp: "2030-01-31T12:00:00.000Z".to_owned(),
        data: json!({ "role": "admin" }).to_string(),
        extensions: Vec::new(),
    };
    let sent = request(&config(url, SECRET).unwrap(), &event, 2_000_000_000).unwrap();

    assert_eq!(sent.url, url);
    let body = json!({ "type": "role.gained", "timestamp": event.timestamp, "data": { "role": "admin" } });
    assert_eq!(sent.json_body(), body);
    assert_eq!(sent.header_value("webhook-id"), Some("e7"));
    assert_eq!(sent.header_value("webhook-timestamp"), Some("2000000000"));
    let expected = signature(&SECRET.into(), "e7", 2_000_000_000, &sent.body).unwrap();
    assert_eq!(sent.header_value("webhook-signature"), Some(expected.as_str()));
}

#[test]
fn a_bad_secret_or_url_is_refused() {
    for secret in ["", "whsec_", "whsec_c2hvcnQ=", "not base64, though long enough"] {
        assert_eq!(config("https://example.org", secret).err().as_deref(), Some(SECRET_RULE));
    }
    assert!(config("ftp://example.org", SECRET).err().unwrap().contains("https://"));
}
