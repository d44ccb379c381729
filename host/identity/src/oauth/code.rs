//! The authorization code grant (RFC 6749 §4.1).

use mortise_model::{Grant, GrantHolder, GrantType};
use mortise_store::{StoredCode, Tx};
use serde::{Deserialize, Serialize};

use super::{Authorization, AuthorizationResponse, Parameters};
use crate::crypto::{digest, random_token, same};
use crate::setup::ClientRecord;
use crate::tokens::Tokens;
use crate::{Error, ErrorKind, Result, Tenant, Visitor};

/// What must hold when a code is redeemed.
#[derive(Serialize, Deserialize)]
struct Terms {
    redirect_uri: String,
    redirect_uri_named: bool,
    code_challenge: Option<String>,
    nonce: Option<String>,
}

fn invalid_code() -> Error {
    ErrorKind::InvalidGrant.because("The code is invalid, has expired or has been used.")
}

impl Terms {
    fn check(&self, parameters: &Parameters) -> Result<()> {
        // §4.1.3.
        let is_same_uri =
            parameters.get("redirect_uri").map_or(!self.redirect_uri_named, |uri| uri == self.redirect_uri);
        ErrorKind::InvalidGrant.unless(is_same_uri, "The `redirect_uri` is not that of the authorization request.")?;
        // RFC 7636 §4.1 and §4.6. RFC 9700 §2.1.1: a verifier without a challenge is a downgrade.
        let is_proved = match (&self.code_challenge, parameters.get("code_verifier")) {
            (Some(challenge), Some(verifier)) => {
                (43..=128).contains(&verifier.len()) && same(challenge, &digest(verifier).0)
            }
            (challenge, verifier) => challenge.is_none() && verifier.is_none(),
        };
        ErrorKind::InvalidGrant.unless(is_proved, "The `code_verifier` does not match the `code_challenge`.")
    }
}

impl Tenant {
    /// Stores a grant with its code. Until that is redeemed, the grant expires when the code does.
    pub(crate) async fn issue_code(
        &self,
        tx: &mut Tx,
        grant: &Grant,
        authorization: &Authorization,
    ) -> Result<AuthorizationResponse> {
        let Authorization { redirect_uri, redirect_uri_named, code_challenge, nonce, .. } = authorization.clone();
        let terms = serde_json::to_string(&Terms { redirect_uri, redirect_uri_named, code_challenge, nonce })
            .map_err(Error::internal)?;
        let code = random_token()?;
        tx.insert_grant(grant, Some(&StoredCode { digest: digest(&code), terms })).await?;
        Ok(authorization.response(self, &[("code", &code)]))
    }

    pub(super) async fn redeem_code(
        &self,
        client: &ClientRecord,
        parameters: &Parameters,
        visitor: &Visitor,
    ) -> Result<Tokens> {
        client.require_grant(GrantType::AuthorizationCode)?;
        let found = self.read().grant_by_code(&digest(parameters.require("code")?)).await?;
        let (grant, terms) = found
            .filter(|(grant, _)| grant.client == client.id && self.now() < grant.expires_at)
            .ok_or_else(invalid_code)?;
        let terms: Terms = serde_json::from_str(&terms).map_err(Error::internal)?;
        // First, so that whoever has merely seen a code can neither spend it nor revoke what it gave.
        terms.check(parameters)?;

        let narrowed = client.narrow(&grant, None, &parameters.all("resource"))?;
        let (mut tokens, session) = match &grant.holder {
            GrantHolder::Session(session) => {
                let session = self.session(session).await?.ok_or_else(invalid_code)?;
                (self.mint_again(client, &session, &narrowed, terms.nonce.as_deref()).await?, Some(session))
            }
            GrantHolder::Registration(_) => (self.pending_registration_tokens(&grant).await?, None),
        };
        let mut tx = self.write().await?;
        match &session {
            Some(session) => self.keep_alive(&mut tx, client, session, &grant).await?,
            None => _ = tx.extend_grant(&grant.id, self.now() + client.grant_lifetime()).await?,
        }
        if !tx.spend_code(&grant.id).await? {
            // §4.1.2: a code that is used twice revokes what it issued.
            tx.delete_grant(&grant.id).await?;
            let mut event = self.event("code.replayed", &visitor.device).with("client", &*client.id);
            event.user_id = session.map(|session| session.user_id.clone());
            tx.record(event);
            tx.commit().await?;
            return Err(invalid_code());
        }
        if client.may_use(GrantType::RefreshToken) {
            tokens.refresh_token = Some(self.store_refresh_token(&mut tx, client, &grant, random_token()?).await?);
        }
        tx.commit().await?;
        Ok(tokens)
    }
}
