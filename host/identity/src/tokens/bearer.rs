//! Whether an access token still counts. Warm, this reads no database.

use std::sync::Arc;

use mortise_model::{Client, GrantHolder, Role, Scopes, Session, scope};
use serde_json::{Value, json};

use super::{Claim, Claims, TokenKind, Verified, claims, invalid_token};
use crate::accounts::Account;
use crate::setup::Rights;
use crate::{Caller, ErrorKind, Result, Tenant, Visitor, text};

/// A live access token, with its holder as they are now.
pub struct Bearer {
    pub(crate) token: Arc<Verified>,
    /// None for a client's own token.
    pub person: Option<(Arc<Account>, Arc<Session>)>,
    pub rights: Rights,
    /// Those of the token that its client still lists.
    pub scopes: Scopes,
}

impl Bearer {
    pub fn subject(&self) -> &str {
        &self.token.subject
    }

    pub fn client(&self) -> &str {
        &self.token.client
    }

    pub fn is_for(&self, audience: &str) -> bool {
        self.token.audience.iter().any(|named| named == audience)
    }

    pub fn require_scope(&self, scope: &str) -> Result<()> {
        if self.scopes.has(scope) {
            return Ok(());
        }
        Err(ErrorKind::InsufficientScope.because(text!("This needs a token with the scope {scope}.", scope = scope)))
    }
}

impl Tenant {
    pub async fn bearer(&self, token: &str) -> Result<Bearer> {
        let token = self.verify(token, TokenKind::Access).await?;
        if !self.core.caches.is_unrevoked(&token, self.is_unrevoked(&token)).await? {
            return Err(invalid_token());
        }
        if token.client == Client::CLI {
            let rights = self.setup.rights_of_roles([&Role::ADMIN.to_owned()]);
            return Ok(Bearer { scopes: token.scopes.clone(), token, person: None, rights });
        }
        let client = self.setup.client(&token.client).ok_or_else(invalid_token)?;
        let scopes = token.scopes.filter(|scope| client.scopes.has(scope));
        let Some(session) = &token.session else {
            return Ok(Bearer { token, person: None, rights: self.setup.rights_of_roles(&client.roles), scopes });
        };
        let session = self.session(session).await?.ok_or_else(invalid_token)?;
        let account = self.account(&session.user_id).await?.ok_or_else(invalid_token)?;
        let rights = self.setup.rights_in_session(&account, &session, Some(client)).map_err(|_| invalid_token())?;
        Ok(Bearer { token, person: Some((account, session)), rights, scopes })
    }

    async fn is_unrevoked(&self, token: &Verified) -> Result<bool> {
        let mut reader = self.read();
        let holder = match &token.grant {
            Some(grant) => reader.grant(grant).await?.map(|grant| grant.holder),
            None => None,
        };
        Ok(holder == token.session.clone().map(GrantHolder::Session) && !reader.is_token_revoked(&token.id).await?)
    }

    /// Admits a token to those of Mortise's own routes that `scope` opens.
    pub async fn caller(&self, token: &str, scope: &str, visitor: Visitor) -> Result<Caller> {
        let bearer = self.bearer(token).await?;
        bearer.require_scope(scope)?;
        if !bearer.is_for(self.issuer()) {
            return Err(invalid_token());
        }
        let Bearer { token, mut person, rights, .. } = bearer;
        // A later sign-in in the same browser does not make an older token recent.
        if let (Some((_, session)), Some(signed_in)) = (&mut person, token.authenticated_at)
            && signed_in.as_secs() < session.authenticated_at.as_secs()
        {
            Arc::make_mut(session).authenticated_at = signed_in;
        }
        let (subject, client) = (token.subject.clone(), Some(token.client.clone()));
        let caller = Caller { subject, client, person, rights, visitor };
        if scope == scope::ADMIN && caller.person.is_some() {
            self.require_full_sign_in(&caller).await?;
        }
        Ok(caller)
    }

    /// What a token's scopes say about its holder, as things are now.
    pub fn current_claims<'a>(&'a self, bearer: &'a Bearer) -> Claims<'a> {
        let user = bearer.person.as_ref().map(|(account, _)| &account.user);
        let client = self.setup.client(bearer.client());
        client.map(|client| claims::by_scope(client, &bearer.scopes, user, &bearer.rights)).unwrap_or_default()
    }

    /// OIDC Core §5.3.
    pub async fn userinfo(&self, token: &str) -> Result<Value> {
        let bearer = self.bearer(token).await?;
        bearer.require_scope(scope::OPENID)?;
        let mut claims = self.current_claims(&bearer);
        claims.insert("sub".into(), Claim::Text(bearer.subject()));
        Ok(json!(claims))
    }
}
