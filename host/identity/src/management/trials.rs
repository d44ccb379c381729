//! Tries an instance or a hook as it is stored, enabled or not. Nobody is signed in by it.

use mortise_sandbox::contract::{HookEvent, Input, Outcome, Purpose, StepRequest, Verdict};
use serde::Serialize;
use url::Url;
use utoipa::ToSchema;

use super::find;
use crate::crypto::random_token;
use crate::messages::Locale;
use crate::services::{profile_of, to_contract};
use crate::{Caller, Result, Tenant};

#[derive(Serialize, ToSchema)]
pub struct Trial {
    pub passed: bool,
    /// What happened, and what that leaves open.
    pub finding: String,
}

impl Trial {
    fn passed(finding: impl Into<String>) -> Self {
        Self { passed: true, finding: finding.into() }
    }

    fn failed(finding: impl Into<String>) -> Self {
        Self { passed: false, finding: finding.into() }
    }

    fn of_first_step(outcome: Outcome) -> Self {
        let found = match outcome {
            Outcome::Redirect(redirect) => match Url::parse(&redirect.url) {
                Ok(url) => format!("A sign-in starts, and leads to {}.", url.origin().ascii_serialization()),
                Err(_) => return Self::failed("A sign-in leads to something that is not a URL."),
            },
            Outcome::Challenge(_) => "A sign-in starts, and shows its form.".to_owned(),
            Outcome::Authenticated(_) => return Self::failed("The plugin signs someone in without asking anything."),
            Outcome::Denied(denial) => return Self::failed(format!("A sign-in is refused: {}", denial.message)),
        };
        Self::passed(format!("{found} Only a whole sign-in shows whether the provider accepts the credentials."))
    }
}

impl Tenant {
    /// Takes the first step of a sign-in.
    pub async fn test_instance(&self, caller: &Caller, id: &str) -> Result<Trial> {
        self.require_instance_editor(caller)?;
        let instance = match self.activate(find(&self.setup.instances, id, "instance")?).await {
            Ok(instance) => instance,
            Err(cause) => return Ok(Trial::failed(format!("It cannot run: {cause}."))),
        };
        if !instance.is_first_factor() {
            return Ok(Trial::passed("The plugin accepts the configuration. Add it to your own account to try it."));
        }
        let request = StepRequest {
            config: String::new(),
            purpose: Purpose::SignIn,
            sync: false,
            origin: self.origin().to_owned(),
            callback_url: self.callback_url(id),
            locale: Locale::En.tag().to_owned(),
            flow_handle: random_token()?,
            state: None,
            input: Input::Start,
            expected_subject: None,
            user: None,
            extensions: Vec::new(),
        };
        let services = self.services(id, Locale::En);
        let reply = Box::pin(instance.runner.step(request, services)).await;
        Ok(match reply {
            Ok(reply) => Trial::of_first_step(reply.outcome),
            Err(cause) => Trial::failed(format!("A sign-in does not start: {cause}")),
        })
    }

    /// Asks a hook whether the caller could sign in, which shows whether enabling it would lock them out.
    pub async fn test_hook(&self, caller: &Caller, id: &str) -> Result<Trial> {
        self.require_instance_editor(caller)?;
        let (account, session) = caller.person()?;
        let runner = match find(&self.setup.hooks, id, "hook")?.runner(&self.core.plugins, self.id()).await {
            Ok(runner) => runner,
            Err(cause) => return Ok(Trial::failed(format!("It cannot run: {cause}."))),
        };
        let mut profile = profile_of(&account.user);
        profile.groups = caller.rights.groups.iter().cloned().collect();
        profile.attributes.clone_from(&account.user.attributes);
        let event = HookEvent {
            config: String::new(),
            point: "before-sign-in".to_owned(),
            user_id: Some(account.user.id.to_string()),
            profile: Some(to_contract(profile)),
            roles: caller.rights.roles.iter().cloned().collect(),
            instance: Some(session.instance.clone()),
            client: None,
            scopes: Vec::new(),
            extensions: Vec::new(),
        };
        let services = self.services(&format!("hook:{id}"), Locale::En);
        let verdict = Box::pin(runner.run_hook(event, services)).await;
        Ok(match verdict {
            Ok(Verdict::Allow(added)) => match self.setup.check_roles_exist("roles", &added.roles) {
                Ok(()) => Trial::passed("It would let you sign in."),
                Err(invalid) => Trial::failed(format!("It would keep you out: its answer {}.", invalid.problem)),
            },
            Ok(Verdict::Deny(message)) => Trial::failed(format!("It would keep you out: {message}")),
            Err(cause) => Trial::failed(format!("It fails, and so would keep everyone out: {cause}")),
        })
    }
}
