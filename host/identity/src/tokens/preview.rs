//! What a user's tokens from a client would say. Nothing is signed or stored, but hooks run as in a sign-in.

use mortise_model::{
    Account, Device, Grant, GrantHolder, GrantId, GrantType, InstanceId, RequestedClaims, RoleId, Scopes, Session,
    SessionId, scope,
};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::bearer::userinfo_of;
use super::claims;
use super::mint::{Holder, NO_NONCE, unsigned_claims};
use crate::clients::allowed_scopes;
use crate::identities::{Entrance, SecondFactor, WayIn, WaysIn};
use crate::plugins::hooks::{self, HookContext, HookPoint};
use crate::setup::{ClientRecord, Rights};
use crate::{ErrorKind, Result, Tenant};

/// The claims that only a real sign-in has.
const OF_ONE_SIGN_IN: [&str; 4] = ["jti", "sid", "grant_id", "amr"];

/// What the client would ask for.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PreviewRequest {
    /// Separated by spaces. By default all that the client lists.
    pub scope: Option<String>,
    /// The resources (RFC 8707) that replace the client's audience.
    pub resources: Vec<String>,
    /// Where the user signs in. By default with their oldest identity that lets them in.
    #[schema(value_type = Option<String>)]
    pub instance: Option<InstanceId>,
}

/// The claims that a client would get, or else a refusal.
#[derive(Default, Serialize, ToSchema)]
pub struct TokenPreview {
    pub refusal: Option<PreviewRefusal>,
    /// Where the user would sign in.
    #[schema(value_type = Option<String>)]
    pub instance: Option<InstanceId>,
    #[schema(value_type = Option<Object>)]
    pub access_token: Option<Value>,
    /// Only with the scope `openid`.
    #[schema(value_type = Option<Object>)]
    pub id_token: Option<Value>,
    /// Only with the scope `openid`.
    #[schema(value_type = Option<Object>)]
    pub userinfo: Option<Value>,
}

/// Why the client would get no tokens.
#[derive(Serialize, ToSchema)]
pub struct PreviewRefusal {
    /// As in problem details.
    pub code: String,
    pub detail: String,
}

/// Fails only if the answer cannot be known just now, as when a hook is down.
pub async fn preview(
    tenant: &Tenant,
    client: &ClientRecord,
    account: &Account,
    request: &PreviewRequest,
) -> Result<TokenPreview> {
    match Box::pin(claims_unless_refused(tenant, client, account, request)).await {
        Err(error) if !error.is_transient() => {
            let refusal = PreviewRefusal { code: error.kind.to_string(), detail: error.to_string() };
            Ok(TokenPreview { refusal: Some(refusal), ..TokenPreview::default() })
        }
        outcome => outcome,
    }
}

async fn claims_unless_refused(
    tenant: &Tenant,
    client: &ClientRecord,
    account: &Account,
    request: &PreviewRequest,
) -> Result<TokenPreview> {
    let scopes = granted_scopes(client, request)?;
    let (account, way_in) = admit(tenant, client, account, &scopes, request.instance.as_ref()).await?;

    let session = imagined_session(tenant, &way_in);
    let grant = Grant {
        id: GrantId::default(),
        holder: GrantHolder::Session(session.id.clone()),
        client: client.id.clone(),
        scopes,
        claims: RequestedClaims::default(),
        resources: request.resources.clone(),
        scopes_as_audience: false,
        organization: None,
        authenticated_at: session.authenticated_at,
        expires_at: session.expires_at,
    };
    let holder = Holder { account: &account, session: &session, grant: &grant, nonce: NO_NONCE };
    let (access_token, id_token) = unsigned_claims(tenant, client, &holder).await?;

    let mut preview = TokenPreview {
        instance: Some(session.instance.clone()),
        access_token: Some(without_sign_in(access_token)),
        ..TokenPreview::default()
    };
    if grant.scopes.has(scope::OPENID) {
        let rights = tenant.setup.rights_through(&account, &session.instance);
        let by_scope = claims::by_scope(client, &grant.scopes, Some(&account.user), &rights).with_organization(
            tenant.settings(),
            client,
            None,
        );
        preview.userinfo = Some(userinfo_of(account.user.id.as_str(), by_scope));
        preview.id_token = Some(without_sign_in(id_token));
    }
    Ok(preview)
}

fn granted_scopes(client: &ClientRecord, request: &PreviewRequest) -> Result<Scopes> {
    if !client.enabled {
        return Err(ErrorKind::InvalidClient.because("The client is disabled."));
    }
    if client.grants.iter().all(|grant| *grant == GrantType::ClientCredentials) {
        return Err(ErrorKind::UnauthorizedClient.because("The client lists no grant that is for a user."));
    }

    let scopes = match &request.scope {
        Some(list) => allowed_scopes(&Scopes::parse(list), &client.grantable_scopes())?,
        None => client.scopes.clone(),
    };
    client.check_resources(&request.resources)?;
    Ok(scopes)
}

/// Applies the rules of a sign-in that can refuse. Returns the account with the roles that the hooks would give.
async fn admit(
    tenant: &Tenant,
    client: &ClientRecord,
    stored: &Account,
    scopes: &Scopes,
    instance: Option<&InstanceId>,
) -> Result<(Account, WayIn)> {
    let ways_in = WaysIn::of_account(tenant, stored).await;
    let mut account = Account { hook_roles: Vec::new(), ..stored.clone() };
    // Where addresses must be confirmed, no hook is asked and no token is made before that.
    if tenant.settings().registration.verify_email && account.user.email.is_some() {
        account.user.email_verified = true;
    }
    let first = require_way_in(tenant, &ways_in, &account, Entrance { instance, client: Some(client) }).await?.identity;

    let context = || HookContext {
        client: Some(&client.id),
        scopes: Some(scopes),
        ..hooks::sign_in_context(tenant, &account, &first.instance, &first.profile)
    };
    let effects = hooks::run(tenant, HookPoint::SignIn, context).await?;
    account.hook_roles = effects.roles;
    effects.changes.apply(tenant, &mut account);

    // Again, because a role from a hook may demand a second factor.
    let entrance = Entrance { instance: Some(&first.instance), client: Some(client) };
    let way_in = require_way_in(tenant, &ways_in, &account, entrance).await?;
    let rights = tenant.setup.rights_through(&account, &first.instance);
    if client.admits(&rights).is_err() {
        return Err(ErrorKind::AccessDenied.because(what_is_lacking(client, &rights)));
    }
    Ok((account, way_in))
}

/// For an admin. The refusal at a sign-in speaks to the user, and names no role.
fn what_is_lacking(client: &ClientRecord, rights: &Rights) -> String {
    let mut sentences = Vec::new();
    if !client.require_roles.is_empty() && !client.require_roles.iter().any(|role| rights.roles.contains(role)) {
        let roles: Vec<&str> = client.require_roles.iter().map(RoleId::as_str).collect();
        sentences.push(format!("This user lacks a role. The client requires one of: {}.", roles.join(", ")));
    }
    if !client.require_groups.is_empty() && !client.require_groups.iter().any(|group| rights.groups.contains(group)) {
        let groups = client.require_groups.join(", ");
        sentences.push(format!("This user lacks a group. The client requires one of: {groups}."));
    }
    sentences.join(" ")
}

async fn require_way_in(tenant: &Tenant, ways_in: &WaysIn, account: &Account, entrance: Entrance<'_>) -> Result<WayIn> {
    let mut reader = tenant.read();
    match ways_in.find(&mut reader, account, entrance).await? {
        Ok(way_in) => Ok(way_in),
        Err(obstacle) => {
            let kind =
                if account.user.is_active(tenant.now()) { ErrorKind::AccessDenied } else { ErrorKind::AccountDisabled };
            Err(kind.because(format!("This user cannot sign in: {obstacle}.")))
        }
    }
}

fn imagined_session(tenant: &Tenant, way_in: &WayIn) -> Session {
    let identity = &way_in.identity;
    let now = tenant.now();
    let expires_at = now + tenant.settings().sessions.absolute;
    Session {
        id: SessionId::default(),
        user_id: identity.user_id.clone(),
        identity_id: identity.id.clone(),
        instance: identity.instance.clone(),
        amr: Vec::new(),
        second_factor: way_in.second_factor != SecondFactor::NotNeeded,
        grace_began_at: None,
        authenticated_at: now,
        revalidated: identity.revalidated,
        password_stamp: None,
        device: Device::default(),
        offline_client: None,
        browser_session: None,
        impersonator: None,
        created_at: now,
        last_used_at: now,
        idle_expires_at: expires_at,
        expires_at,
    }
}

fn without_sign_in(mut claims: Value) -> Value {
    if let Some(object) = claims.as_object_mut() {
        object.retain(|name, _| !OF_ONE_SIGN_IN.contains(&name.as_str()));
    }
    claims
}
