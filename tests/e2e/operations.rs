//! Metrics, logs, TLS, overload and stopping.

use std::fs;

use crate::sandbox::{INSTANCE, mock, start};
use crate::support::*;

pub fn client(roots: impl IntoIterator<Item = reqwest::Certificate>) -> reqwest::Client {
    reqwest::Client::builder().no_proxy().tls_certs_only(roots).build().unwrap()
}

#[tokio::test]
async fn metrics_have_their_own_listener_and_name_the_plugin() {
    let server = Server::start("metrics.listen = '127.0.0.1:0'");
    server.login("sam", PASSWORD).await.ok();
    let url = server.log().split("metrics are at ").nth(1).unwrap().lines().next().unwrap().to_owned();
    let metrics = client([]).get(url).send().await.unwrap().text().await.unwrap();
    for line in [
        r#"mortise_request_duration_seconds_count{method="POST",route="/v1/auth/login",status="200"} 1"#,
        r#"mortise_plugin_calls_total{plugin="userpass",version="0.1.0",instance="password"} 1"#,
        "mortise_ready 1",
    ] {
        assert!(metrics.contains(line), "{metrics}");
    }
    assert_eq!(server.get("/metrics").await.status, 404);
}

#[tokio::test]
async fn a_requests_line_has_its_id_route_and_user_but_not_its_url() {
    let server = Server::start("log = { format = 'json', requests = true }");
    let token = server.token_of("sam", "login").await;
    let reply = server.request("DELETE", "/v1/auth/sessions/hunter2").bearer(&token).await;
    let log = server.log();
    let line: Value =
        serde_json::from_str(log.lines().find(|line| line.contains(reply.header("x-request-id"))).unwrap()).unwrap();
    assert_eq!(json!([line["route"], line["status"], line["user"]]), json!(["/v1/auth/sessions/{id}", 404, "sam"]));
    assert!(line["micros"].is_u64() && !log.contains("hunter2"));
}

#[tokio::test]
async fn a_new_certificate_is_used_once_its_key_is_there_too() {
    let [old, new] = [(); 2].map(|()| rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap());
    let mut server = Server::prepare("tls = { certificate = 'tls.crt', key = 'tls.key' }");
    fs::write(server.path("tls.crt"), old.cert.pem()).unwrap();
    fs::write(server.path("tls.key"), old.signing_key.serialize_pem()).unwrap();
    server.restart();
    let login = async |trusted: &rcgen::Certificate| {
        let request =
            client(reqwest::Certificate::from_der(trusted.der())).post(format!("{}/v1/auth/login", server.issuer));
        request.json(&json!({ "username": "sam", "password": PASSWORD })).send().await
    };

    fs::write(server.path("tls.crt"), new.cert.pem()).unwrap();
    server.logs("does not go with").await;
    assert!(login(&old.cert).await.unwrap().headers()["set-cookie"].to_str().unwrap().contains("Secure"));
    fs::write(server.path("tls.key"), new.signing_key.serialize_pem()).unwrap();
    server.logs("certificate reloaded").await;
    assert!(login(&new.cert).await.is_ok() && login(&old.cert).await.is_err());
}

#[tokio::test]
async fn a_full_server_sheds_and_a_stopping_one_finishes_what_it_began() {
    let (arrivals, mut arrived) = tokio::sync::mpsc::unbounded_channel();
    let (release, released) = tokio::sync::watch::channel(false);
    let hang = async move || {
        arrivals.send(()).unwrap();
        released.clone().wait_for(|released| *released).await.map(drop).unwrap();
    };
    let friend = mock(axum::Router::new().fallback(hang)).await;
    let server = start(&format!(
        "max_requests = 1\noutbound.timeout = '1m'\nplugins.wall_time = '1m'\n{INSTANCE}config.friend = '{friend}'"
    ));
    let meanwhile = async {
        arrived.recv().await;
        let shed = server.get("/openapi.json").await;
        assert_eq!((shed.status, shed.header("retry-after")), (503, "1"));
        for path in ["/healthz", "/readyz", "/.well-known/openid-configuration", "/.well-known/jwks.json"] {
            server.get(path).await.ok();
        }
        server.terminate();
        server.logs("stopping").await;
        release.send_replace(true);
    };
    tokio::join!(server.sign_in_at("unruly", "fetch", &friend), meanwhile).0.ok();
}

#[tokio::test]
async fn a_client_that_never_finishes_its_request_is_let_go() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let server = Server::start("");
    let stall = async |start: &str| {
        let mut stream = tokio::net::TcpStream::connect(server.issuer.trim_start_matches("http://")).await.unwrap();
        stream.write_all(start.as_bytes()).await.unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).await.unwrap();
        reply
    };
    let (head, body) = tokio::join!(
        stall("GET /healthz HTTP/1.1\r\n"),
        stall("POST /v1/auth/login HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{"),
    );
    assert!(!head.contains("200 OK") && body.contains("did not arrive in time"), "{head}{body}");
}
