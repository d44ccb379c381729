//! Access tokens (RFC 9068) and ID tokens (OIDC Core §2).

use mortise_model::{
    Client, Grant, GrantId, KeyAlgorithm, NewEvent, Profile, Scopes, Session, SessionId, Span, Timestamp, scope,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Claims, TokenKind, Tokens, claims};
use crate::accounts::Account;
use crate::crypto::{encode, random_bytes, sha256};
use crate::hooks::{Occasion, Point};
use crate::services::profile_of;
use crate::setup::ClientRecord;
use crate::{Error, Result, Tenant};

/// The person for whom tokens are made, and what they are made of.
pub(crate) struct Holder<'a> {
    pub(crate) account: &'a Account,
    pub(crate) session: &'a Session,
    /// With the scopes and resources that these tokens are to have.
    pub(crate) grant: &'a Grant,
    pub(crate) nonce: Option<&'a str>,
}

#[derive(Serialize)]
struct AccessClaims<'a> {
    iss: &'a str,
    sub: &'a str,
    aud: Value,
    iat: i64,
    exp: i64,
    jti: String,
    client_id: &'a str,
    scope: String,
    #[serde(flatten)]
    sign_in: Option<SignInClaims<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    grant_id: Option<&'a GrantId>,
    #[serde(flatten)]
    more: &'a Claims<'a>,
}

#[derive(Serialize)]
struct SignInClaims<'a> {
    sid: &'a SessionId,
    auth_time: i64,
    acr: &'a str,
    amr: &'a [String],
}

impl<'a> From<&Holder<'a>> for SignInClaims<'a> {
    fn from(&Holder { session, grant, .. }: &Holder<'a>) -> Self {
        Self { sid: &session.id, auth_time: grant.authenticated_at.as_secs(), acr: session.acr(), amr: &session.amr }
    }
}

/// What one access token says, apart from who it is for.
struct Access<'a> {
    scopes: &'a Scopes,
    resources: &'a [String],
    expires_at: Timestamp,
    more: &'a Claims<'a>,
}

impl Tenant {
    /// Makes a user's tokens, apart from the refresh token. No transaction may be open, since hooks run here.
    pub(crate) async fn mint(&self, client: &ClientRecord, holder: &Holder<'_>) -> Result<Tokens> {
        let Holder { account, session, grant, .. } = holder;
        let (user, rights, now) = (&account.user, self.setup.rights_of(account), self.now());
        let effects = self.run_hooks(Point::Token, || Occasion {
            user: Some(&user.id),
            profile: Some(Profile {
                groups: rights.groups.iter().cloned().collect(),
                attributes: user.attributes.clone(),
                ..profile_of(user)
            }),
            roles: rights.roles.iter().cloned().collect(),
            instance: Some(&session.instance),
            client: Some(&client.id),
            scopes: Some(&grant.scopes),
        });
        let of_hooks = effects.await?.claims;
        let more = Claims::of_json(&of_hooks).updated(claims::by_scope(client, &grant.scopes, Some(user), &rights));

        let expires_at = (now + client.access_token_ttl).min(self.idle_expiry(session.expires_at));
        let access = Access { scopes: &grant.scopes, resources: &grant.resources, expires_at, more: &more };
        let access_token = self.access_token(client, Some(holder), &access).await?;
        let id_token = grant.scopes.has(scope::OPENID).then(|| self.id_token(client, holder, &access_token, &more));

        let is_shared = self.settings().app.access_cookie.as_ref().is_some_and(|cookie| cookie.domain.is_some());
        let mut shareable_token = None;
        if is_shared && client.id == Client::APP {
            let scopes = grant.scopes.filter(|scope| !scope::OWN_ROUTES.contains(&scope));
            shareable_token =
                Some(self.access_token(client, Some(holder), &Access { scopes: &scopes, ..access }).await?);
        }
        Ok(Tokens {
            access_token,
            expires_in: now.until(expires_at),
            scopes: grant.scopes.clone(),
            refresh_token: None,
            id_token: id_token.transpose()?,
            shareable_token,
            user: Some(user.clone()),
        })
    }

    /// A client's token for itself (RFC 6749 §4.4). It touches no database.
    pub(crate) async fn mint_for_client(
        &self,
        client: &ClientRecord,
        scopes: Scopes,
        resources: &[String],
    ) -> Result<Tokens> {
        let rights = self.setup.rights_of_roles(&client.roles);
        let occasion = || Occasion {
            roles: client.roles.clone(),
            client: Some(&client.id),
            scopes: Some(&scopes),
            ..Occasion::default()
        };
        let of_hooks = self.run_hooks(Point::Token, occasion).await?.claims;
        let more = Claims::of_json(&of_hooks).updated(claims::by_scope(client, &scopes, None, &rights));
        let access =
            Access { scopes: &scopes, resources, expires_at: self.now() + client.access_token_ttl, more: &more };
        Ok(Tokens::access_only(self.access_token(client, None, &access).await?, client.access_token_ttl, scopes))
    }

    /// A token for the management and issue routes, for whoever has the database and the master key anyway.
    pub async fn admin_token(&self, lifetime: Span) -> Result<String> {
        let client = Client { id: Client::CLI.to_owned(), ..Client::default() };
        let scopes = [scope::ADMIN, scope::ISSUES].into_iter().collect();
        let access =
            Access { scopes: &scopes, resources: &[], expires_at: self.now() + lifetime, more: &Claims::default() };
        self.record(NewEvent::new("admin_token.issued", self.now())).await?;
        self.access_token(&ClientRecord::declared(client), None, &access).await
    }

    async fn access_token(
        &self,
        client: &ClientRecord,
        holder: Option<&Holder<'_>>,
        access: &Access<'_>,
    ) -> Result<String> {
        let claims = AccessClaims {
            iss: self.issuer(),
            sub: holder.map_or(&client.id, |holder| &holder.account.user.id),
            aud: self.audience(client, access, holder.is_some_and(|holder| holder.grant.scopes_as_audience)),
            iat: self.now().as_secs(),
            exp: access.expires_at.as_secs(),
            jti: encode(random_bytes::<16>()?),
            client_id: &client.id,
            scope: access.scopes.to_string(),
            sign_in: holder.map(SignInClaims::from),
            grant_id: holder.map(|holder| &holder.grant.id),
            more: access.more,
        };
        match (client.access_token_alg.key(), &client.shared_key) {
            (Some(algorithm), _) => self.sign(TokenKind::Access, algorithm, &claims),
            (None, Some(key)) => Box::pin(self.sign_with_shared_key(key, &claims, access.expires_at)).await,
            (None, None) => Err(Error::internal("the client has no key for HS256")),
        }
    }

    /// RFC 7519 §4.1.3: a single audience is a string, which is what the least careful verifier expects.
    fn audience(&self, client: &Client, access: &Access<'_>, scopes_as_audience: bool) -> Value {
        let named = [access.resources, &client.audience].into_iter().find(|named| !named.is_empty());
        let named = named.unwrap_or(std::slice::from_ref(&client.id)).iter().map(String::as_str);
        let own = access.scopes.opens_own_routes().then_some(self.issuer());
        let scopes =
            [scope::BACKEND, scope::LOGIN].into_iter().filter(|scope| scopes_as_audience && access.scopes.has(scope));
        let all: Scopes = named.chain(own).chain(scopes).collect();
        match all.iter().collect::<Vec<_>>().as_slice() {
            [one] => json!(one),
            several => json!(several),
        }
    }

    fn id_token(&self, client: &Client, holder: &Holder<'_>, access_token: &str, more: &Claims<'_>) -> Result<String> {
        let now = self.now();
        let mut claims = json!(SignInClaims::from(holder));
        for (name, value) in more.iter() {
            claims[name] = json!(value);
        }
        claims["iss"] = json!(self.issuer());
        claims["sub"] = json!(holder.account.user.id);
        claims["aud"] = json!(client.id);
        claims["iat"] = json!(now.as_secs());
        claims["exp"] = json!((now + client.id_token_ttl).as_secs());
        if let Some(nonce) = holder.nonce {
            claims["nonce"] = json!(nonce);
        }
        // OIDC Core §3.1.3.6. It is optional in the code flow, and no specification names a hash for EdDSA.
        if client.id_token_alg != KeyAlgorithm::EdDSA {
            claims["at_hash"] = json!(encode(&sha256(access_token.as_bytes()).as_ref()[..16]));
        }
        self.sign(TokenKind::Id, client.id_token_alg, &claims)
    }
}

impl Tokens {
    pub(crate) fn access_only(access_token: String, expires_in: Span, scopes: Scopes) -> Self {
        Self {
            access_token,
            expires_in,
            scopes,
            refresh_token: None,
            id_token: None,
            shareable_token: None,
            user: None,
        }
    }
}
