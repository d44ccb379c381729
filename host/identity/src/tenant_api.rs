//! The tenant API, for back ends that keep their users here. Such a tenant has this door and no other, and its
//! tokens are of kinds that open nothing else.

use std::sync::Arc;

use mortise_model::settings::Sessions;
use mortise_model::{
    Instance, Invalid, JsonObject, KeyAlgorithm, NewEvent, Secret, Session, SessionId, Settings, Span, TenantId,
    TenantKind, TenantRecord, Timestamp, User, UserId, check_email, check_text, login_key,
};
use mortise_store::{SessionsOf, UserSearch};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::accounts::NewUser;
use crate::crypto::new_id;
use crate::keys::NewKey;
use crate::signin::{Destination, Door, Mode, Move, Outcome, Plan, Progress};
use crate::tokens::{TokenKind, invalid_token, unverified_claims};
use crate::{Core, Error, ErrorKind, Result, Tenant, Visitor};

/// The user who stands for the tenant itself.
const OWNER: &str = "owner";
const PAGE: usize = 100;
const PASSWORD_CHARS: usize = 1024;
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
        Self { enabled: false, open: false, user_token_ttl: Span::days(7), tenant_password_min_length: 6 }
    }
}

#[derive(Deserialize, utoipa::ToSchema)]
pub struct NewApiUser {
    email: String,
    login: String,
    password: Secret,
    /// The calling back end's own id for the user.
    sub: String,
    /// A string or an object, which means nothing to Mortise.
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    scope: Value,
}

/// Whose token of the tenant API something is.
#[derive(Clone, Copy, PartialEq)]
pub enum TokenOf {
    Tenant,
    User,
}

impl TokenOf {
    fn kind(self) -> TokenKind {
        if self == Self::Tenant { TokenKind::TenantOwner } else { TokenKind::TenantUser }
    }
}

fn check_owner_password(password: &str, settings: &TenantApiSettings) -> Result<(), Invalid> {
    let least = settings.tenant_password_min_length.max(6);
    let has_classes =
        [char::is_uppercase, char::is_lowercase, char::is_numeric].into_iter().all(|class| password.contains(class));
    let holds = has_classes && (least..=PASSWORD_CHARS).contains(&password.chars().count());
    Invalid::unless(
        holds,
        "password",
        &format!("must have {least} to {PASSWORD_CHARS} characters, with upper case, lower case and a digit"),
    )
}

impl Core {
    /// Makes a tenant, and returns it with its token.
    pub async fn create_api_tenant(
        self: &Arc<Self>,
        settings: &TenantApiSettings,
        (email, password): (&str, &Secret),
        visitor: &Visitor,
    ) -> Result<(TenantId, String)> {
        check_email(email).and(check_owner_password(password.expose(), settings))?;
        let sessions = Sessions { idle: FOREVER, absolute: FOREVER, ..Sessions::default() };
        let record = TenantRecord {
            kind: TenantKind::Api,
            ..TenantRecord::new(new_id(self.now())?, Settings { sessions, ..Settings::default() })
        };
        let (hash, keys) = (self.hasher.hash(password.clone()).await?, NewKey::generate(&[KeyAlgorithm::ES256]).await?);
        let proof = self.first_password_proof(&record.id, hash).await?;
        let mut owner = User::new(OWNER.into(), self.now());
        owner.attributes.insert("email".to_owned(), email.into());
        let mut owner = NewUser::new(owner, Vec::new());
        owner.identities.push(proof);

        let mut tx = self.store.write(&record.id).await?;
        if !self.found_tenant(&mut tx, &record, Some(&login_key(email)), &keys).await? {
            return Err(ErrorKind::Conflict.because("There is already a tenant with that email address."));
        }
        let setup = crate::setup::Setup::load(self, &mut tx).await?.ok_or_else(|| Error::not_found("tenant"))?;
        let tenant = Tenant { core: self.clone(), setup: Arc::new(setup) };
        tenant.insert_user(&mut tx, owner, tenant.event("user.created", &visitor.device)).await?;
        tx.commit().await?;
        Ok((record.id, tenant.owner_token(password, visitor).await?))
    }

    /// An unknown address looks like a wrong password, takes as long, and is locked out alike.
    pub async fn sign_in_api_tenant(
        self: &Arc<Self>,
        email: &str,
        password: &Secret,
        visitor: &Visitor,
    ) -> Result<String> {
        let tenant = match self.store.tenant_owned_by(&login_key(email)).await? {
            Some(id) => self.tenant(&id).await?.filter(|tenant| tenant.setup.record.enabled),
            None => None,
        };
        let wrong = || ErrorKind::WrongCredentials.because("The email address or the password is wrong.");
        if let Some(tenant) = tenant {
            return tenant
                .owner_token(password, visitor)
                .await
                .map_err(|error| if error.is_transient() { error } else { wrong() });
        }
        self.hasher.verify(None, password.clone()).await?;
        let default = self.existing_tenant(&TenantId::default_tenant()).await?;
        default.count_wrong_guess("tenant api", email, visitor).await.and(Err(wrong()))
    }

    /// The tenant whose own live token this is.
    pub async fn api_tenant_of(self: &Arc<Self>, token: &str) -> Result<Tenant> {
        let claimed = unverified_claims::<Value>(token).and_then(|claims| claims["id"].as_str().map(TenantId::from));
        let tenant = self.tenant(&claimed.filter(|id| !id.contains('\0')).ok_or_else(invalid_token)?).await?;
        let tenant = tenant.filter(|tenant| tenant.setup.record.kind == TenantKind::Api && tenant.setup.record.enabled);
        let tenant = tenant.ok_or_else(invalid_token)?;
        tenant.api_session(token, TokenOf::Tenant).await.map(|_| tenant)
    }
}

impl Tenant {
    async fn api_sign_in(
        &self,
        user: &UserId,
        password: &Secret,
        device_id: Option<String>,
        visitor: &Visitor,
    ) -> Result<Session> {
        let plan = Plan::new(Door::Direct, Destination::Session { return_to: None }, None)
            .through(Instance::PASSWORD, Mode::Login);
        let plan = Plan { only_user: Some(user.clone()), device_id, ..plan };
        match self.sign_in(plan, Move::submit([("password", password.expose())]), visitor).await? {
            Progress::Done { outcome, .. } => match *outcome {
                Outcome::Session { session, .. } => Ok(session),
                _ => Err(Error::internal("a direct sign-in ended without a session")),
            },
            _ => Err(Error::internal("a direct sign-in did not end")),
        }
    }

    async fn owner_token(&self, password: &Secret, visitor: &Visitor) -> Result<String> {
        let session = self.api_sign_in(&OWNER.into(), password, None, visitor).await?;
        let owner = self.existing_account(&session.user_id).await?;
        let claims = json!({
            "iss": self.issuer(),
            "id": self.id(),
            "login": format!("tenant:{}", owner.user.attributes.get("email").and_then(Value::as_str).unwrap_or_default()),
            "jti": session.id,
            "iat": self.now().as_secs(),
            "aud": self.id(),
            "isTenant": true,
        });
        self.sign(TokenKind::TenantOwner, KeyAlgorithm::ES256, &claims)
    }

    async fn api_session(&self, token: &str, of: TokenOf) -> Result<Arc<Session>> {
        let verified = self.verify(token, of.kind()).await?;
        self.session(&SessionId::from(verified.id.as_str())).await?.ok_or_else(invalid_token)
    }

    /// A live token's claims, with its times in milliseconds.
    pub async fn decode_api_token(&self, token: &str, of: TokenOf) -> Result<Value> {
        self.api_session(token, of).await?;
        let mut claims: JsonObject = unverified_claims(token).ok_or_else(invalid_token)?;
        claims.remove("iss");
        for (_, time) in claims.iter_mut().filter(|(name, _)| ["iat", "exp"].contains(&name.as_str())) {
            *time = time.as_i64().map(|seconds| seconds * 1000).into();
        }
        Ok(claims.into())
    }

    pub async fn revoke_api_token(&self, token: &str, of: TokenOf, visitor: &Visitor) -> Result<()> {
        let session = self.api_session(token, of).await?;
        let event = self.event("session.ended", &visitor.device).about(&session.user_id);
        if self.revoke_sessions(SessionsOf::Id(&session.id), event).await? == 1 { Ok(()) } else { Err(invalid_token()) }
    }

    /// The address is the back end's data like the rest, so two users may share one.
    pub async fn create_api_user(&self, new: NewApiUser, visitor: &Visitor) -> Result<Value> {
        check_email(&new.email).and(check_text("login", &new.login, 254)).and(check_text("sub", &new.sub, 254))?;
        Invalid::unless(
            (1..=PASSWORD_CHARS).contains(&new.password.expose().chars().count()),
            "password",
            "must have 1 to 1024 characters",
        )?;
        Invalid::unless(
            matches!(new.scope, Value::Null | Value::String(_) | Value::Object(_)),
            "scope",
            "must be a string or an object",
        )?;
        let attributes = [("email", new.email.into()), ("sub", new.sub.into()), ("scope", new.scope)]
            .map(|(name, value)| (name.to_owned(), value));
        let user =
            User { username: Some(new.login), attributes: attributes.into_iter().collect(), ..self.blank_user()? };
        user.check()?;
        let mut account = NewUser::new(user.clone(), Vec::new());
        account.identities.push(self.password_proof(self.core.hasher.hash(new.password).await?).await?);
        let mut tx = self.write().await?;
        self.insert_user(&mut tx, account, self.event("user.created", &visitor.device)).await?;
        tx.commit().await?;
        self.api_user_view(&user).await
    }

    async fn api_user_view(&self, user: &User) -> Result<Value> {
        let last_use =
            self.read().identities_of(&user.id).await?.iter().filter_map(|identity| identity.last_used_at).max();
        Ok(json!({
            "id": user.id,
            "login": user.username,
            "email": user.attributes.get("email"),
            "tenant": self.id(),
            "sub": user.attributes.get("sub"),
            "scope": user.attributes.get("scope"),
            "registrationDate": user.created_at.as_millis(),
            "lastActivity": last_use.unwrap_or(user.created_at).as_millis(),
        }))
    }

    /// With a cursor, one page led by the next cursor; without one, all that match.
    pub async fn list_api_users(&self, text: &str, cursor: Option<&str>) -> Result<Vec<Value>> {
        let (mut list, mut after) = (Vec::new(), cursor.filter(|cursor| *cursor != "0").unwrap_or_default().to_owned());
        loop {
            let search = UserSearch { text, usernames_only: true, after: &after, limit: PAGE as i64 };
            let page = self.read().users(&search).await?;
            for user in page.iter().filter(|user| &*user.id != OWNER) {
                list.push(self.api_user_view(user).await?);
            }
            let next = page.last().filter(|_| page.len() == PAGE).map(|user| user.id.to_string());
            match (next, cursor) {
                (next, Some(_)) => {
                    return Ok([next.unwrap_or_else(|| "0".to_owned()).into()].into_iter().chain(list).collect());
                }
                (Some(next), None) => after = next,
                (None, None) => return Ok(list),
            }
        }
    }

    async fn api_user(&self, login: &str) -> Result<User> {
        self.read().user_by_username(login).await?.ok_or_else(|| Error::not_found("user"))
    }

    pub async fn delete_api_user(&self, login: &str) -> Result<()> {
        let (user, mut tx) = (self.api_user(login).await?, self.write().await?);
        if !tx.delete_user(&user.id).await? {
            return Err(Error::not_found("user"));
        }
        tx.record(NewEvent::new("user.deleted", self.now()).about(&user.id));
        Ok(tx.commit().await?)
    }

    pub async fn api_user_token(
        &self,
        (login, password): (&str, &Secret),
        device_id: String,
        lifetime: Span,
        visitor: &Visitor,
    ) -> Result<String> {
        let user = self.api_user(login).await?;
        let session = self.api_sign_in(&user.id, password, Some(device_id.clone()), visitor).await?;
        let expires_at: Timestamp = self.now() + lifetime;
        // The tenant's sessions have no end of their own, for the sake of its own token.
        let mut tx = self.write().await?;
        tx.use_session(&session.id, self.now(), expires_at).await?;
        tx.commit().await?;
        let claims = json!({
            "iss": self.issuer(),
            "id": user.id,
            "login": format!("{}:{}", self.id(), user.username.as_deref().unwrap_or_default()),
            "sub": user.attributes.get("sub"),
            "scope": user.attributes.get("scope"),
            "deviceId": device_id,
            "jti": session.id,
            "iat": self.now().as_secs(),
            "exp": expires_at.as_secs(),
        });
        self.sign(TokenKind::TenantUser, KeyAlgorithm::ES256, &claims)
    }
}
