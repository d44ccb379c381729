//! A stand-in for GitHub's token endpoint, on loopback. It has issued no code, and answers 404 to everything else.

use axum::Router;
use axum::routing::post;
use tokio::net::TcpListener;

pub const PROVIDER_SECRET: &str = "provider-secret";

/// Serves on the test's runtime, and returns `host:port`. Below `/careless` it looks at the code before the client.
pub async fn token_endpoint() -> String {
    let router = Router::new()
        .route("/login/oauth/access_token", post(check_client_first))
        .route("/careless/login/oauth/access_token", post(check_code_first));
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async move { axum::serve(listener, router).await.unwrap() });
    address.to_string()
}

async fn check_client_first(body: String) -> &'static str {
    if body.contains(&format!("client_secret={PROVIDER_SECRET}")) {
        "error=bad_verification_code"
    } else {
        "error=incorrect_client_credentials"
    }
}

async fn check_code_first() -> &'static str {
    "error=bad_verification_code"
}
