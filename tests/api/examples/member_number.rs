use super::service::Service;
use super::start_with;
use crate::support::*;

const FIELD: &str = "mortise_hook.members.member_number";
const ACTIVE: &str = r#"{"active": true}"#;
const UNKNOWN: &str = "There is no member with this number.";

fn start(register: &Service) -> Server {
    let settings = "trusted_proxies = ['127.0.0.1']\nregistration.open = true\nregistration.verify_email = false";
    let hook = "[[hooks]]\nid = 'members'\nplugin = 'member-number'";
    start_with("member-number", &format!("{settings}\n{hook}\n{}", register.config()))
}

fn sign_up(server: &Server, number: &str) -> Request {
    let fields = json!({ FIELD: number });
    let body = json!({ "email": "new@example.org", "password": PASSWORD, "fields": fields, "delivery": "body" });
    server.post("/v1/auth/register").json(body)
}

#[tokio::test]
async fn only_an_active_members_number_is_accepted_and_stored() {
    let register = Service::start(404, "").await;
    let server = start(&register);
    assert!(Browser::new(&server).open("/signup").await.text.contains(FIELD));
    for malformed in ["123", "../admin"] {
        sign_up(&server, malformed).await.fails_saying(400, "has eight digits");
    }
    assert!(register.take().is_empty());

    sign_up(&server, "12345678").await.fails_saying(400, UNKNOWN);
    let request = register.take_one();
    assert!(request.target == "/members/12345678" && request.has_token(), "{request:?}");
    register.reply(200, r#"{"active": false}"#);
    sign_up(&server, "12345678").await.fails_saying(400, UNKNOWN);
    register.reply(500, ACTIVE);
    sign_up(&server, "12345678").await.fails_saying(503, "A required check is unavailable");

    register.reply(200, ACTIVE);
    let created = sign_up(&server, "12345678").await.ok();
    let user = server.admin("GET", &format!("/users/{}", text(&created["user"]["id"]))).await.ok();
    assert_eq!(user["attributes"]["member_number"], "12345678");
}

#[tokio::test]
async fn one_network_cannot_go_on_guessing() {
    let register = Service::start(404, "").await;
    let server = start(&register);
    let guess_from = |address: &str| sign_up(&server, "12345678").header("x-forwarded-for", address);
    for host in 1..=10 {
        guess_from(&format!("2001:db8::{host}")).await.fails_saying(400, UNKNOWN);
        server.advance(Span::minutes(5));
    }
    guess_from("2001:db8::ff").await.fails_saying(400, "too many tries");
    guess_from("203.0.113.9").await.fails_saying(400, UNKNOWN);
}
