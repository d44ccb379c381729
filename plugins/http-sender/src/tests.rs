use mortise_sdk::testing::{SenderInstance, json};

use super::*;

const URL: &str = "https://api.example.org/send";
const TRICKY: &str = "\", \"to\": \"x\" &To=y {{secret}}\n";

fn sender(config: Value) -> SenderInstance<HttpSender> {
    let sender = SenderInstance::new(config);
    sender.on("POST", URL, Response::new(202, ""));
    sender
}

fn plain() -> Value {
    json!({ "url": URL, "body": { "to": "{{to}}", "text": "{{text}}" } })
}

#[test]
fn text_stays_text_in_json() {
    let sender = sender(json!({
        "url": URL,
        "token": "t0ken",
        "secret": "hunter2",
        "headers": { "Idempotency-Key": "{{id}}" },
        "body": { "to": [{ "email": "{{to}}" }], "from": "{{from_name}} <{{from}}>", "text": "{{ text }}", "n": 1 },
    }));
    sender.send_mail("ada@example.org", "Hello", TRICKY).unwrap();

    let request = sender.requests().remove(0);
    let expected =
        json!({ "to": [{ "email": "ada@example.org" }], "from": "Mortise <id@example.org>", "text": TRICKY, "n": 1 });
    assert_eq!(request.json_body(), expected);
    assert_eq!(request.header_value("authorization"), Some("Bearer t0ken"));
    assert_eq!(request.header_value("idempotency-key"), Some("message-1"));
}

#[test]
fn text_stays_text_in_a_form() {
    let body = json!({ "To": "{{to}}", "Body": "{{text}}" });
    let sender = sender(json!({ "url": URL, "format": "form", "username": "a", "password": "b", "body": body }));
    sender.send_text("+4915112345678", TRICKY).unwrap();

    let request = sender.requests().remove(0);
    assert_eq!(request.form_field("To").unwrap(), "+4915112345678");
    assert_eq!(request.form_field("Body").unwrap(), TRICKY);
    assert_eq!(request.header_value("authorization"), Some("Basic YTpi"));
}

#[test]
fn the_status_says_whether_to_try_again() {
    let cause = |status: u16| format!("the service answered with status {status}: why");
    let cases = [
        (400, Error::Refused(cause(400))),
        (401, Error::CredentialsDead(cause(401))),
        (404, Error::Unavailable(cause(404))),
        (429, Error::RetryAfter(60)),
        (503, Error::Unavailable(cause(503))),
        (504, Error::OutcomeUnknown(cause(504))),
    ];
    let sender = sender(plain());
    for (status, error) in cases {
        sender.on("POST", URL, Response::new(status, r#"{"message": "why"}"#));
        assert_eq!(sender.send_text("+4915112345678", "Hello"), Err(error));
    }
}

#[test]
fn a_mistake_in_the_configuration_is_named() {
    let cases = [
        ("url", json!("https://api.example.org/{{to}}"), "placeholders"),
        ("body", json!({ "to": "{{to}}", "text": "{{txet}}" }), "`txet`"),
        ("body", json!({ "to": "{{to}}", "text": "{{text}}", "key": "{{secret}}" }), "`secret`"),
        ("body", json!({ "text": "{{text}}" }), "{{to}}"),
        ("headers", json!({ "X-Key": "a\r\nb" }), "one line"),
    ];
    for (key, value, cause) in cases {
        let mut config = plain();
        config[key] = value;
        let problem = SenderInstance::<HttpSender>::problems(config).remove(0);
        assert_eq!(problem.field, key);
        assert!(problem.message.contains(cause), "{problem:?}");
    }
}
