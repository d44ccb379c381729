//! What a sign-in on the pages was begun for, in a form that outlasts its attempt.
//!
//! The pages carry it, sealed and bound to their browser, so it takes no storage. It holds nothing that was proved:
//! it is worth what opening the app's link again is worth.

use mortise_model::{Digest, GrantType, Sealed, Session, Span, Timestamp, login_key};
use serde::{Deserialize, Serialize};

use super::authorize::unknown_client;
use super::{Challenge, Destination, Outcome, Plan, Progress, device};
use crate::clients::allowed_scopes;
use crate::crypto::{constant_time_eq, digest};
use crate::setup::ClientRecord;
use crate::signin::{self, Channel, Completion, Input, Mode, Proven, Stage, expired};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, assertions, directory, sessions, text};

const LIFETIME: Span = Span::days(7);
/// Stands where a stored secret has its table, so that neither can pass for the other.
const PLACE: &str = "sign-in request";

#[derive(Clone, Serialize, Deserialize)]
pub struct SignInRequest {
    plan: Plan,
    /// The digest of the token of the attempt that it was taken from.
    attempt: Digest,
    expires_at: Timestamp,
}

impl SignInRequest {
    /// None for an attempt that only changes an account. That needs a recent sign-in, and so cannot begin again.
    pub fn of(tenant: &Tenant, challenge: &Challenge) -> Option<Self> {
        if challenge.plan.completion.outcome_without_sign_in().is_some() {
            return None;
        }
        let plan = Plan { sign_up: None, accepts_terms: false, ..challenge.plan.clone() };
        let request = Self { plan, attempt: digest(&challenge.token), expires_at: tenant.now() + LIFETIME };

        // Whoever has come this far has an account, even if they began by signing up.
        if matches!(
            challenge.stage,
            Stage::SecondFactor
                | Stage::EnrolmentCode
                | Stage::Enrol
                | Stage::NewPassword
                | Stage::Organization
                | Stage::Consent
        ) {
            return Some(request.in_mode(Mode::Login));
        }
        Some(request)
    }

    /// The result needs no escaping in a URL.
    pub fn seal(&self, tenant: &Tenant, visitor: &Visitor) -> Result<String> {
        let browser_key = visitor.browser_keys.first().ok_or_else(expired)?;
        let Sealed(sealed) = tenant.seal(PLACE, "", self)?;
        Ok(format!("{sealed}.{}", browser_tag(tenant, &sealed, browser_key)))
    }

    /// None if it was altered, was sealed for another browser, or is too old.
    pub fn open(tenant: &Tenant, text: &str, visitor: &Visitor) -> Option<Self> {
        let (sealed, tag) = text.rsplit_once('.')?;
        if !visitor.browser_keys.iter().any(|key| constant_time_eq(tag, &browser_tag(tenant, sealed, key))) {
            return None;
        }

        // The master key may have been rotated since, which is no fault to log.
        let sealed = Sealed(sealed.to_owned());
        tenant.core.master_key.check(&sealed).ok()?;

        let request: Self = tenant.unseal(PLACE, "", &sealed).ok()?;
        if tenant.now() >= request.expires_at {
            return None;
        }
        Some(request)
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub(super) fn is_of_attempt(&self, token: &str) -> bool {
        self.attempt == digest(token)
    }

    /// For signing in, or for signing up. A redirect flow keeps the mode that its app has asked for.
    #[must_use]
    pub fn in_mode(mut self, mode: Mode) -> Self {
        if self.plan.channel == Channel::Pages {
            self.plan.mode = mode;
        }
        self
    }

    /// The browser's session will not stand in for the first factor, and a provider is asked to offer its accounts.
    /// It is not asked for a recent sign-in, which some cannot prove.
    #[must_use]
    pub fn for_any_account(mut self) -> Self {
        self.plan.options.select_account = true;
        self
    }

    /// Begins a new attempt. `login` is the name that the person typed into the old one, if they did.
    pub async fn begin_again(mut self, tenant: &Tenant, login: Option<&str>, visitor: &Visitor) -> Result<Progress> {
        if let Some(client) = self.client(tenant)?
            && let Err(error) = self.fit_to_client(client)
        {
            return self.refuse(tenant, error).await;
        }
        if let Destination::Device { request, .. } = &self.plan.completion.destination {
            device::require_undecided(tenant, request).await?;
        }

        // It may be someone else who signs in this time.
        if let Some(choice) = self.plan.completion.organization_choice() {
            *choice = None;
        }

        let mut visitor = visitor.clone();
        if let Some(login) = login
            && !is_signed_in_as(tenant, login, &visitor).await?
        {
            visitor.session_cookie = None;
        }
        let first = match (self.plan.channel, &self.plan.instance) {
            (Channel::Redirect, Some(instance)) => Input::Choose(instance.clone()),
            _ => Input::None,
        };
        Box::pin(signin::begin(tenant, self.plan, first, &visitor)).await
    }

    /// Ends the sign-in once more, in the session that it has just made. Every rule applies again.
    pub(super) async fn finish_again(
        mut self,
        tenant: &Tenant,
        session: &Session,
        visitor: &Visitor,
    ) -> Result<Progress> {
        if let Some(client) = self.client(tenant)?
            && let Err(error) = self.fit_to_client(client)
        {
            return self.refuse(tenant, error).await;
        }

        // `prompt=consent` has been answered. If that consent has been withdrawn since, the client's own rule asks.
        self.plan.options.consent = false;
        Box::pin(signin::begin_as(tenant, self.plan, Proven::of_session(session), visitor)).await
    }

    /// The client to which the browser can be sent back without a sign-in, if there is one.
    pub fn waiting_client<'t>(&self, tenant: &'t Tenant) -> Option<&'t ClientRecord> {
        match &self.plan.completion.destination {
            Destination::Code(_) => self.client(tenant).ok().flatten(),
            Destination::Assertion(request) if request.in_response_to.is_some() => self.client(tenant).ok().flatten(),
            _ => None,
        }
    }

    /// Sends the browser back with `access_denied` (RFC 6749 §4.1.2.1).
    pub async fn cancel(self, tenant: &Tenant) -> Result<Progress> {
        let client = self.waiting_client(tenant).ok_or_else(expired)?;
        let error = ErrorKind::AccessDenied.because(text!("You have declined."));
        if let Destination::Assertion(request) = &self.plan.completion.destination {
            return Ok(Progress::done(Outcome::Assertion(request.refusal(tenant, client, error).await?)));
        }
        self.refuse(tenant, error).await
    }

    async fn refuse(&self, tenant: &Tenant, error: Error) -> Result<Progress> {
        let outcome = self.plan.completion.refuse(tenant, error).await?;
        Ok(Progress::done(outcome))
    }

    /// Fails if the client is gone, or the redirect URI is no longer its own. Nothing may be sent there then.
    fn client<'t>(&self, tenant: &'t Tenant) -> Result<Option<&'t ClientRecord>> {
        let Some(id) = self.plan.client() else { return Ok(None) };
        let client = &tenant.setup.client(id.as_str()).ok_or_else(unknown_client)?.value;
        if let Destination::Code(authorization) = &self.plan.completion.destination {
            authorization.check_redirect_uri(client)?;
        }
        if let Destination::Assertion(request) = &self.plan.completion.destination {
            request.check(client)?;
        }
        Ok(Some(client))
    }

    /// The checks of the endpoint that the request first came to, against the client as it is now. A scope that it no
    /// longer lists is left out.
    fn fit_to_client(&mut self, client: &ClientRecord) -> Result<()> {
        match &self.plan.completion.destination {
            Destination::Code(authorization) => authorization.check_still_allowed(client)?,
            Destination::Device { .. } => client.require_grant(GrantType::DeviceCode)?,
            Destination::Assertion(_) => {
                if let Some(grant) = &mut self.plan.completion.grant {
                    grant.scopes = assertions::scopes_of(client);
                }
                return Ok(());
            }
            _ => {}
        }
        if let Some(grant) = &mut self.plan.completion.grant {
            grant.scopes = allowed_scopes(&grant.scopes, &client.grantable_scopes())?;
            client.check_resources(&grant.resources)?;
        }
        Ok(())
    }
}

fn browser_tag(tenant: &Tenant, sealed: &str, browser_key: &str) -> String {
    tenant.pseudonym(PLACE, &format!("{sealed}\0{browser_key}")).0
}

/// Whether a typed username or address is that of the browser's session.
async fn is_signed_in_as(tenant: &Tenant, login: &str, visitor: &Visitor) -> Result<bool> {
    let Some(cookie) = &visitor.session_cookie else { return Ok(false) };
    let Some(session) = sessions::find_by_cookie(tenant, cookie).await? else { return Ok(false) };
    let Some(account) = directory::find_account(tenant, &session.user_id).await? else { return Ok(false) };

    let typed = login_key(login);
    let user = &account.user;
    Ok(user.username.iter().chain(&user.email).any(|name| login_key(name) == typed))
}
