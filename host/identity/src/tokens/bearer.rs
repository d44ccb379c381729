//! Whether an access token still counts. Warm, this reads no database.

use std::sync::Arc;

use mortise_model::{Client, GrantHolder, Role, Scopes, Session, SessionId, scope};
use serde_json::{Value, json};

use super::{Claim, Claims, TokenKind, Verified, claims, invalid_token};
use crate::accounts::Account;
use crate::setup::Rights;
use crate::{Caller, ErrorKind, Result, Tenant, Visitor, text};

/// What the database says about an access token.
#[derive(Clone)]
pub(super) enum Standing {
    Revoked,
    OfClient,
    OfUser { account: Arc<Account>, has_second_factor: bool },
}

/// A live access token, with its holder as they are now.
pub struct Bearer {
    pub(crate) token: Arc<Verified>,
    /// None for a client's own token.
    pub account: Option<Arc<Account>>,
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
        let ids = [Some(token.id.as_str()), token.grant.as_deref(), token.session.as_deref(), Some(&token.subject)];
        let client = self.setup.client(&token.client);
        let (account, rights) = match self.core.caches.recall(&token.standing, &ids, self.standing(&token)).await? {
            Standing::Revoked => return Err(invalid_token()),
            Standing::OfClient if token.client == Client::CLI => {
                let rights = self.setup.rights_of_roles([&Role::ADMIN.to_owned()]);
                return Ok(Bearer { scopes: token.scopes.clone(), token, account: None, rights });
            }
            Standing::OfClient => (None, self.setup.rights_of_roles(client.iter().flat_map(|client| &client.roles))),
            Standing::OfUser { account, has_second_factor } => {
                let rights =
                    self.setup.rights_in_session(&account, has_second_factor, client.map(|client| &client.value));
                (Some(account), rights.map_err(|_| invalid_token())?)
            }
        };
        let client = client.ok_or_else(invalid_token)?;
        Ok(Bearer { scopes: token.scopes.filter(|scope| client.scopes.has(scope)), token, account, rights })
    }

    async fn standing(&self, token: &Verified) -> Result<Standing> {
        let mut reader = self.read();
        let holder = match &token.grant {
            Some(grant) => reader.grant(grant).await?.map(|grant| grant.holder),
            None => None,
        };
        if holder != token.session.clone().map(GrantHolder::Session) || reader.is_token_revoked(&token.id).await? {
            return Ok(Standing::Revoked);
        }
        let Some(session) = &token.session else { return Ok(Standing::OfClient) };
        let session = reader.session(session).await?.filter(|session| *session.user_id == token.subject);
        let Some(Session { user_id, second_factor: has_second_factor, .. }) = session else {
            return Ok(Standing::Revoked);
        };
        Ok(self
            .account(&user_id)
            .await?
            .map_or(Standing::Revoked, |account| Standing::OfUser { account, has_second_factor }))
    }

    /// Admits a token to those of Mortise's own routes that `scope` opens.
    pub async fn caller(&self, token: &str, scope: &str, visitor: Visitor) -> Result<Caller> {
        let bearer = self.bearer(token).await?;
        bearer.require_scope(scope)?;
        if !bearer.is_for(self.issuer()) {
            return Err(invalid_token());
        }
        let Bearer { token, account, rights, .. } = bearer;
        let person = match account.zip(token.session.as_ref()) {
            Some((account, session)) => Some((account, self.session_as_of(&token, session).await?)),
            None => None,
        };
        let (subject, client) = (token.subject.clone(), Some(token.client.clone()));
        let caller = Caller { subject, client, person, rights, visitor };
        if scope == scope::ADMIN && caller.person.is_some() {
            self.require_full_sign_in(&caller).await?;
        }
        Ok(caller)
    }

    /// A later sign-in in the same browser does not make an older token recent.
    async fn session_as_of(&self, token: &Verified, id: &SessionId) -> Result<Arc<Session>> {
        let mut session = self.session(id).await?.ok_or_else(invalid_token)?;
        if let Some(signed_in) = token.authenticated_at.filter(|at| at.as_secs() < session.authenticated_at.as_secs()) {
            Arc::make_mut(&mut session).authenticated_at = signed_in;
        }
        Ok(session)
    }

    /// What a token's scopes say about its holder, as things are now.
    pub fn current_claims<'a>(&'a self, bearer: &'a Bearer) -> Claims<'a> {
        let user = bearer.account.as_ref().map(|account| &account.user);
        let client = self.setup.client(bearer.client());
        client.map(|client| claims::by_scope(client, &bearer.scopes, user, &bearer.rights)).unwrap_or_default()
    }

    /// OIDC Core §5.3.
    pub async fn userinfo(&self, token: &str) -> Result<Value> {
        let bearer = self.bearer(token).await?;
        bearer.require_scope(scope::OPENID)?;
        let mut claims = self.current_claims(&bearer);
        claims.set("sub", Claim::Text(bearer.subject()));
        Ok(json!(claims))
    }
}
