//! Tries an instance or a hook as it is stored, enabled or not. Nobody is signed in by it.

use mortise_identity::crypto::random_token;
use mortise_identity::plugins::hooks::{self, HookContext, HookPoint};
use mortise_identity::setup::PluginRecord;
use mortise_identity::{Result, directory, plugins};
use mortise_model::{HookId, InstanceId, Locale, Profile, RoleId};
use mortise_sandbox::contract::{Input, Outcome, Purpose, StepRequest, Verdict};
use serde::Serialize;
use url::Url;
use utoipa::ToSchema;

use crate::Admin;

#[derive(Serialize, ToSchema)]
#[schema(as = Trial)]
pub struct ConnectionTest {
    pub passed: bool,
    /// What happened, and what that leaves open.
    pub finding: String,
}

impl ConnectionTest {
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

impl Admin {
    /// Takes the first step of a sign-in.
    pub async fn test_instance(&self, id: &InstanceId) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let tenant = &self.tenant;
        let record = tenant.setup.instances.find(id.as_str())?;
        let instance = match plugins::activate(tenant, record).await {
            Ok(instance) => instance,
            Err(cause) => return Ok(ConnectionTest::failed(format!("It cannot run: {cause}."))),
        };
        if !instance.is_first_factor() {
            let finding = "The plugin accepts the configuration. Add it to your own account to try it.";
            return Ok(ConnectionTest::passed(finding));
        }

        let request = StepRequest {
            config: String::new(),
            purpose: Purpose::SignIn,
            sync: false,
            origin: tenant.origin().to_owned(),
            callback_url: tenant.callback_url(id),
            locale: Locale::En.tag().to_owned(),
            flow_handle: random_token()?,
            state: None,
            input: Input::Start,
            expected_subject: None,
            user: None,
            extensions: Vec::new(),
        };
        let services = plugins::services(tenant, id.as_str(), Locale::En);
        let reply = Box::pin(instance.runner.step(request, services)).await;
        Ok(match reply {
            Ok(reply) => ConnectionTest::of_first_step(reply.outcome),
            Err(cause) => ConnectionTest::failed(format!("A sign-in does not start: {cause}")),
        })
    }

    /// Asks a hook whether the caller could sign in, which shows whether enabling it would lock them out.
    pub async fn test_hook(&self, id: &HookId) -> Result<ConnectionTest> {
        self.require_plugin_editor()?;
        let tenant = &self.tenant;
        let (account, session) = self.caller.person()?;
        let record = tenant.setup.hooks.find(id.as_str())?;
        let runner = match record.runner(&tenant.core.plugins, tenant.id()).await {
            Ok(runner) => runner,
            Err(cause) => return Ok(ConnectionTest::failed(format!("It cannot run: {cause}."))),
        };

        let profile = Profile {
            groups: self.caller.rights.groups.iter().cloned().collect(),
            attributes: account.user.attributes.clone(),
            ..directory::profile_of(&account.user)
        };
        let context = HookContext {
            user: Some(&account.user.id),
            profile: Some(profile),
            roles: self.caller.rights.roles.iter().cloned().collect(),
            instance: Some(&session.instance),
            ..HookContext::default()
        };
        let event = hooks::hook_event(HookPoint::SignIn, context);
        let services = plugins::services(tenant, &record.scope(), Locale::En);

        let added = match Box::pin(runner.run_hook(event, services)).await {
            Ok(Verdict::Allow(added)) => added,
            Ok(Verdict::Deny(message)) => {
                return Ok(ConnectionTest::failed(format!("It would keep you out: {message}")));
            }
            Err(cause) => {
                return Ok(ConnectionTest::failed(format!("It fails, and so would keep everyone out: {cause}")));
            }
        };
        let roles: Vec<_> = added.roles.into_iter().map(RoleId::from).collect();
        Ok(match tenant.setup.check_roles_exist("roles", &roles) {
            Ok(()) => ConnectionTest::passed("It would let you sign in."),
            Err(invalid) => ConnectionTest::failed(format!("It would keep you out: its answer {}.", invalid.problem)),
        })
    }
}
