//! Access tokens (RFC 9068) and ID tokens (OIDC Core §2).

use mortise_model::{
    Account, Client, ClientId, Event, Grant, GrantId, JsonObject, KeyAlgorithm, OrganizationMember, Origin, Profile,
    Scopes, Session, SessionId, Span, Timestamp, UserId, scope,
};
use serde::Serialize;
use serde_json::{Value, json};

use super::signature::{sign, sign_with_shared_key};
use super::{Claims, Tokens, claims, invalid_grant};
use crate::crypto::{encode, random_bytes, sha256};
use crate::jwt::TokenKind;
use crate::plugins::hooks::{self, HookContext, HookOrganization, HookPoint};
use crate::setup::{ClientRecord, Factors, Rights};
use crate::{Error, ErrorKind, Result, Tenant, directory, impersonation, sessions};

/// Only the ID token for an authorization code has a `nonce` (OIDC Core §3.1.3.7 and §12.2).
pub(crate) const NO_NONCE: Option<&str> = None;

/// The user for whom tokens are made, with the session and the grant that they are made under.
pub(crate) struct Holder<'a> {
    pub(crate) account: &'a Account,
    pub(crate) session: &'a Session,
    /// With the scopes and resources that these tokens are to have.
    pub(crate) grant: &'a Grant,
    pub(crate) nonce: Option<&'a str>,
}

impl<'a> Holder<'a> {
    fn impersonator(&self) -> Option<&'a UserId> {
        self.session.impersonator.as_ref().map(|impersonator| &impersonator.user_id)
    }
}

/// What one access token is to say.
struct AccessToken<'a> {
    client: &'a ClientRecord,
    /// None for a client's own token.
    holder: Option<&'a Holder<'a>>,
    subject: &'a str,
    scopes: &'a Scopes,
    resources: &'a [String],
    expires_at: Timestamp,
    extra_claims: &'a Claims<'a>,
}

#[derive(Serialize)]
struct AccessClaims<'a> {
    iss: &'a str,
    sub: &'a str,
    aud: Value,
    iat: i64,
    exp: i64,
    jti: String,
    client_id: &'a ClientId,
    scope: String,
    #[serde(flatten)]
    sign_in: Option<SignInClaims<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    grant_id: Option<&'a GrantId>,
    #[serde(flatten)]
    extra: &'a Claims<'a>,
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

/// Makes a user's tokens, apart from the refresh token. No transaction may be open, since hooks run here.
pub(crate) async fn mint(tenant: &Tenant, client: &ClientRecord, holder: &Holder<'_>) -> Result<Tokens> {
    let Holder { account, grant, .. } = holder;
    if let Some(impersonator) = &holder.session.impersonator {
        Box::pin(impersonation::check(tenant, &holder.session.id, impersonator, account)).await?;
    }
    let rights = tenant.setup.rights_through(account, &holder.session.instance);
    let member = member_of(tenant, holder).await?;
    let now = tenant.now();

    let hook_claims =
        hooks::run(tenant, HookPoint::Token, || hook_context(tenant, client, holder, &rights, member.as_ref()))
            .await?
            .claims;
    let extra_claims = user_claims(client, holder, &rights, &hook_claims).with_organization(
        tenant.settings(),
        client,
        member.as_ref(),
    );

    let access = AccessToken::for_user(tenant, client, holder, &extra_claims, now);
    let expires_in = now.until(access.expires_at);
    let mut tokens = Tokens::access_only(access.sign(tenant).await?, expires_in, grant.scopes.clone());
    tokens.user = Some(account.user.clone());
    tokens.instance = Some(holder.session.instance.clone());

    if grant.scopes.has(scope::OPENID) {
        let about_user = id_token_user_claims(client, holder, &rights, &hook_claims).with_organization(
            tenant.settings(),
            client,
            member.as_ref(),
        );
        tokens.id_token = Some(id_token(tenant, client, holder, &tokens.access_token, &about_user)?);
    }
    if client.id == Client::APP && shares_access_cookie(tenant) {
        let scopes = grant.scopes.filter(|scope| !scope::OWN_ROUTES.contains(&scope));
        tokens.shareable_token = Some(AccessToken { scopes: &scopes, ..access }.sign(tenant).await?);
    }
    if client.id == Client::APP && overflows_access_cookie(tenant, &tokens) {
        let is_shared = shares_access_cookie(tenant);
        let scopes = grant.scopes.filter(|scope| !is_shared || !scope::OWN_ROUTES.contains(&scope));
        let no_claims = Claims::default().with_actor(holder.impersonator());
        let small = AccessToken { scopes: &scopes, extra_claims: &no_claims, ..access };
        tokens.shareable_token = Some(small.sign(tenant).await?);
    }
    Ok(tokens)
}

/// What [`mint`] would sign: the claims of the access token, and those of the ID token but for its `at_hash`.
pub(super) async fn unsigned_claims(
    tenant: &Tenant,
    client: &ClientRecord,
    holder: &Holder<'_>,
) -> Result<(Value, Value)> {
    let rights = tenant.setup.rights_through(holder.account, &holder.session.instance);
    let member = member_of(tenant, holder).await?;
    let hook_claims =
        hooks::run(tenant, HookPoint::Token, || hook_context(tenant, client, holder, &rights, member.as_ref()))
            .await?
            .claims;
    let extra_claims = user_claims(client, holder, &rights, &hook_claims).with_organization(
        tenant.settings(),
        client,
        member.as_ref(),
    );

    let access = AccessToken::for_user(tenant, client, holder, &extra_claims, tenant.now());
    let access_claims = access.claims(tenant)?;
    let about_user = id_token_user_claims(client, holder, &rights, &hook_claims).with_organization(
        tenant.settings(),
        client,
        member.as_ref(),
    );
    Ok((json!(access_claims), id_claims(tenant, client, holder, &about_user)))
}

/// The membership that the grant is for, if it is for one. Fails if that has ended.
async fn member_of(tenant: &Tenant, holder: &Holder<'_>) -> Result<Option<OrganizationMember>> {
    let Some(organization) = &holder.grant.organization else { return Ok(None) };
    Box::pin(directory::organizations::admit(tenant, organization, holder.session)).await.map(Some)
}

/// What the access token says about the user.
fn user_claims<'a>(
    client: &'a Client,
    holder: &Holder<'a>,
    rights: &'a Rights,
    of_hooks: &'a JsonObject,
) -> Claims<'a> {
    let of_scopes = claims::by_scope(client, &holder.grant.scopes, Some(&holder.account.user), rights);
    claims::with_hooks(client, of_scopes, of_hooks).with_actor(holder.impersonator())
}

/// What the ID token says about the user. OIDC Core §5.4 lets it leave the claims of scopes to userinfo.
fn id_token_user_claims<'a>(
    client: &'a Client,
    holder: &Holder<'a>,
    rights: &'a Rights,
    of_hooks: &'a JsonObject,
) -> Claims<'a> {
    let user = &holder.account.user;
    let no_scopes = Scopes::default();
    let scopes = if client.minimal_id_token { &no_scopes } else { &holder.grant.scopes };

    let of_scopes = claims::by_scope(client, scopes, Some(user), rights);
    let by_name = claims::by_name(client, &holder.grant.claims.id_token, user, rights);
    claims::with_hooks(client, of_scopes.updated(by_name), of_hooks).with_actor(holder.impersonator())
}

fn hook_context<'a>(
    tenant: &Tenant,
    client: &'a Client,
    holder: &Holder<'a>,
    rights: &Rights,
    member: Option<&OrganizationMember>,
) -> HookContext<'a> {
    HookContext {
        organization: member.map(HookOrganization::of_member).unwrap_or_default(),
        instance: Some(&holder.session.instance),
        scopes: Some(&holder.grant.scopes),
        ..hook_context_of_user(tenant, client, holder.account, rights)
    }
}

pub(super) fn hook_context_of_user<'a>(
    tenant: &Tenant,
    client: &'a Client,
    account: &'a Account,
    rights: &Rights,
) -> HookContext<'a> {
    let user = &account.user;
    // Nobody can tell which attributes a hook trusts, so it gets none that users write.
    let mut attributes = user.attributes.clone();
    attributes.retain(|name, _| !tenant.settings().is_written_by_users(name));
    HookContext {
        user: Some(&user.id),
        profile: Some(Profile {
            groups: rights.groups.iter().cloned().collect(),
            attributes,
            ..directory::profile_of(user)
        }),
        roles: rights.roles.iter().cloned().collect(),
        groups: rights.groups.iter().cloned().collect(),
        client: Some(&client.id),
        ..HookContext::default()
    }
}

/// A browser drops such a cookie without a word (RFC 6265bis §5.6).
fn overflows_access_cookie(tenant: &Tenant, tokens: &Tokens) -> bool {
    const MAX_COOKIE_BYTES: usize = 4096;

    let Some(cookie) = &tenant.settings().app.access_cookie else { return false };
    let name = cookie.name.clone().unwrap_or_else(|| format!("mortise_{}_access", tenant.id()));
    let token = tokens.shareable_token.as_ref().unwrap_or(&tokens.access_token);
    name.len() + token.len() > MAX_COOKIE_BYTES
}

fn shares_access_cookie(tenant: &Tenant) -> bool {
    tenant.settings().app.access_cookie.as_ref().is_some_and(|cookie| cookie.domain.is_some())
}

/// Makes tokens under an existing grant, if its user may still have them.
pub(crate) async fn mint_again(
    tenant: &Tenant,
    client: &ClientRecord,
    session: &Session,
    grant: &Grant,
    nonce: Option<&str>,
) -> Result<Tokens> {
    // A sign-in that was under way when the client lost `offline` can have stored its grant afterwards.
    if session.offline_client.is_some() && !client.allows_offline_access() {
        return Err(invalid_grant());
    }
    let account = directory::find_account(tenant, &session.user_id).await?.ok_or_else(invalid_grant)?;
    let factors = Factors::of_session(session, tenant.settings(), tenant.now());
    if let Err(error) = tenant.setup.rights_in_session(&account, &session.instance, factors, Some(client), tenant.now())
    {
        return Err(error.recast(ErrorKind::InvalidGrant));
    }

    client.admits_instance(&session.instance).map_err(|error| error.recast(ErrorKind::InvalidGrant))?;
    if session.impersonator.is_none()
        && let Err(error) = tenant.setup.admits_sign_in(&account, &session.instance)
    {
        return Err(error.recast(ErrorKind::InvalidGrant));
    }

    let holder = Holder { account: &account, session, grant, nonce };
    mint(tenant, client, &holder).await.map_err(|error| error.recast(ErrorKind::InvalidGrant))
}

/// A client's token for itself (RFC 6749 §4.4). It reads no database.
pub(crate) async fn mint_for_client(
    tenant: &Tenant,
    client: &ClientRecord,
    scopes: Scopes,
    resources: &[String],
) -> Result<Tokens> {
    let rights = tenant.setup.rights_of_roles(&client.roles);
    let context = || HookContext {
        roles: rights.roles.iter().cloned().collect(),
        client: Some(&client.id),
        scopes: Some(&scopes),
        ..HookContext::default()
    };
    let hook_claims = hooks::run(tenant, HookPoint::Token, context).await?.claims;
    let extra_claims = Claims::of_json(&hook_claims).updated(claims::by_scope(client, &scopes, None, &rights));

    let access = AccessToken {
        client,
        holder: None,
        subject: client.id.as_str(),
        scopes: &scopes,
        resources,
        expires_at: tenant.now() + client.access_token_ttl,
        extra_claims: &extra_claims,
    };
    let access_token = access.sign(tenant).await?;
    Ok(Tokens::access_only(access_token, client.access_token_ttl, scopes))
}

/// A client's token in the name of the user whom it acts as. It has no session, and carries nobody's roles.
pub(crate) async fn mint_acting_as(
    tenant: &Tenant,
    client: &ClientRecord,
    account: &Account,
    scopes: Scopes,
    audiences: &[String],
) -> Result<Tokens> {
    let rights = tenant.setup.rights_of(account);
    let context = || HookContext { scopes: Some(&scopes), ..hook_context_of_user(tenant, client, account, &rights) };
    let hook_claims = hooks::run(tenant, HookPoint::Token, context).await?.claims;
    let extra_claims = Claims::of_json(&hook_claims);

    let access = AccessToken {
        client,
        holder: None,
        subject: account.user.id.as_str(),
        scopes: &scopes,
        resources: audiences,
        expires_at: tenant.now() + client.access_token_ttl,
        extra_claims: &extra_claims,
    };
    let access_token = access.sign(tenant).await?;
    Ok(Tokens::access_only(access_token, client.access_token_ttl, scopes))
}

/// A token for the management and issue routes. Only the command line asks for one, and it already has the database
/// and the master key.
pub async fn admin_token(tenant: &Tenant, lifetime: Span) -> Result<String> {
    let access = AccessToken {
        client: &ClientRecord::declared(Client { id: ClientId::cli(), ..Client::default() }),
        holder: None,
        subject: Client::CLI,
        scopes: &Scopes::from_iter([scope::ADMIN, scope::ISSUES]),
        resources: &[],
        expires_at: tenant.now() + lifetime,
        extra_claims: &Claims::default(),
    };
    tenant.record(Event::AdminTokenIssued.by(Origin::server())).await?;
    access.sign(tenant).await
}

impl<'a> AccessToken<'a> {
    fn for_user(
        tenant: &Tenant,
        client: &'a ClientRecord,
        holder: &'a Holder<'a>,
        extra_claims: &'a Claims<'a>,
        now: Timestamp,
    ) -> Self {
        let session_end = sessions::idle_expiry_for(tenant, client, holder.session);
        Self {
            client,
            holder: Some(holder),
            subject: holder.account.user.id.as_str(),
            scopes: &holder.grant.scopes,
            resources: &holder.grant.resources,
            expires_at: (now + client.access_token_ttl).min(session_end),
            extra_claims,
        }
    }

    fn claims(&self, tenant: &'a Tenant) -> Result<AccessClaims<'a>> {
        let client = self.client;
        Ok(AccessClaims {
            iss: tenant.issuer(),
            sub: self.subject,
            aud: self.audience(tenant),
            iat: tenant.now().as_secs(),
            exp: self.expires_at.as_secs(),
            jti: encode(random_bytes::<16>()?),
            client_id: &client.id,
            scope: self.scopes.to_string(),
            sign_in: self.holder.map(SignInClaims::from),
            grant_id: self.holder.map(|holder| &holder.grant.id),
            extra: self.extra_claims,
        })
    }

    async fn sign(&self, tenant: &Tenant) -> Result<String> {
        let client = self.client;
        let claims = self.claims(tenant)?;
        let typ = TokenKind::in_header_of(client.access_token_typ);
        match (client.access_token_alg.key(), &client.shared_key) {
            (Some(algorithm), _) => sign(tenant, typ, algorithm, &claims),
            (None, Some(key)) => Box::pin(sign_with_shared_key(tenant, typ, key, &claims, self.expires_at)).await,
            (None, None) => Err(Error::internal("the client has no key for HS256")),
        }
    }

    fn audience(&self, tenant: &Tenant) -> Value {
        let mut audiences = Vec::new();
        let mut add = |audience| {
            if !audiences.contains(&audience) {
                audiences.push(audience);
            }
        };

        let named = if self.resources.is_empty() { &self.client.audience } else { self.resources };
        if named.is_empty() {
            add(self.client.id.as_str());
        }
        for audience in named {
            add(audience.as_str());
        }
        if self.scopes.opens_own_routes() {
            add(tenant.issuer());
        }
        if self.holder.is_some_and(|holder| holder.grant.scopes_as_audience) {
            for scope in [scope::BACKEND, scope::LOGIN] {
                if self.scopes.has(scope) {
                    add(scope);
                }
            }
        }

        // RFC 7519 §4.1.3 lets a single audience be a string, and some verifiers accept nothing else.
        match audiences.as_slice() {
            [one] => json!(one),
            several => json!(several),
        }
    }
}

fn id_token(
    tenant: &Tenant,
    client: &Client,
    holder: &Holder<'_>,
    access_token: &str,
    extra_claims: &Claims<'_>,
) -> Result<String> {
    let mut claims = id_claims(tenant, client, holder, extra_claims);
    // OIDC Core §3.1.3.6. It is optional in the code flow, and no specification names a hash for EdDSA.
    if client.id_token_alg != KeyAlgorithm::EdDSA {
        claims["at_hash"] = json!(encode(&sha256(access_token.as_bytes()).as_ref()[..16]));
    }
    sign(tenant, TokenKind::Id, client.id_token_alg, &claims)
}

fn id_claims(tenant: &Tenant, client: &Client, holder: &Holder<'_>, extra_claims: &Claims<'_>) -> Value {
    let now = tenant.now();
    let mut claims = json!(SignInClaims::from(holder));
    for (name, value) in extra_claims.iter() {
        claims[name] = json!(value);
    }

    claims["iss"] = json!(tenant.issuer());
    claims["sub"] = json!(holder.account.user.id);
    claims["sid"] = json!(holder.session.sid());
    claims["aud"] = json!(client.id);
    claims["iat"] = json!(now.as_secs());
    claims["exp"] = json!((now + client.id_token_ttl).as_secs());
    if holder.session.impersonator.is_some() {
        claims["exp"] = json!((now + client.id_token_ttl).min(holder.session.expires_at).as_secs());
    }
    if holder.grant.claims.one_factor_acr {
        claims["acr"] = json!(Session::ONE_FACTOR);
    }
    if let Some(nonce) = holder.nonce {
        claims["nonce"] = json!(nonce);
    }
    claims
}
