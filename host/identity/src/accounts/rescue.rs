//! What someone with a shell on the server's machine can do for an account.

use mortise_model::{Client, IdentityState, Role, Secret, User, UserId};
use mortise_store::RoleSource;

use crate::crypto::random_code;
use crate::passwords::broken_rules;
use crate::{Caller, Error, ErrorKind, Result, Tenant, Visitor};

/// Without the characters that are mistaken for one another.
const ALPHABET: &[u8] = b"abcdefghijkmnpqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ23456789";
const MIN_RANDOM_LENGTH: usize = 24;

pub struct Rescue {
    pub password: Secret,
    pub remove_factors: bool,
    pub make_admin: bool,
}

impl Tenant {
    /// The command line, which holds the master key and so every permission.
    pub fn local_caller(&self) -> Caller {
        Caller {
            subject: Client::CLI.to_owned(),
            client: Some(Client::CLI.to_owned()),
            person: None,
            rights: self.setup.rights_of_roles(&[Role::ADMIN.to_owned()]),
            visitor: Visitor::default(),
        }
    }

    /// One that the tenant's policy accepts.
    pub fn random_password(&self) -> Result<Secret> {
        let policy = &self.settings().password_policy;
        for _ in 0..100 {
            let password = random_code(ALPHABET, MIN_RANDOM_LENGTH.max(policy.min_length as usize))?;
            if broken_rules(policy, &password, &[]).is_empty() {
                return Ok(password.into());
            }
        }
        Err(ErrorKind::WeakPassword.because("No random password satisfies the password policy."))
    }

    /// The user with this email address, or else this username, or else this id.
    pub async fn find_user(&self, name: &str) -> Result<User> {
        let mut reader = self.read();
        let by_login = reader.user_by_email(name).await?.or(reader.user_by_username(name).await?);
        by_login.or(reader.user(&UserId::from(name)).await?).ok_or_else(|| Error::not_found("user"))
    }

    /// Lets a user in again: enables them, gives them a password, ends their sessions and forgets wrong guesses.
    /// Returns the instances at which they had a second factor.
    pub async fn rescue_user(&self, caller: &Caller, user: &User, rescue: &Rescue) -> Result<Vec<String>> {
        caller.require_admin()?;
        let proof = self.password_proof(self.new_password(&rescue.password, user).await?).await?;
        let seen = self.existing_account(&user.id).await?;
        let factors = self.second_factors_of(&seen, &proof.instance).await?;

        let (mut tx, mut account) = self.begin_user_change(caller, &user.id).await?;
        let password = self.attach(&mut tx, &user.id, &proof, None).await?;
        tx.set_identity_state(&password, IdentityState::Valid).await?;
        for identity in &account.identities {
            tx.clear_failures(&self.lockout_key(&identity.instance, &identity.subject), None).await?;
            if rescue.remove_factors && factors.contains(&identity.instance) {
                self.remove_identity(&mut tx, identity, caller).await?;
            }
        }
        self.end_other_sessions(&mut tx, &user.id, None).await?;
        tx.delete_tickets_of(&user.id).await?;
        if rescue.make_admin {
            account.roles.push(Role::ADMIN.to_owned());
            tx.set_roles(&user.id, RoleSource::Direct, &account.roles).await?;
        }
        let event = self.act("user.recovered", caller).with("made_admin", rescue.make_admin);
        self.save_user(&mut tx, User { enabled: true, ..account.user }, event).await?;
        tx.commit().await?;
        Ok(factors)
    }
}
