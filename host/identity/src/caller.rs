//! Whoever is making a request, and the checks of what they may do.

use std::sync::Arc;

use mortise_model::permission::HELPDESK;
use mortise_model::{Account, ClientId, Identity, IdentityState, Origin, Session, Subject, UserId};

use crate::setup::{NetworkAccess, Rights};
use crate::{ErrorKind, Result, Visitor, text};

/// Whoever is making a request, as proved.
#[derive(Clone)]
pub struct Caller {
    pub subject: Subject,
    pub client: Option<ClientId>,
    /// None for a client that acts for itself.
    pub person: Option<(Arc<Account>, Arc<Session>)>,
    /// As they are now, whatever the token says.
    pub rights: Rights,
    pub visitor: Visitor,
    /// See [`Origin::chain`].
    pub chain: u8,
}

impl From<&Caller> for Origin {
    fn from(caller: &Caller) -> Self {
        let actor = match caller.impersonator() {
            Some(supporter) => Subject::User(supporter.clone()),
            None => caller.subject.clone(),
        };
        Self { actor: Some(actor), chain: caller.chain, ..Self::from(&caller.visitor) }
    }
}

impl Caller {
    pub fn person(&self) -> Result<(&Account, &Session)> {
        match &self.person {
            Some((account, session)) => Ok((account, session)),
            None => Err(ErrorKind::Forbidden.because("This needs a user's token, not a client's own.")),
        }
    }

    /// Fails for a client that acts for itself.
    pub fn user_id(&self) -> Result<&UserId> {
        let (account, _) = self.person()?;
        Ok(&account.user.id)
    }

    /// The supporter, if one is signed in as this user.
    pub fn impersonator(&self) -> Option<&UserId> {
        let (_, session) = self.person.as_ref()?;
        session.impersonator.as_ref().map(|impersonator| &impersonator.user_id)
    }

    pub fn is_user(&self, id: &UserId) -> bool {
        self.subject.is_user(id)
    }

    /// Which addresses the URLs that this caller configures may lead to.
    pub fn network_access(&self) -> NetworkAccess {
        if self.rights.is_operator() { NetworkAccess::Private } else { NetworkAccess::Public }
    }

    pub fn require(&self, permission: &str) -> Result<()> {
        if self.rights.permissions.contains(permission) {
            return Ok(());
        }
        Err(ErrorKind::Forbidden.because(text!("This needs the permission {permission}.", permission = permission)))
    }

    /// For what the helpdesk may do as well as the holders of `permission`.
    pub fn require_helpdesk_or(&self, permission: &str) -> Result<()> {
        if self.rights.permissions.contains(HELPDESK) {
            return Ok(());
        }
        self.require(permission)
    }

    pub fn require_admin(&self) -> Result<()> {
        if self.rights.is_admin() {
            return Ok(());
        }
        Err(ErrorKind::Forbidden.because(text!("This needs the role admin.")))
    }

    /// Only an admin lifts a block. Removing a blocked identity, or its user, would lift it too, because the identity
    /// could then be linked again.
    pub fn require_can_unblock(&self, identity: &Identity) -> Result<()> {
        if identity.state != IdentityState::Valid && !self.rights.is_admin() {
            return Err(ErrorKind::Forbidden.because("Only an admin can unblock or remove a blocked identity."));
        }
        Ok(())
    }

    /// Nobody grants a permission that they lack, or changes someone who has one.
    pub fn require_superset_of(&self, rights: &Rights) -> Result<()> {
        if let Some(lacking) = self.rights.first_lacking_permission(rights) {
            let text = format!("You cannot do this: it involves {lacking}, which you lack.");
            return Err(ErrorKind::Forbidden.because(text));
        }
        Ok(())
    }
}
