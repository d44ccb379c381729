//! Mortise's own JSON Web Tokens (RFC 7515 §7.1), signed with keys that are parsed once.

use std::sync::Arc;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use mortise_model::{GrantId, KeyAlgorithm, Scopes, SessionId, Timestamp};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::bearer::Standing;
use crate::cache::Remembered;
use crate::crypto::{decode, digest};
use crate::keys::KeyState;
use crate::tickets::{Ticket, Ticketed};
use crate::{Error, ErrorKind, Result, Tenant, text};

const TOKEN_BYTES: usize = 64 * 1024;
const USUAL_TOKEN_BYTES: usize = 1024;

/// Each kind has its own `typ`, so that none can pass for another (RFC 8725 §3.11).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum TokenKind {
    #[serde(rename = "at+jwt")]
    Access,
    #[serde(rename = "JWT")]
    Id,
    #[serde(rename = "logout+jwt")]
    Logout,
    #[serde(rename = "register+jwt")]
    Registration,
    #[serde(rename = "tenant+jwt")]
    TenantOwner,
    #[serde(rename = "tenant-user+jwt")]
    TenantUser,
}

#[derive(Serialize, Deserialize)]
struct Header<'a> {
    alg: &'a str,
    typ: TokenKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    kid: Option<&'a str>,
}

/// Stands under the digest of each HS256 token. Whoever holds the secret can sign, so only this says that we did.
#[derive(Serialize, Deserialize)]
struct IssuedWithSharedKey;

impl Ticketed for IssuedWithSharedKey {
    const KIND: &'static str = "shared_key_token";
}

/// The claims of a token that this tenant issued.
pub(crate) struct Verified {
    kind: TokenKind,
    /// None for HS256.
    key: Option<String>,
    issuer: String,
    pub(crate) subject: String,
    pub(crate) audience: Box<[String]>,
    pub(crate) expires_at: Timestamp,
    pub(crate) id: String,
    pub(crate) client: String,
    pub(crate) scopes: Scopes,
    pub(crate) session: Option<SessionId>,
    pub(crate) grant: Option<GrantId>,
    pub(crate) authenticated_at: Option<Timestamp>,
    pub(super) standing: Remembered<Standing>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Claims {
    iss: String,
    sub: String,
    aud: serde_json::Value,
    exp: Option<i64>,
    auth_time: Option<i64>,
    jti: String,
    client_id: String,
    scope: serde_json::Value,
    sid: Option<SessionId>,
    grant_id: Option<GrantId>,
}

pub(crate) fn invalid_token() -> Error {
    ErrorKind::InvalidToken.because(text!("The token is invalid, has expired or has been revoked."))
}

/// The JSON of a token's claims, whoever wrote it.
pub(crate) fn payload_of(token: &str) -> Option<Vec<u8>> {
    decode(token.split('.').nth(1)?)
}

pub(crate) fn unverified_claims<T: DeserializeOwned>(token: &str) -> Option<T> {
    serde_json::from_slice(&payload_of(token)?).ok()
}

fn assemble(
    header: &Header<'_>,
    claims: &impl Serialize,
    sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>,
) -> Result<String> {
    let (mut token, mut json) = (String::with_capacity(USUAL_TOKEN_BYTES), Vec::with_capacity(USUAL_TOKEN_BYTES));
    serde_json::to_writer(&mut json, header).map_err(Error::internal)?;
    URL_SAFE_NO_PAD.encode_string(&json, &mut token);
    token.push('.');
    json.clear();
    serde_json::to_writer(&mut json, claims).map_err(Error::internal)?;
    URL_SAFE_NO_PAD.encode_string(&json, &mut token);
    let signature = sign(token.as_bytes())?;
    token.push('.');
    URL_SAFE_NO_PAD.encode_string(signature, &mut token);
    Ok(token)
}

impl Tenant {
    pub(crate) fn sign(&self, kind: TokenKind, algorithm: KeyAlgorithm, claims: &impl Serialize) -> Result<String> {
        let key = self.setup.keys.signing(algorithm, self.now())?;
        assemble(&Header { alg: algorithm.name(), typ: kind, kid: Some(&key.id) }, claims, |message| key.sign(message))
    }

    pub(super) async fn sign_with_shared_key(
        &self,
        key: &str,
        claims: &impl Serialize,
        expires_at: Timestamp,
    ) -> Result<String> {
        let sign = |message: &[u8]| {
            Ok(hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), message).as_ref().to_vec())
        };
        let token = assemble(&Header { alg: "HS256", typ: TokenKind::Access, kid: None }, claims, sign)?;
        let mut tx = self.write().await?;
        self.save_ticket(&mut tx, &mut Ticket::new(&token, IssuedWithSharedKey, expires_at)).await?;
        tx.commit().await?;
        Ok(token)
    }

    /// Checks that this tenant issued a token of this kind, and that it is in date. It may have been revoked.
    pub(crate) async fn verify(&self, token: &str, kind: TokenKind) -> Result<Arc<Verified>> {
        let verified = self.verify_even_if_expired(token, kind).await?;
        if self.now() < verified.expires_at { Ok(verified) } else { Err(invalid_token()) }
    }

    pub(crate) async fn verify_even_if_expired(&self, token: &str, kind: TokenKind) -> Result<Arc<Verified>> {
        if token.len() > TOKEN_BYTES {
            return Err(invalid_token());
        }
        // All tenants share the cache, so the issuer and the key are checked below each time.
        let (cache, hash) = (&self.core.caches.signatures, crate::crypto::sha256(token.as_bytes()));
        let key = *hash.as_ref().first_chunk().ok_or_else(invalid_token)?;
        let verified = match cache.get(&key) {
            Some(verified) => verified,
            None => {
                let verified = Arc::new(Box::pin(self.check_signature(token)).await?.ok_or_else(invalid_token)?);
                cache.insert(key, verified.clone());
                verified
            }
        };
        let keys = &self.setup.keys;
        let is_published =
            |id: &String| keys.0.iter().any(|key| key.id == *id && keys.state(key, self.now()) != KeyState::Expired);
        let holds =
            verified.kind == kind && verified.issuer == self.issuer() && verified.key.as_ref().is_none_or(is_published);
        if holds { Ok(verified) } else { Err(invalid_token()) }
    }

    async fn check_signature(&self, token: &str) -> Result<Option<Verified>> {
        let parts = token
            .rsplit_once('.')
            .and_then(|(signed, signature)| Some((decode(signed.split_once('.')?.0)?, signed, decode(signature)?)));
        let Some((header, signed, signature)) = parts else { return Ok(None) };
        let Ok(header) = serde_json::from_slice::<Header<'_>>(&header) else { return Ok(None) };
        let is_ours = match header.kid {
            // The key decides the algorithm; the header only has to agree (RFC 8725 §3.1).
            Some(id) => self.setup.keys.0.iter().any(|key| {
                key.id == id && key.algorithm.name() == header.alg && key.verifies(signed.as_bytes(), &signature)
            }),
            None => header.alg == "HS256" && self.ticket::<IssuedWithSharedKey>(&digest(token)).await?.is_some(),
        };
        let Some(claims) = unverified_claims::<Claims>(token).filter(|_| is_ours) else { return Ok(None) };
        let audience = claims.aud.as_array().map_or(std::slice::from_ref(&claims.aud), Vec::as_slice);
        Ok(Some(Verified {
            kind: header.typ,
            key: header.kid.map(str::to_owned),
            issuer: claims.iss,
            subject: claims.sub,
            audience: audience.iter().filter_map(|one| one.as_str().map(str::to_owned)).collect(),
            expires_at: claims.exp.map_or(Timestamp::NEVER, Timestamp::from_secs),
            id: claims.jti,
            client: claims.client_id,
            scopes: Scopes::parse(claims.scope.as_str().unwrap_or_default()),
            session: claims.sid,
            grant: claims.grant_id,
            authenticated_at: claims.auth_time.map(Timestamp::from_secs),
            standing: Remembered::nothing(),
        }))
    }
}
