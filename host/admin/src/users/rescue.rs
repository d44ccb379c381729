//! Recovering an account from the command line.

use mortise_identity::crypto::random_code;
use mortise_identity::directory::{lockout, passwords};
use mortise_identity::hashing::broken_rules;
use mortise_identity::{Error, ErrorKind, Result, directory, identities, sessions};
use mortise_model::permission::USERS_READ;
use mortise_model::{Event, IdentityState, InstanceId, RoleId, Secret, User, UserId};

use crate::Admin;

/// Without the characters that are mistaken for one another.
const ALPHABET: &[u8] = b"abcdefghijkmnpqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ23456789";
const MIN_RANDOM_LENGTH: usize = 24;
const MAX_RANDOM_TRIES: usize = 100;

pub struct Rescue {
    pub password: Secret,
    pub remove_factors: bool,
    pub make_admin: bool,
}

impl Admin {
    /// A password that the tenant's policy accepts.
    pub fn random_password(&self) -> Result<Secret> {
        let policy = &self.tenant.settings().password_policy;
        let length = MIN_RANDOM_LENGTH.max(policy.min_length as usize);
        for _ in 0..MAX_RANDOM_TRIES {
            let password = random_code(ALPHABET, length)?;
            if broken_rules(policy, &password, &[]).is_empty() {
                return Ok(password.into());
            }
        }
        Err(ErrorKind::WeakPassword.because("No random password satisfies the password policy."))
    }

    /// The user with this email address, or else this username, or else this id.
    pub async fn find_user(&self, name: &str) -> Result<User> {
        self.caller.require(USERS_READ)?;
        let mut reader = self.tenant.read();
        if let Some(user) = reader.user_by_email(name).await? {
            return Ok(user);
        }
        if let Some(user) = reader.user_by_username(name).await? {
            return Ok(user);
        }
        reader.user(&UserId::from(name)).await?.ok_or_else(|| Error::not_found("user"))
    }

    /// Lets a user in again: enables them, gives them a password, ends their sessions and forgets wrong guesses.
    /// Returns the instances at which they had a second factor.
    pub async fn rescue_user(&self, user: &User, rescue: &Rescue) -> Result<Vec<InstanceId>> {
        self.caller.require_admin()?;
        let tenant = &self.tenant;
        let origin = self.origin();
        let hash = passwords::hash_new(tenant, &rescue.password, user).await?;
        let proof = identities::password_proof(tenant, hash).await?;
        let snapshot = directory::account(tenant, &user.id).await?;
        let factors = identities::second_factors_of(tenant, &snapshot, &proof.instance).await?;

        let (mut tx, before) = self.begin_user_change(&user.id).await?;
        let password = identities::attach(tenant, &mut tx, &user.id, &proof, None).await?;
        tx.set_identity_state(&password, IdentityState::Valid).await?;
        for identity in &before.identities {
            let key = lockout::key(tenant, identity.instance.as_str(), &identity.subject);
            tx.clear_failures(&key, None).await?;
            if rescue.remove_factors && factors.contains(&identity.instance) {
                identities::remove(tenant, &mut tx, identity, &origin).await?;
            }
        }
        sessions::end_others(tenant, &mut tx, &user.id, None).await?;
        tx.delete_tickets_of(&user.id).await?;

        let mut after = before.clone();
        after.user.enabled = true;
        if rescue.make_admin && !after.roles.contains(&RoleId::admin()) {
            after.roles.push(RoleId::admin());
        }
        directory::update_user(tenant, &mut tx, &before, &after, &origin).await?;
        tx.record(Event::UserRecovered { made_admin: rescue.make_admin }.by(origin).about(&user.id));
        tx.commit().await?;
        Ok(factors)
    }
}
