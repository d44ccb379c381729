//! The users whom a back end keeps in its tenant.

use mortise_identity::jwt::TokenKind;
use mortise_identity::{Error, Result, Visitor, directory, identities, plugins, tokens};
use mortise_model::{Invalid, KeyAlgorithm, Origin, Page, Secret, Span, User, check_email, check_text};
use mortise_store::UserSearch;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::{ApiTenant, MAX_PASSWORD_CHARS, OWNER, sign_in};
use crate::users::NewUser;

const PAGE_SIZE: usize = 100;
/// The cursor that asks for the first page, and the next cursor of the last page.
const NO_CURSOR: &str = "0";

#[derive(Deserialize, ToSchema)]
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

impl NewApiUser {
    fn check(&self) -> Result<(), Invalid> {
        check_email(&self.email)?;
        check_text("login", &self.login, 254)?;
        check_text("sub", &self.sub, 254)?;

        let password_chars = self.password.expose().chars().count();
        if !(1..=MAX_PASSWORD_CHARS).contains(&password_chars) {
            return Err(Invalid::new("password", "must have 1 to 1024 characters"));
        }
        match self.scope {
            Value::Null | Value::String(_) | Value::Object(_) => Ok(()),
            _ => Err(Invalid::new("scope", "must be a string or an object")),
        }
    }
}

impl ApiTenant {
    pub async fn create_user(&self, fields: NewApiUser, visitor: &Visitor) -> Result<Value> {
        let tenant = &self.tenant;
        fields.check()?;

        let mut user = User { username: Some(fields.login), ..directory::blank_user(tenant)? };
        // The address is the back end's data like the rest, so two users may share one.
        user.attributes.insert("email".to_owned(), fields.email.into());
        user.attributes.insert("sub".to_owned(), fields.sub.into());
        user.attributes.insert("scope".to_owned(), fields.scope);
        user.check()?;

        plugins::screen_password(tenant, fields.password.expose(), (&user).into()).await?;
        let hash = tenant.core.hasher.hash(fields.password).await?;
        let mut new = NewUser::new(user, Vec::new());
        new.identities.push(identities::password_proof(tenant, hash).await?);

        let mut tx = tenant.write().await?;
        new.insert(tenant, &mut tx, &Origin::from(visitor)).await?;
        tx.commit().await?;

        self.view_user(&new.user).await
    }

    /// With a cursor, one page led by the next cursor; without one, all users that match.
    pub async fn list_users(&self, text: &str, cursor: Option<&str>) -> Result<Vec<Value>> {
        let Some(cursor) = cursor else { return self.all_users(text).await };

        let after = if cursor == NO_CURSOR { "" } else { cursor };
        let mut page = self.page_of_users(text, after).await?;
        let next_cursor = page.next_cursor.as_deref().unwrap_or(NO_CURSOR);
        page.items.insert(0, next_cursor.into());
        Ok(page.items)
    }

    pub async fn delete_user(&self, login: &str) -> Result<()> {
        let user = self.find_user(login).await?;

        let mut tx = self.tenant.write().await?;
        let account = tx.lock_and_read_account(&user.id).await?.ok_or_else(|| Error::not_found("user"))?;
        directory::erase_user(&self.tenant, &mut tx, &account, &Origin::server()).await?;
        Ok(tx.commit().await?)
    }

    pub async fn user_token(
        &self,
        login: &str,
        password: &Secret,
        device_id: String,
        lifetime: Span,
        visitor: &Visitor,
    ) -> Result<String> {
        let tenant = &self.tenant;
        let user = self.find_user(login).await?;
        let session = sign_in(tenant, &user.id, password, Some(device_id.clone()), visitor).await?;

        // The tenant's sessions do not expire by themselves, so this one is made to end with its token.
        let expires_at = tenant.now() + lifetime;
        let mut tx = tenant.write().await?;
        tx.use_session(&session.id, tenant.now(), expires_at).await?;
        tx.commit().await?;

        let claims = json!({
            "iss": tenant.issuer(),
            "id": user.id,
            "login": format!("{}:{}", tenant.id(), user.username.as_deref().unwrap_or_default()),
            "sub": user.attributes.get("sub"),
            "scope": user.attributes.get("scope"),
            "deviceId": device_id,
            "jti": session.id,
            "iat": tenant.now().as_secs(),
            "exp": expires_at.as_secs(),
        });
        tokens::sign(tenant, TokenKind::TenantUser, KeyAlgorithm::ES256, &claims)
    }

    async fn find_user(&self, login: &str) -> Result<User> {
        self.tenant.read().user_by_username(login).await?.ok_or_else(|| Error::not_found("user"))
    }

    async fn all_users(&self, text: &str) -> Result<Vec<Value>> {
        let mut all = Vec::new();
        let mut next_cursor = Some(String::new());
        while let Some(after) = next_cursor {
            let page = self.page_of_users(text, &after).await?;
            all.extend(page.items);
            next_cursor = page.next_cursor;
        }
        Ok(all)
    }

    async fn page_of_users(&self, text: &str, after: &str) -> Result<Page<Value>> {
        let search = UserSearch { text, usernames_only: true, after, limit: PAGE_SIZE as i64 };
        let users = self.tenant.read().users(&search).await?;

        let mut page = Page::whole(Vec::new());
        for user in &users {
            if user.id != OWNER {
                page.items.push(self.view_user(user).await?);
            }
        }
        if users.len() == PAGE_SIZE {
            page.next_cursor = users.last().map(|user| user.id.to_string());
        }
        Ok(page)
    }

    async fn view_user(&self, user: &User) -> Result<Value> {
        let identities = self.tenant.read().identities_of(&user.id).await?;
        let last_use = identities.iter().filter_map(|identity| identity.last_used_at).max();
        Ok(json!({
            "id": user.id,
            "login": user.username,
            "email": user.attributes.get("email"),
            "tenant": self.tenant.id(),
            "sub": user.attributes.get("sub"),
            "scope": user.attributes.get("scope"),
            "registrationDate": user.created_at.as_millis(),
            "lastActivity": last_use.unwrap_or(user.created_at).as_millis(),
        }))
    }
}
