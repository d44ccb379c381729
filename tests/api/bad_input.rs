//! Bad input gets a 4xx that names the cause.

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
                _ => request.bearer(&server.admin_token()),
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
}
