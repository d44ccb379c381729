//! The cap on open connections.

use std::fs;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::hanging::{HungService, PATIENT};
use crate::sandbox::{INSTANCE, start};
use crate::support::*;

const HEALTH_CHECK: &str = "GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n";

async fn connect(server: &Server, sending: &str) -> TcpStream {
    let mut stream = TcpStream::connect(server.issuer.split('/').nth(2).unwrap()).await.unwrap();
    stream.write_all(sending.as_bytes()).await.unwrap();
    stream
}

async fn read_status_line(stream: &mut TcpStream) -> String {
    let mut line = [0; 15];
    stream.read_exact(&mut line).await.unwrap();
    String::from_utf8(line.to_vec()).unwrap()
}

/// Expects that the server has closed a connection already, and does not wait for it to time out.
fn assert_closed(stream: TcpStream) {
    let mut stream = stream.into_std().unwrap();
    let outcome = std::io::Read::read_to_end(&mut stream, &mut Vec::new());
    assert!(!outcome.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock), "it is still open");
}

#[tokio::test]
async fn idle_connections_make_room_and_a_request_in_progress_is_not_cut() {
    let mut provider = HungService::start().await;
    let url = provider.url.clone();
    let server = start(&format!("max_connections = 4\n{PATIENT}{INSTANCE}config.friend = '{url}'"));

    let meanwhile = async {
        provider.receives(1).await;
        let mut kept_alive = connect(&server, HEALTH_CHECK).await;
        assert_eq!(read_status_line(&mut kept_alive).await, "HTTP/1.1 200 OK");
        let silent = connect(&server, "").await;
        let half_a_head = connect(&server, "GET /healthz HTTP/1.1\r\n").await;

        let mut later = Vec::new();
        for _ in 0..6 {
            later.push(connect(&server, "").await);
        }
        assert_eq!(server.get("/healthz").await.status, 200);

        for stream in [kept_alive, silent, half_a_head] {
            assert_closed(stream);
        }
        provider.release();
    };
    tokio::join!(server.sign_in_at("unruly", "fetch", &url), meanwhile).0.ok();
}

#[tokio::test]
async fn a_client_that_withholds_its_body_makes_room() {
    let server = Server::start("max_connections = 1");
    let mut withholding =
        connect(&server, "POST /v1/auth/login HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{").await;
    assert_eq!(server.get("/healthz").await.status, 200);

    // It was dropped without the 400 that it would get when its time is up.
    let mut reply = Vec::new();
    let _ = withholding.read_to_end(&mut reply).await;
    assert_eq!(String::from_utf8_lossy(&reply), "");
}

#[tokio::test]
async fn a_client_that_never_reads_makes_room() {
    let server = Server::start("max_connections = 1");
    let large_replies = "GET /api-docs/swagger-ui-bundle.js HTTP/1.1\r\nHost: a\r\n\r\n".repeat(50);
    let _not_reading = connect(&server, &large_replies).await;
    assert_eq!(server.get("/healthz").await.status, 200);
}

#[tokio::test]
async fn a_connection_that_is_stuck_in_its_handshake_makes_room() {
    let certified = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let mut server = Server::prepare("max_connections = 2\ntls = { certificate = 'tls.crt', key = 'tls.key' }");
    fs::write(server.path("tls.crt"), certified.cert.pem()).unwrap();
    fs::write(server.path("tls.key"), certified.signing_key.serialize_pem()).unwrap();
    server.restart();

    let oldest = connect(&server, "").await;
    let _later = [connect(&server, "").await, connect(&server, "").await];
    let root = reqwest::Certificate::from_der(certified.cert.der()).unwrap();
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([root]).build().unwrap();
    let reply = client.get(format!("{}/healthz", server.issuer)).send().await.unwrap();

    assert_eq!(reply.status(), 200);
    assert_closed(oldest);
}
