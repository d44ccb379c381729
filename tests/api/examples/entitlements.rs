use super::service::Service;
use super::start_with;
use crate::support::*;

fn start(service: &Service) -> Server {
    let hook = "[[hooks]]\nplugin = 'entitlements'\npoints = ['before-token']\noptional = true\ntimeout = '8s'";
    start_with("entitlements", &format!("{hook}\n{}", service.config()))
}

async fn claim_of(server: &Server, user: &str) -> Value {
    claims(&server.password_grant(user, "login").await.ok()["access_token"])["entitlements"].clone()
}

#[tokio::test]
async fn the_claim_is_cached_for_each_user_and_then_follows_the_service() {
    let service = Service::start(200, r#"["pro"]"#).await;
    let server = start(&service);
    server.oauth("token", &[("grant_type", "client_credentials")]).await.ok();
    assert_eq!(claim_of(&server, "sam").await, json!(["pro"]));
    let request = service.take_one();
    assert!(request.target == "/entitlements?user=sam" && request.has_token(), "{request:?}");

    service.reply(404, "");
    assert_eq!(claim_of(&server, "sam").await, json!(["pro"]));
    assert!(service.take().is_empty());
    assert_eq!(claim_of(&server, "ada").await, json!([]));

    server.advance(Span::minutes(6));
    assert_eq!(claim_of(&server, "sam").await, json!([]));
}

#[tokio::test]
async fn the_claim_survives_an_outage_and_a_restart_for_a_day() {
    let service = Service::start(200, r#"["pro"]"#).await;
    let mut server = start(&service);
    claim_of(&server, "sam").await;
    service.take();
    server.restart();

    for (status, body) in [(503, ""), (200, r#"{"roles": ["admin"]}"#)] {
        service.reply(status, body);
        server.advance(Span::minutes(6));
        for _ in 0..3 {
            assert_eq!(claim_of(&server, "sam").await, json!(["pro"]));
        }
        assert_eq!(service.take().len(), 1);
    }
    assert_eq!(claim_of(&server, "ada").await, Value::Null);

    server.advance(Span::days(1));
    assert_eq!(claim_of(&server, "sam").await, Value::Null);
}
