//! Bad input that only a socket can carry, or that must stay out of the log.

use std::io::{Read, Write};

use crate::support::*;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

#[tokio::test]
async fn the_cause_is_named_and_no_password_is_repeated() {
    let server = Server::start("");
    let long_field = json!({ "username": "x".repeat(70_000), "password": "hunter2" }).to_string();
    for (media_type, body, status, cause) in [
        (JSON, "{\"password\": hunter2", 400, "line 1"),
        (JSON, "[\"hunter2\"]", 400, "JSON object"),
        (JSON, r#"{"username": "sam", "pasword": "hunter2"}"#, 400, "`pasword`"),
        (JSON, r#"{"username": "sam", "password": ["hunter2"]}"#, 400, "`password`"),
        (JSON, r#"{"username": "sam\u0000", "password": "hunter2"}"#, 400, "NUL"),
        (JSON, &long_field, 400, "65536"),
        (JSON, &"[".repeat(100_000), 400, "JSON"),
        ("text/plain", "hunter2", 415, "application/json"),
    ] {
        let reply = server.post("/v1/auth/login").body(media_type, body).await;
        assert_eq!((reply.status, reply.header("content-type")), (status, "application/problem+json"), "{cause}");
        assert!(reply.text.contains(cause) && !reply.text.contains("hunter2"), "{}", reply.text);
    }
    server.post("/oauth/token").body(FORM, "grant_type=%ff").await.fails(400, "invalid_request");
    server.oauth("token", &[("scope", &"a ".repeat(3000))]).await.fails(400, "invalid_request");
    server.post("/oauth/logout").form(&[("state", &"a".repeat(40_000))]).await.fails_saying(413, "bytes");
    assert!(!server.log().contains("hunter2"));
}

#[test]
fn a_body_or_a_head_past_its_limit_is_refused_before_it_has_arrived() {
    let server = Server::start("");
    let status_line = |request: String| {
        let mut stream = std::net::TcpStream::connect(server.issuer.trim_start_matches("http://")).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut start = [0; 12];
        stream.read_exact(&mut start).unwrap();
        String::from_utf8(start.into()).unwrap()
    };
    let huge_body = "POST /v1/auth/login HTTP/1.1\r\nHost: a\r\nContent-Length: 9000000000\r\n\r\n";
    assert_eq!(status_line(huge_body.into()), "HTTP/1.1 413");
    assert_eq!(status_line(format!("GET /healthz HTTP/1.1\r\nCookie: {}", "a".repeat(66_000))), "HTTP/1.1 431");
}
