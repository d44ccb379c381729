//! Bad input gets a 4xx that names the cause.

use std::io::{Read, Write};

use crate::access::{Operation, TWO_TENANTS};
use crate::support::*;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";

#[tokio::test]
async fn no_route_fails_on_odd_values_in_any_field() {
    let server = Server::start(TWO_TENANTS);
    let long = "x".repeat(70_000);
    let odd =
        [json!(""), json!("\0"), json!("'\"<\u{202e}%\r\n"), json!(&long[..5000]), json!(-1), json!([[]]), json!({})];
    let mut user = server.token_of("sam", "openid login").await;
    for operation in Operation::all(&server).await {
        let content = &operation.description["requestBody"]["content"];
        let is_json = content.get(JSON).is_some();
        let fields = content[if is_json { JSON } else { FORM }]["schema"]["properties"].as_object().cloned();
        for (value, segment) in odd.iter().zip(["x", "%00", "%ff", &long[..5000], "-1", "%25", "password"]) {
            let plain = value.as_str().map_or(value.to_string(), str::to_owned);
            let names = operation.description["parameters"].as_array().unwrap().iter().map(|one| text(&one["name"]));
            let query = serde_urlencoded::to_string(names.map(|name| (name, &plain)).take(3).collect::<Vec<_>>());
            let request = server.request(&operation.method, &format!("{}?{}", operation.path(segment), query.unwrap()));
            let request = match operation.scheme.as_deref() {
                Some("client") => request.basic("web", "web-secret"),
                Some("login" | "token") => request.bearer(&user),
                _ => request.bearer(server.admin_token()),
            };
            let names = fields.iter().flat_map(|fields| fields.keys().map(String::as_str));
            let reply = match is_json {
                true => request.json(names.map(|name| (name, value.clone())).collect()).await,
                false => request.form(&names.map(|name| (name, plain.as_str())).collect::<Vec<_>>()).await,
            };
            assert!(reply.status < 500, "{} {} with {value}: {}", operation.method, operation.template, reply.text);
        }
        if !server.is_active(&user).await {
            user = server.token_of("ada", "openid login").await;
        }
    }
    assert!(!server.log().contains("panicked"));
}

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
    assert_eq!(server.post("/oauth/logout").form(&[("state", &"a".repeat(40_000))]).await.status, 413);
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
