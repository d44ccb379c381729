//! Recovering an account from the command line. Either the user can sign in afterwards, or nothing changes.

use mortise_identity::crypto::random_code;
use mortise_identity::directory::lockout;
use mortise_identity::hashing::broken_rules;
use mortise_identity::identities::{Entrance, SecondFactor, WaysIn};
use mortise_identity::plugins::hooks::{self, HookPoint};
use mortise_identity::plugins::is_hook_failure;
use mortise_identity::setup::ActiveInstance;
use mortise_identity::{Error, ErrorKind, Result, directory, identities, plugins, sessions};
use mortise_model::permission::USERS_READ;
use mortise_model::{
    Account, Event, IdentityId, IdentityState, InstanceId, Profile, RoleId, Secret, Timestamp, User, UserId,
};

use super::rescue_advice as advice;
use crate::Admin;

/// Without the characters that are mistaken for one another.
const ALPHABET: &[u8] = b"abcdefghijkmnpqrstuvwxyzABCDEFGHJKLMNPQRSTUVWXYZ23456789";
const MIN_RANDOM_LENGTH: usize = 24;
const MAX_RANDOM_TRIES: usize = 100;

pub struct Rescue {
    pub password: Secret,
    pub remove_factors: bool,
    pub make_admin: bool,
    /// Whether the caller vouches for the user's address.
    pub verify_email: bool,
}

/// What a recovered user's next sign-in looks like.
pub struct Rescued {
    /// Where the new password is.
    pub instance: InstanceId,
    /// The instances at which they had a second factor.
    pub factors: Vec<InstanceId>,
    pub must_enrol: bool,
    /// Their address, if they will be asked for a code that is mailed to it.
    pub address_to_confirm: Option<String>,
}

impl Rescue {
    fn apply_to(&self, before: &Account, now: Timestamp) -> Account {
        let mut after = before.clone();
        after.user.enabled = true;
        if after.user.has_ended(now) {
            after.user.ends_at = None;
        }
        if self.verify_email && after.user.email.is_some() {
            after.user.email_verified = true;
        }
        if self.make_admin && !after.roles.contains(&RoleId::admin()) {
            after.roles.push(RoleId::admin());
        }
        after
    }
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
    /// If that would not be enough, the error names the obstacle and the way out.
    pub async fn rescue_user(&self, user: &User, rescue: &Rescue) -> Result<Rescued> {
        self.caller.require_admin()?;
        let tenant = &self.tenant;
        let origin = self.origin();
        if !tenant.setup.record.enabled {
            return Err(advice::tenant_disabled(tenant));
        }

        // Hashing, directories and hooks are slow, so they come before the transaction.
        let instance = self.password_sign_in().await?;
        let hash = match identities::hash_new_password(tenant, &rescue.password, user).await {
            Err(cause) if is_hook_failure(&cause) => return Err(advice::hook_refuses(tenant, user, &cause)),
            outcome => outcome?,
        };
        let proof = identities::password_proof_at(&instance, hash)?;
        let hook_roles = Box::pin(self.ask_directories_and_hooks(&user.id, rescue, &instance.id)).await?;
        let snapshot = directory::account(tenant, &user.id).await?;
        let factors = identities::second_factors_of(tenant, &snapshot, &proof.instance).await?;
        let ways_in = WaysIn::of(tenant).await;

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
        directory::update_user(tenant, &mut tx, &before, &rescue.apply_to(&before, tenant.now()), &origin).await?;

        let stored = tx.account(&user.id).await?.ok_or_else(|| Error::not_found("user"))?;
        let after = Account { hook_roles, ..stored };
        let entrance = Entrance { instance: Some(&instance.id), client: None };
        let found = ways_in.find(&mut tx, &after, entrance).await?;
        let way_in = found.map_err(|obstacle| advice::of_obstacle(tenant, &after, &obstacle))?;

        tx.record(Event::UserRecovered { made_admin: rescue.make_admin }.by(origin).about(&user.id));
        tx.commit().await?;

        let must_confirm = tenant.settings().registration.verify_email && !after.user.email_verified;
        Ok(Rescued {
            instance: instance.id.clone(),
            factors,
            must_enrol: way_in.second_factor == SecondFactor::ToEnrol,
            address_to_confirm: if must_confirm { after.user.email } else { None },
        })
    }

    /// The instance for passwords that signs people in: `password`, or else the first.
    async fn password_sign_in(&self) -> Result<ActiveInstance> {
        let tenant = &self.tenant;
        let mut instances = plugins::active_instances(tenant).await;
        instances.retain(|instance| instance.keeps_passwords() && instance.switches().login);
        // The sort is stable, so this only moves `password` to the front.
        instances.sort_by_key(|instance| instance.id != InstanceId::password());
        instances.into_iter().next().ok_or_else(|| advice::no_password_instance(tenant))
    }

    /// Asks them as a sign-in at `instance` would. Returns the roles that the hooks give.
    async fn ask_directories_and_hooks(
        &self,
        id: &UserId,
        rescue: &Rescue,
        instance: &InstanceId,
    ) -> Result<Vec<RoleId>> {
        let tenant = &self.tenant;
        let no_identity = IdentityId::default();
        identities::revalidate_others(tenant, id, &no_identity).await.map_err(advice::directory_refuses)?;

        let snapshot = directory::account(tenant, id).await?;
        let mut account = rescue.apply_to(&snapshot, self.tenant.now());
        // Where addresses must be confirmed, hooks are asked only after that.
        if tenant.settings().registration.verify_email && account.user.email.is_some() {
            account.user.email_verified = true;
        }

        let profile = Profile::default();
        let context = || hooks::sign_in_context(tenant, &account, instance, &profile);
        match mortise_identity::plugins::dry_run(hooks::run(tenant, HookPoint::SignIn, context)).await {
            Ok(effects) => Ok(effects.roles),
            Err(cause) => Err(advice::hook_refuses(tenant, &account.user, &cause)),
        }
    }
}
