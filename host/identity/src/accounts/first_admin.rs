//! The one-time link that creates a tenant's first admin. Making one writes nothing.

use mortise_model::{Role, Secret, Span, Timestamp, User};

use super::NewUser;
use crate::crypto::same;
use crate::signin::SignUp;
use crate::{ErrorKind, Result, Tenant, Visitor, text};

const LIFETIME: Span = Span::days(1);

impl Tenant {
    /// None once there is an admin, or a group whose members are admins. It is bound to when the tenant was made, since
    /// a deleted tenant's id can be used again.
    async fn setup_token(&self, expires_at: Timestamp) -> Result<Option<String>> {
        let instances = self.setup.enabled_instances();
        let mut by_groups = instances.iter().flat_map(|instance| instance.group_roles.values().flatten());
        let has_none =
            !by_groups.any(|role| role == Role::ADMIN) && self.read().holders_of(Role::ADMIN, 1).await?.is_empty();
        Ok(self.read().tenant().await?.filter(|_| has_none).map(|tenant| {
            let times = format!("{} {}", tenant.created_at.as_millis(), expires_at.as_secs());
            format!("{}.{}", expires_at.as_secs(), self.pseudonym("first admin", &times).0)
        }))
    }

    /// None once there is an admin.
    pub async fn setup_link(&self) -> Result<Option<String>> {
        Ok(self.setup_token(self.now() + LIFETIME).await?.map(|token| self.url(&format!("/setup?token={token}"))))
    }

    pub async fn check_setup_token(&self, token: &str) -> Result<Timestamp> {
        let expires_at = token.split_once('.').and_then(|(seconds, _)| seconds.parse().ok()).map(Timestamp::from_secs);
        let expires_at = expires_at.filter(|at| self.now() < *at).ok_or_else(spent)?;
        self.setup_token(expires_at).await?.filter(|right| same(token, right)).map(|_| expires_at).ok_or_else(spent)
    }

    pub async fn create_first_admin(
        &self,
        token: &str,
        sign_up: &SignUp,
        password: &Secret,
        visitor: &Visitor,
    ) -> Result<()> {
        let expires_at = self.check_setup_token(token).await?;
        let user = sign_up.user(self.blank_user()?)?;
        let proof = self.password_proof(self.new_password(password, &user).await?).await?;
        // Whoever reads the server's own output vouches for the address, and may have no mail set up yet.
        let mut new = NewUser::new(User { email_verified: user.email.is_some(), ..user }, vec![Role::ADMIN.to_owned()]);
        new.identities.push(proof);
        let new = self.vetted(new).await?;

        let (mut tx, _) = self.begin_management().await?;
        let (uses, _) = tx.count(&format!("setup/{}", expires_at.as_secs()), 1, self.now(), expires_at).await?;
        if uses > 1 || !tx.holders_of(Role::ADMIN, 1).await?.is_empty() {
            return Err(spent());
        }
        self.insert_user(&mut tx, new, self.event("user.created", &visitor.device)).await?;
        Ok(tx.commit().await?)
    }
}

pub(super) fn spent() -> crate::Error {
    ErrorKind::InvalidCode.because(text!("This link is invalid, has expired or has been used."))
}
