use std::sync::Arc;

use mortise_model::{Identity, IdentityState, NewEvent, Session};

use crate::accounts::Account;
use crate::setup::Rights;
use crate::{ErrorKind, Result, Tenant, Visitor, text};

/// Whoever is making a request, as proved.
#[derive(Clone)]
pub struct Caller {
    /// A user's id or a client's.
    pub subject: String,
    pub client: Option<String>,
    /// None for a client that acts for itself.
    pub person: Option<(Arc<Account>, Arc<Session>)>,
    /// As they are now, whatever the token says.
    pub rights: Rights,
    pub visitor: Visitor,
}

impl Caller {
    pub fn person(&self) -> Result<(&Account, &Session)> {
        let person = self.person.as_ref().map(|(account, session)| (&**account, &**session));
        person.ok_or_else(|| ErrorKind::Forbidden.because("This needs a user's token, not a client's own."))
    }

    pub fn require(&self, permission: &str) -> Result<()> {
        if self.rights.permissions.contains(permission) {
            return Ok(());
        }
        Err(ErrorKind::Forbidden.because(text!("This needs the permission {permission}.", permission = permission)))
    }

    pub fn require_admin(&self) -> Result<()> {
        ErrorKind::Forbidden.unless(self.rights.is_admin(), text!("This needs the role admin."))
    }

    /// Only an admin lifts a block. Removing the identity, or its user, would lift it too: it could be linked again.
    pub(crate) fn require_say_over(&self, identity: &Identity) -> Result<()> {
        let holds = identity.state == IdentityState::Valid || self.rights.is_admin();
        ErrorKind::Forbidden.unless(holds, "Only an admin can unblock or remove a blocked identity.")
    }

    /// Nobody can grant more than they hold, nor take over someone who holds more.
    pub(crate) fn require_cover(&self, rights: &Rights) -> Result<()> {
        match self.rights.first_lacking_permission(rights) {
            Some(lacking) => {
                Err(ErrorKind::Forbidden.because(format!("You cannot do this: it involves {lacking}, which you lack.")))
            }
            None => Ok(()),
        }
    }
}

impl Tenant {
    /// An entry for the audit log, in the caller's name.
    pub fn act(&self, kind: &str, caller: &Caller) -> NewEvent {
        NewEvent { actor: Some(caller.subject.clone()), ..self.event(kind, &caller.visitor.device) }
    }

    /// The caller's account, if they have signed in lately, and with every factor that they have.
    pub(crate) async fn recently_signed_in<'a>(&self, caller: &'a Caller) -> Result<&'a Account> {
        let (account, session) = caller.person()?;
        let is_recent = self.now() < session.authenticated_at + self.settings().sessions.recent;

        ErrorKind::RecentSignInRequired.unless(is_recent, text!("Sign in again to do this."))?;
        self.require_full_sign_in(caller).await.map(|()| account)
    }

    /// Refuses a session that is older than the user's second factor.
    pub(crate) async fn require_full_sign_in(&self, caller: &Caller) -> Result<()> {
        let (account, session) = caller.person()?;
        let is_full = session.second_factor || self.second_factors_of(account, &session.instance).await?.is_empty();
        ErrorKind::RecentSignInRequired.unless(is_full, text!("Sign in again to do this."))
    }

    /// The user behind a single-sign-on cookie; none if they have to sign in, or to prove more, first.
    pub async fn caller_of_cookie(&self, cookie: &str, visitor: Visitor) -> Result<Option<Caller>> {
        let Some(session) = self.session_of_cookie(cookie).await? else { return Ok(None) };
        match self.revalidate(&session).await {
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => return Ok(None),
            Ok(()) => {}
        }
        let Some(account) = self.account(&session.user_id).await? else { return Ok(None) };
        let Ok(rights) = self.setup.rights_in_session(&account, session.second_factor, None) else { return Ok(None) };
        let (subject, person) = (account.user.id.to_string(), Some((account, Arc::new(session))));
        let caller = Caller { subject, client: None, person, rights, visitor };
        Ok(self.require_full_sign_in(&caller).await.is_ok().then_some(caller))
    }
}
