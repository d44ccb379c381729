//! Nobody gives themselves, or takes over an account with, rights or access that they lack.
//!
//! What an account can get is not all stored: a directory may have new groups for it, and hooks give roles at each
//! sign-in. So both are asked before anyone but an admin changes an account.

use mortise_model::{Instance, Profile, User};

use crate::accounts::Account;
use crate::hooks::{Occasion, Point};
use crate::services::profile_of;
use crate::setup::Rights;
use crate::{Caller, ErrorKind, Result, Tenant};

/// Whether a change sends the user's reset links to another mailbox.
pub(super) fn redirects_mail(before: &User, after: &User) -> bool {
    after.email.is_some() && after.email != before.email
}

impl Tenant {
    /// An account with the groups that its directories report now. An admin may do anything, so for them none is asked.
    pub(crate) async fn account_for_takeover(&self, caller: &Caller, account: &Account) -> Result<Account> {
        if !caller.rights.is_admin() {
            self.refresh_groups(account).await?;
        }
        Ok((*self.existing_account(&account.user.id).await?).clone())
    }

    /// Refuses to let the caller sign in as an account that has a permission, a role, a group or a trackable that
    /// they lack. Roles and groups count even without permissions, since apps and proxies admit people by them.
    pub(crate) async fn require_can_take_over(&self, caller: &Caller, account: &Account) -> Result<()> {
        if caller.rights.is_admin() {
            return Ok(());
        }
        let rights = self.potential_rights(account).await?;
        if let Some(lacking) = caller.rights.first_lacking(&rights) {
            return Err(cannot_take_over(&lacking));
        }

        let trackables = self.read().trackables().await?;
        for trackable in trackables {
            let theirs = trackable.access_of(&account.user.id, &rights.roles);
            if theirs > trackable.access_of(&caller.subject, &caller.rights.roles) {
                return Err(cannot_take_over(&format!("access to the trackable `{}`", trackable.id)));
            }
        }
        Ok(())
    }

    /// Refuses a change after which hooks would give an account permissions that the caller lacks.
    pub(super) async fn require_no_new_permissions(&self, caller: &Caller, after: &Account) -> Result<()> {
        if caller.rights.is_admin() {
            return Ok(());
        }
        caller.require_cover(&self.potential_rights(after).await?)
    }

    /// Refuses a change to the caller's own account by which they would gain a role or a group.
    pub(super) async fn require_no_own_gain(&self, caller: &Caller, before: &Account, after: &Account) -> Result<()> {
        if caller.rights.is_admin() {
            return Ok(());
        }
        let mut held = self.potential_rights(before).await?;
        held.add(caller.rights.clone());
        match held.first_lacking(&self.potential_rights(after).await?) {
            Some(lacking) => Err(ErrorKind::Forbidden.because(format!("You cannot give yourself {lacking}."))),
            None => Ok(()),
        }
    }

    /// The most that an account could have after its next sign-in, by whichever instance.
    async fn potential_rights(&self, account: &Account) -> Result<Rights> {
        let mut rights = self.setup.dormant_rights_of(account);

        // It may be about to get its first password, at an instance where it has no identity yet.
        let password = self.password_instance().await.map_or(Instance::PASSWORD.to_owned(), |at| at.id.clone());
        let no_profile = Profile::default();
        let mut ways_in = vec![(&password, &no_profile)];
        for identity in account.identities.iter().filter(|identity| identity.instance != password) {
            ways_in.push((&identity.instance, &identity.profile));
        }

        for (instance, profile) in ways_in {
            let roles = self.roles_from_hooks(account, instance, profile).await?;
            rights.add(self.setup.rights_beyond_default(&roles));
        }
        Ok(rights)
    }

    async fn roles_from_hooks(&self, account: &Account, instance: &str, profile: &Profile) -> Result<Vec<String>> {
        let occasion = || {
            let without_hook_roles = Account { hook_roles: Vec::new(), ..account.clone() };
            Occasion {
                user: Some(&account.user.id),
                profile: Some(Profile {
                    groups: profile.groups.clone(),
                    attributes: profile.attributes.clone(),
                    ..profile_of(&account.user)
                }),
                roles: self.setup.rights_of(&without_hook_roles).roles.into_iter().collect(),
                instance: Some(instance),
                ..Occasion::default()
            }
        };
        match self.run_hooks(Point::SignIn, occasion).await {
            Ok(effects) => Ok(effects.roles),
            Err(error) if error.kind == ErrorKind::AccessDenied => Ok(Vec::new()),
            Err(error) => Err(error),
        }
    }
}

fn cannot_take_over(lacking: &str) -> crate::Error {
    let text = format!("You cannot change how this user signs in: they have {lacking}, which you lack.");
    ErrorKind::Forbidden.because(text)
}
