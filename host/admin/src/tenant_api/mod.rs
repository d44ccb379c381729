//! The tenant API, for back ends that keep their users here. Such a tenant can be reached through no other API, and
//! its tokens are of kinds that open nothing else.

mod users;

use std::sync::Arc;

use mortise_identity::crypto::new_id;
use mortise_identity::directory::{self, lockout};
use mortise_identity::jwt::{TokenKind, invalid_token, unverified_claims};
use mortise_identity::oauth::{Destination, OAuthCompletion, Outcome, Plan, Progress};
use mortise_identity::setup::NewKey;
use mortise_identity::signin::{self, Channel, Input, Mode};
use mortise_identity::{Core, Error, ErrorKind, Result, Tenant, Visitor, identities, sessions, tokens};
use mortise_model::settings::Sessions;
use mortise_model::{
    InstanceId, Invalid, JsonObject, KeyAlgorithm, Origin, Secret, Session, SessionId, Settings, Span, TenantId,
    TenantKind, TenantRecord, User, UserId, check_email, login_key,
};
use mortise_store::SessionsOf;
use serde::Deserialize;
use serde_json::{Value, json};
pub use users::NewApiUser;

use crate::tenants;
use crate::users::NewUser;

/// The id of the user who stands for the tenant itself.
const OWNER: &str = "owner";
const MIN_OWNER_PASSWORD_CHARS: usize = 6;
const MAX_PASSWORD_CHARS: usize = 1024;
const FOREVER: Span = Span::days(36_500);

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TenantApiSettings {
    pub enabled: bool,
    /// Whether anyone may create a tenant, and not just the operator.
    pub open: bool,
    pub user_token_ttl: Span,
    /// Of a tenant's own password.
    pub tenant_password_min_length: usize,
}

impl Default for TenantApiSettings {
    fn default() -> Self {
        Self {
            enabled: false,
            open: false,
            user_token_ttl: Span::days(7),
            tenant_password_min_length: MIN_OWNER_PASSWORD_CHARS,
        }
    }
}

/// Whose a token of the tenant API is.
#[derive(Clone, Copy, PartialEq)]
pub enum TokenOf {
    Tenant,
    User,
}

impl TokenOf {
    fn kind(self) -> TokenKind {
        match self {
            Self::Tenant => TokenKind::TenantOwner,
            Self::User => TokenKind::TenantUser,
        }
    }
}

/// Makes a tenant, and returns its id and its token.
pub async fn create_tenant(
    core: &Arc<Core>,
    settings: &TenantApiSettings,
    email: &str,
    password: &Secret,
    visitor: &Visitor,
) -> Result<(TenantId, String)> {
    check_email(email)?;
    check_owner_password(password.expose(), settings)?;

    // A tenant's own token does not expire, so neither may the session behind it.
    let sessions = Sessions { idle: FOREVER, absolute: FOREVER, ..Sessions::default() };
    let mut record = TenantRecord::new(new_id(core.now())?, Settings { sessions, ..Settings::default() });
    record.kind = TenantKind::Api;

    let hash = core.hasher.hash(password.clone()).await?;
    let keys = NewKey::generate(&[KeyAlgorithm::ES256]).await?;
    let mut owner = NewUser::new(User::new(OWNER.into(), core.now()), Vec::new());
    owner.user.attributes.insert("email".to_owned(), email.into());
    owner.identities.push(identities::first_password_proof(core, &record.id, hash).await?);

    let mut tx = core.store().write(&record.id).await?;
    if !tenants::insert_with_password_instance(core, &mut tx, &record, Some(&login_key(email)), &keys).await? {
        return Err(ErrorKind::Conflict.because("There is already a tenant with that email address."));
    }
    let setup = core.load_setup(&mut tx).await?;
    let tenant = Tenant { core: core.clone(), setup: Arc::new(setup) };
    owner.insert(&tenant, &mut tx, &Origin::from(visitor)).await?;
    tx.commit().await?;

    let token = owner_token(&tenant, password, visitor).await?;
    Ok((record.id, token))
}

/// Returns a token of the tenant. An unknown address looks like a wrong password, takes as long, and is locked out
/// alike.
pub async fn sign_in_tenant(core: &Arc<Core>, email: &str, password: &Secret, visitor: &Visitor) -> Result<String> {
    if let Some(id) = core.store().tenant_owned_by(&login_key(email)).await?
        && let Some(tenant) = core.tenant(&id).await?
        && tenant.setup.record.enabled
    {
        return match owner_token(&tenant, password, visitor).await {
            Err(error) if !error.is_transient() => Err(wrong_credentials()),
            result => result,
        };
    }

    core.hasher.verify(None, password.clone()).await?;
    let default = core.existing_tenant(&TenantId::default_tenant()).await?;
    lockout::count_wrong_guess(&default, "tenant api", email, visitor).await?;
    Err(wrong_credentials())
}

/// A tenant of the tenant API whose own live token has been presented.
pub struct ApiTenant {
    tenant: Tenant,
}

impl ApiTenant {
    pub async fn of_token(core: &Arc<Core>, token: &str) -> Result<Self> {
        let id = claimed_tenant(token).ok_or_else(invalid_token)?;
        let tenant = core.tenant(&id).await?.ok_or_else(invalid_token)?;
        if tenant.setup.record.kind != TenantKind::Api || !tenant.setup.record.enabled {
            return Err(invalid_token());
        }

        session_of_token(&tenant, token, TokenOf::Tenant).await?;
        Ok(Self { tenant })
    }

    /// A live token's claims, with its times in milliseconds.
    pub async fn decode_token(&self, token: &str, of: TokenOf) -> Result<Value> {
        session_of_token(&self.tenant, token, of).await?;

        let mut claims: JsonObject = unverified_claims(token).ok_or_else(invalid_token)?;
        claims.remove("iss");
        for name in ["iat", "exp"] {
            if let Some(time) = claims.get_mut(name) {
                *time = time.as_i64().map(|seconds| seconds * 1000).into();
            }
        }
        Ok(claims.into())
    }

    pub async fn revoke_token(&self, token: &str, of: TokenOf, visitor: &Visitor) -> Result<()> {
        let session = session_of_token(&self.tenant, token, of).await?;
        let which = SessionsOf::Id(&session.id);
        let ended = sessions::revoke(&self.tenant, which, Origin::from(visitor), Some(&session.user_id)).await?;
        if ended != 1 {
            return Err(invalid_token());
        }
        Ok(())
    }
}

/// The tenant that a token names, before its signature is checked.
fn claimed_tenant(token: &str) -> Option<TenantId> {
    let claims: Value = unverified_claims(token)?;
    let id = claims["id"].as_str()?;
    // The store refuses text with a NUL, with an error of another kind.
    if id.contains('\0') { None } else { Some(id.into()) }
}

/// A token is live as long as the session in its `jti` is.
async fn session_of_token(tenant: &Tenant, token: &str, of: TokenOf) -> Result<Arc<Session>> {
    let verified = tokens::verify(tenant, token, of.kind()).await?;
    sessions::find(tenant, &SessionId::from(verified.id.as_str())).await?.ok_or_else(invalid_token)
}

async fn sign_in(
    tenant: &Tenant,
    user: &UserId,
    password: &Secret,
    device_id: Option<String>,
    visitor: &Visitor,
) -> Result<Session> {
    let completion = OAuthCompletion::new(Destination::Session { return_to: None }, None);
    let mut plan = Plan::new(Channel::Direct, completion).through(&InstanceId::password(), Mode::Login);
    plan.only_user = Some(user.clone());
    plan.device_id = device_id;

    let input = Input::submit([("password", password.expose())]);
    let Progress::Done { outcome, .. } = signin::begin(tenant, plan, input, visitor).await? else {
        return Err(Error::internal("a direct sign-in did not end"));
    };
    match *outcome {
        Outcome::Session { session, .. } => Ok(session),
        _ => Err(Error::internal("a direct sign-in ended without a session")),
    }
}

async fn owner_token(tenant: &Tenant, password: &Secret, visitor: &Visitor) -> Result<String> {
    let session = sign_in(tenant, &OWNER.into(), password, None, visitor).await?;
    let owner = directory::account(tenant, &session.user_id).await?;
    let email = owner.user.attributes.get("email").and_then(Value::as_str).unwrap_or_default();

    let claims = json!({
        "iss": tenant.issuer(),
        "id": tenant.id(),
        "login": format!("tenant:{email}"),
        "jti": session.id,
        "iat": tenant.now().as_secs(),
        "aud": tenant.id(),
        "isTenant": true,
    });
    tokens::sign(tenant, TokenKind::TenantOwner, KeyAlgorithm::ES256, &claims)
}

fn check_owner_password(password: &str, settings: &TenantApiSettings) -> Result<(), Invalid> {
    let min_chars = settings.tenant_password_min_length.max(MIN_OWNER_PASSWORD_CHARS);
    let has_length = (min_chars..=MAX_PASSWORD_CHARS).contains(&password.chars().count());
    let has_classes = password.contains(char::is_uppercase)
        && password.contains(char::is_lowercase)
        && password.contains(char::is_numeric);
    if has_length && has_classes {
        return Ok(());
    }

    let problem =
        format!("must have {min_chars} to {MAX_PASSWORD_CHARS} characters, with upper case, lower case and a digit");
    Err(Invalid::new("password", problem))
}

fn wrong_credentials() -> Error {
    ErrorKind::WrongCredentials.because("The email address or the password is wrong.")
}
