//! A sign-in as someone else. The supporter's own session is the proof. Nothing is asked, because every answer would
//! be given in the user's name, and nothing is stored but the session and what the completion hands out.

use mortise_model::{Event, Impersonator, Origin, Session, Subject, UserId};
use mortise_store::{SessionsOf, Tx};

use super::attempt::expired;
use super::machine::Machine;
use super::{Completion, Plan, Progress, Proven, SignIn};
use crate::crypto::new_id;
use crate::plugins::hooks::{self, FormPoint, HookContext, HookPoint};
use crate::setup::Rights;
use crate::{Caller, ErrorKind, Result, Tenant, impersonation, sessions, text};

/// Signs the caller's browser in as `user`, who has `rights`. The caller has been compared with them already.
pub async fn impersonate<C: Completion>(
    tenant: &Tenant,
    caller: &Caller,
    plan: Plan<C>,
    user: &UserId,
    rights: Rights,
) -> Result<Progress<C>> {
    let (_, own) = caller.person()?;
    impersonation::require_own_session(own)?;

    let impersonator =
        Impersonator { user_id: own.user_id.clone(), session: own.id.clone(), at_start: rights.into_snapshot() };
    let proven = Proven {
        user: user.clone(),
        session: None,
        impersonator: Some(Box::new(impersonator)),
        ..Proven::of_session(own)
    };
    super::begin_as(tenant, plan, proven, &caller.visitor).await
}

impl<C: Completion> Machine<'_, C> {
    /// Applies the rules that refuse, and refuses where an ordinary sign-in would ask.
    pub(super) async fn check_impersonation(&self, impersonator: &Impersonator) -> Result<()> {
        let tenant = self.tenant;
        let plan = self.plan();
        let proven = self.proven()?;
        // A device would get a session of its own.
        if !plan.signs_in() || plan.completion.device_code().is_some() {
            return Err(impersonation::not_allowed());
        }
        self.require_hinted_user()?;

        let account = self.account().await?;
        if !impersonation::is_allowed(tenant, impersonator, &account).await? {
            return Err(impersonation::ended());
        }
        // Hooks may deny. The roles that they would give are left for the user's own sign-in.
        let request = self.hook_request(proven).await?;
        let context = || HookContext { request, ..self.hook_context(&account, proven) };
        let effects = hooks::run(tenant, HookPoint::SignIn, context).await?;
        if effects.question.is_some() || self.lacks_hook_fields(FormPoint::SignIn).await? {
            return Err(ErrorKind::AccessDenied.because(text!("The user has to answer a question first.")));
        }

        let client = self.client()?;
        let rights = tenant.setup.rights_of(&account);
        let needs_factor = plan.options.second_factor || tenant.setup.requires_second_factor(client, &rights);
        if (needs_factor || effects.second_factor) && !proven.second_factor {
            return Err(ErrorKind::AccessDenied.because(text!("This needs a sign-in with a second factor.")));
        }

        let Some(client) = client else { return Ok(()) };
        client.admits_instance(&proven.instance)?;
        client.admits(&rights)?;
        if self.owes_consent(client, &account.user).await? {
            return Err(
                ErrorKind::AccessDenied.because(text!("Only the user can allow this app to use their account."))
            );
        }
        Ok(())
    }

    pub(super) async fn finish_impersonation(&self, impersonator: &Impersonator) -> Result<Progress<C>> {
        let tenant = self.tenant;
        let plan = self.plan();
        let proven = self.proven()?;
        let account = self.account().await?;
        let session = match &proven.session {
            Some(id) => tenant.read().session(id).await?.ok_or_else(expired)?,
            None => self.new_impersonation(impersonator, &proven.user).await?,
        };
        let sign_in = SignIn { account: &account, session: &session, client: self.client()?, channel: plan.channel };
        let prepared = plan.completion.prepare(tenant, &sign_in).await?;

        let mut tx = tenant.write().await?;
        if !tx.lock_user(&proven.user).await?.is_some_and(|user| user.is_active(tenant.now())) {
            return Err(impersonation::ended());
        }
        self.spend(&mut tx).await?;
        let event = self.store_impersonation(&mut tx, impersonator, &session).await?;
        let outcome = plan.completion.commit(tenant, &mut tx, &sign_in, prepared).await?;
        let origin = Origin { actor: Some(Subject::User(impersonator.user_id.clone())), ..self.origin() };
        tx.record(event.by(origin).about(&proven.user));
        tx.commit().await?;

        Ok(Progress::Done { outcome: Box::new(outcome), session: Some(session.id.clone()), session_cookie: None })
    }

    /// It keeps the identity and the factors of the supporter, since those are what has been proved.
    async fn new_impersonation(&self, impersonator: &Impersonator, user: &UserId) -> Result<Session> {
        let tenant = self.tenant;
        let now = tenant.now();
        let lifetime = tenant.settings().sessions.impersonation.ok_or_else(impersonation::ended)?;
        let own = tenant.read().session(&impersonator.session).await?.ok_or_else(expired)?;
        let expires_at = (now + lifetime).min(own.idle_expires_at);
        Ok(Session {
            id: new_id(now)?,
            user_id: user.clone(),
            impersonator: Some(Box::new(impersonator.clone())),
            created_at: now,
            last_used_at: now,
            idle_expires_at: expires_at,
            expires_at,
            ..own
        })
    }

    async fn store_impersonation(&self, tx: &mut Tx, impersonator: &Impersonator, session: &Session) -> Result<Event> {
        let tenant = self.tenant;
        if self.proven()?.session.is_some() {
            if !tx.use_session(&session.id, tenant.now(), session.expires_at).await? {
                return Err(expired());
            }
            return Ok(Event::ImpersonationUsed { session: session.id.clone(), client: self.plan().client().cloned() });
        }

        let key = sessions::impersonation_key(tenant, &impersonator.session);
        if let Some(earlier) = tx.session_by_cookie(&key).await? {
            sessions::end(tenant, tx, SessionsOf::Id(&earlier.id)).await?;
        }
        tx.insert_session(session, Some(&key)).await?;
        tx.tie_session(&session.id, &impersonator.session).await?;
        Ok(Event::ImpersonationStarted { session: session.id.clone(), expires_at: session.expires_at })
    }
}
