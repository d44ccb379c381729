//! `floor ADDRESS`: what a request costs when the server does nothing but its cryptography.

use std::sync::Arc;

use anyhow::{Context, Result};
use argon2::{Algorithm, Argon2, Params, Version};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, RSA_PKCS1_SHA256, RsaKeyPair};
use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::post;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use tokio::net::TcpListener;

/// The encoded lengths of an access token's first two parts, roughly.
const HEADER_BYTES: usize = 110;
const CLAIMS_BYTES: usize = 260;
const SALT: [u8; 16] = [7; 16];

struct Cryptography {
    p256: EcdsaKeyPair,
    rsa: RsaKeyPair,
    argon2: Argon2<'static>,
    message: String,
}

type Reply = Result<String, StatusCode>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let address = std::env::args().nth(1).context("usage: floor ADDRESS")?;
    let cryptography = Cryptography {
        p256: EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?,
        rsa: RsaKeyPair::generate(KeySize::Rsa2048)?,
        argon2: Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(19 * 1024, 2, 1, None)?),
        message: format!("{}.{}", "h".repeat(HEADER_BYTES), "c".repeat(CLAIMS_BYTES)),
    };
    let router = Router::new()
        .route("/ES256", post(sign_es256))
        .route("/RS256", post(sign_rs256))
        .route("/argon2id", post(hash_password))
        .with_state(Arc::new(cryptography));
    let listener = TcpListener::bind(address.as_str()).await.with_context(|| format!("cannot listen on {address}"))?;
    axum::serve(listener, router).await?;
    Ok(())
}

async fn sign_es256(State(with): State<Arc<Cryptography>>, _form: Bytes) -> Reply {
    let signature = with.p256.sign(&SystemRandom::new(), with.message.as_bytes()).map_err(failed)?;
    Ok(token_reply(&with.message, signature.as_ref()))
}

async fn sign_rs256(State(with): State<Arc<Cryptography>>, _form: Bytes) -> Reply {
    let mut signature = vec![0; with.rsa.public_modulus_len()];
    with.rsa.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), with.message.as_bytes(), &mut signature).map_err(failed)?;
    Ok(token_reply(&with.message, &signature))
}

/// On the runtime's own thread, since nothing else waits for it.
async fn hash_password(State(with): State<Arc<Cryptography>>, password: Bytes) -> Reply {
    let mut hash = [0_u8; 32];
    with.argon2.hash_password_into(&password, &SALT, &mut hash).map_err(failed)?;
    Ok(URL_SAFE_NO_PAD.encode(hash))
}

fn token_reply(message: &str, signature: &[u8]) -> String {
    let signature = URL_SAFE_NO_PAD.encode(signature);
    format!(r#"{{"access_token":"{message}.{signature}","token_type":"Bearer","expires_in":900}}"#)
}

fn failed<E>(_: E) -> StatusCode {
    StatusCode::INTERNAL_SERVER_ERROR
}
