//! A plugin together with a configuration, and the calls of strategies and hooks.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use mortise_model::{HostPattern, JsonObject, Span, TenantId};
use mortise_net::EgressPolicy;
use serde_json::Value;
use tracing::Instrument;
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::contract::{
    Check, CheckOutcome, Error, HookEvent, ImsSite, Input, Outcome, Problem, ProviderTokens, Standing, StepReply,
    StepRequest, TestRequest, Verdict,
};
use crate::imports::CallContext;
use crate::output::Output;
use crate::places::{CallKind, InstanceKey};
use crate::plugin::{Linked, Optional};
use crate::private_keys::{PrivateKeys, take_private_keys};
use crate::secrets::{self, mask};
use crate::{CallError, DirectorySink, EmptyServices, Fault, Plugin, Services};

/// Further checks of a connection test are left out, unless they have failed.
const MAX_CHECKS: usize = 20;

/// One tenant's configuration of a plugin.
pub struct InstanceConfig<'a> {
    pub tenant: &'a TenantId,
    /// The id of the instance, hook or IMS.
    pub id: &'a str,
    pub config: &'a JsonObject,
    pub allow_hosts: &'a [HostPattern],
    /// Whether the server's operator configured it, which allows loopback and private addresses.
    pub private_network: bool,
}

/// Why a configuration was not accepted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ConfigError {
    #[error("{}", describe_problems(.0))]
    Rejected(Vec<Problem>),
    #[error("the plugin could not check its configuration: {0}")]
    Fault(#[from] Fault),
}

/// A plugin with a configuration that it has accepted.
#[derive(Clone)]
pub struct Runner {
    pub plugin: Arc<Plugin>,
    /// Who vouches for its subjects, if not the plugin itself.
    pub authority: Option<String>,
    /// Whether a strategy's first form is a username and a password, once the server has found that out.
    pub asks_for_password: OnceLock<bool>,
    pub(crate) linked: Arc<Linked>,
    pub(crate) instance: InstanceKey,
    pub(crate) egress_policy: EgressPolicy,
    /// The configuration as JSON text, which every call passes to the plugin.
    pub(crate) config: String,
    /// What `config` has only handles to.
    pub(crate) private_keys: Arc<PrivateKeys>,
    /// What the operator has granted to its record.
    pub(crate) permissions: Vec<String>,
    /// Set only in the copy that runs a listing.
    pub(crate) sink: Option<Arc<dyn DirectorySink>>,
    /// The secret values in the configuration.
    secrets: Vec<String>,
    /// A limit on each call besides the sandbox's own. The wait for a place counts too.
    time_limit: Option<Span>,
}

impl Runner {
    /// Has the plugin check a configuration.
    pub async fn new(plugin: Arc<Plugin>, instance: InstanceConfig<'_>) -> Result<Arc<Self>, ConfigError> {
        let secrets = secrets::in_config(&plugin.manifest, instance.config);
        let mut config = instance.config.clone();
        let private_keys =
            take_private_keys(&plugin.manifest, &mut config).map_err(|problem| ConfigError::Rejected(vec![problem]))?;
        let config = Value::from(config).to_string();

        let linked = Box::pin(plugin.linked()).await.map_err(|error| Fault::Service(error.to_string()))?;
        let output = Output::new(None, secrets.as_slice().into());
        let check = linked.code.call_with_output(&linked.exports.check_config, (config.clone(),), None, output);
        let accepted = match check.await {
            Ok(Ok(accepted)) => accepted,
            Ok(Err(mut problems)) => {
                for problem in &mut problems {
                    problem.message = mask(&problem.message, &secrets);
                }
                return Err(ConfigError::Rejected(problems));
            }
            Err(Fault::Crash(report)) => return Err(Fault::Crash(mask(&report, &secrets)).into()),
            Err(fault) => return Err(fault.into()),
        };
        if let Some(key) = plugin.manifest.unknown_key(instance.config) {
            let problem = Problem { field: key.to_owned(), message: "is not a known key".to_owned() };
            return Err(ConfigError::Rejected(vec![problem]));
        }

        let mut hosts = HostPattern::named_in(instance.config);
        hosts.extend(plugin.manifest.hosts.iter().chain(instance.allow_hosts).cloned());

        Ok(Arc::new(Self {
            plugin,
            authority: accepted.authority,
            asks_for_password: OnceLock::new(),
            linked,
            instance: InstanceKey { tenant: instance.tenant.clone(), id: instance.id.to_owned() },
            egress_policy: EgressPolicy { hosts, private_network: instance.private_network },
            config,
            private_keys: Arc::new(private_keys),
            permissions: Vec::new(),
            sink: None,
            secrets,
            time_limit: None,
        }))
    }

    /// A copy whose calls end after `limit`, unless the sandbox ends them sooner.
    pub fn with_time_limit(&self, limit: Span) -> Arc<Self> {
        Arc::new(Self { time_limit: Some(limit), ..self.clone() })
    }

    /// The same runner, with what the operator has granted.
    pub fn granted(self: Arc<Self>, permissions: &[String]) -> Arc<Self> {
        let mut runner = Arc::unwrap_or_clone(self);
        runner.permissions = permissions.to_vec();
        Arc::new(runner)
    }

    /// The hosts that the plugin may connect to.
    pub fn hosts(&self) -> &BTreeSet<HostPattern> {
        &self.egress_policy.hosts
    }

    /// A copy that may connect only to those of its hosts that `hosts` allows too.
    pub fn confined_to(&self, hosts: &BTreeSet<HostPattern>) -> Arc<Self> {
        // Either set may have the wildcard that covers a host of the other.
        let mut common = covered_by(self.hosts(), hosts);
        common.extend(covered_by(hosts, self.hosts()));

        let mut confined = self.clone();
        confined.egress_policy.hosts = common;
        Arc::new(confined)
    }

    /// Runs one step of a sign-in. The request's `config` is filled in here.
    pub async fn step(
        self: &Arc<Self>,
        mut request: StepRequest,
        services: Arc<dyn Services>,
    ) -> Result<StepReply, CallError> {
        request.config.clone_from(&self.config);
        let purpose = request.purpose;
        let input = match &request.input {
            Input::Start => "start",
            Input::Form(_) => "form",
            Input::Callback(_) => "callback",
        };
        // Any field of a form may be a password.
        let secrets = match &request.input {
            Input::Form(form) => form.fields.iter().map(|(_, value)| value.clone()).collect(),
            Input::Start | Input::Callback(_) => Vec::new(),
        };

        let reply = self.call(CallKind::Step, &self.linked.exports.step, (request,), services, secrets).await?;

        let outcome = match &reply.outcome {
            Outcome::Authenticated(_) => "authenticated",
            Outcome::Challenge(_) => "challenge",
            Outcome::Redirect(_) => "redirect",
            Outcome::Denied(_) => "denied",
        };
        self.span().in_scope(|| tracing::debug!(?purpose, input, outcome, "step"));
        Ok(reply)
    }

    pub async fn revalidate(
        self: &Arc<Self>,
        subject: &str,
        services: Arc<dyn Services>,
    ) -> Result<Standing, CallError> {
        let export = &self.linked.exports.revalidate;
        self.call(CallKind::Revalidation, export, (self.config.clone(), subject.to_owned()), services, vec![]).await
    }

    pub async fn refresh(
        self: &Arc<Self>,
        tokens: ProviderTokens,
        services: Arc<dyn Services>,
    ) -> Result<ProviderTokens, CallError> {
        let mut secrets = Vec::new();
        if let Some(refresh_token) = &tokens.refresh_token {
            secrets.push(refresh_token.clone());
        }
        secrets.push(tokens.access_token.clone());

        let export = &self.linked.exports.refresh;
        self.call(CallKind::Sync, export, (self.config.clone(), tokens), services, secrets).await
    }

    pub async fn sites(self: &Arc<Self>, services: Arc<dyn Services>) -> Result<Vec<ImsSite>, CallError> {
        let export = &self.linked.exports.sites;
        self.call(CallKind::SyncLookup, export, (self.config.clone(),), services, vec![]).await
    }

    pub async fn ims_users_of(
        self: &Arc<Self>,
        subject: &str,
        services: Arc<dyn Services>,
    ) -> Result<Vec<String>, CallError> {
        let export = &self.linked.exports.ims_users_of;
        self.call(CallKind::SyncLookup, export, (self.config.clone(), subject.to_owned()), services, vec![]).await
    }

    /// Has a strategy try its configuration. It is lent no stored data, so that nothing cached can answer for the
    /// provider, and a configuration that is not saved leaves nothing behind.
    pub async fn test_connection(self: &Arc<Self>, callback_url: String) -> Result<Vec<Check>, CallError> {
        let request = TestRequest { config: self.config.clone(), callback_url, extensions: Vec::new() };
        let export = &self.linked.exports.test_connection;
        let given = self.call(CallKind::Step, export, (request,), Arc::new(EmptyServices), vec![]).await?;

        let mut checks = Vec::new();
        for check in given {
            if checks.len() < MAX_CHECKS || check.outcome == CheckOutcome::Failed {
                let name = mask(&check.name, &self.secrets);
                let detail = mask(&check.detail, &self.secrets);
                checks.push(Check { name, detail, ..check });
            }
        }
        Ok(checks)
    }

    /// Runs a hook. The event's `config` is filled in here.
    pub async fn run_hook(
        self: &Arc<Self>,
        mut event: HookEvent,
        services: Arc<dyn Services>,
    ) -> Result<Verdict, CallError> {
        event.config.clone_from(&self.config);
        let kind = match event.point.as_str() {
            "before-registration" | "sign-up-form" => CallKind::RegistrationHook,
            "before-sign-in" | "sign-in-form" | "before-takeover" => CallKind::SignInHook,
            _ => CallKind::TokenHook,
        };
        let verdict = self.call(kind, &self.linked.exports.run_hook, (event,), services, vec![]).await?;
        let allows = matches!(verdict, Verdict::Allow(_));
        tracing::debug!(instance = %self.instance.id, ?kind, allows, "verdict");
        Ok(verdict)
    }

    /// Asks a hook about a new password. The caller has checked that the hook may see it.
    pub async fn screen_password(
        self: &Arc<Self>,
        mut event: HookEvent,
        password: &str,
        services: Arc<dyn Services>,
    ) -> Result<Verdict, CallError> {
        event.config.clone_from(&self.config);
        let export = &self.linked.exports.screen_password;
        let params = (event, password.to_owned());
        let secrets = vec![password.to_owned()];

        match self.call(CallKind::RegistrationHook, export, params, services, secrets.clone()).await? {
            Verdict::Deny(message) => Ok(Verdict::Deny(mask(&message, &secrets))),
            allowed => Ok(allowed),
        }
    }

    /// Calls an export and records the call. `secrets` are those in `params`, to be masked like the configured ones.
    pub(crate) async fn call<P, R>(
        self: &Arc<Self>,
        kind: CallKind,
        export: &Optional<P, R>,
        params: P,
        services: Arc<dyn Services>,
        mut secrets: Vec<String>,
    ) -> Result<R, CallError>
    where
        P: ComponentNamedList + Lower + Send + Sync + 'static,
        R: Lift + Send + Sync + 'static,
    {
        let export = export.as_ref().map_err(|interface| Fault::NotExported(*interface))?;
        // The one secret that a hook is given is a password to screen, which counts however short it is.
        if kind != CallKind::RegistrationHook {
            secrets::drop_short(&mut secrets);
        }
        secrets.extend(self.secrets.iter().cloned());
        let secrets: Arc<[String]> = secrets.into();
        let kind = if services.is_dry_run() { CallKind::DryRun } else { kind };
        let context = CallContext::new(self.clone(), kind, services, secrets.clone());

        let started = Instant::now();
        let call = pin!(self.linked.code.call(export, params, Some(context)).instrument(self.span()));
        let outcome = match self.time_limit {
            Some(limit) => tokio::time::timeout(limit.into(), call).await.unwrap_or(Err(Fault::WallTime(limit))),
            None => call.await,
        };
        let result = match outcome {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(mut error)) => {
                for text in error.texts_mut() {
                    *text = mask(text, &secrets);
                }
                Err(CallError::Answer(error))
            }
            Err(fault) => Err(fault.into()),
        };

        self.plugin.usage.count_call(&self.instance.id, started.elapsed());
        match &result {
            Ok(_) => {}
            // A refusal is an ordinary answer, except where it leaves work undone.
            Err(CallError::Answer(Error::Refused(_)))
                if !matches!(kind, CallKind::Listener | CallKind::Delivery | CallKind::Job) => {}
            Err(error) => self.report_failed_call(kind, error),
        }
        result
    }

    /// Masks the secrets of the configuration.
    pub fn mask(&self, text: &str) -> String {
        mask(text, &self.secrets)
    }

    pub(crate) fn span(&self) -> tracing::Span {
        let manifest = &self.plugin.manifest;
        let InstanceKey { tenant, id: instance } = &self.instance;
        tracing::warn_span!("plugin", plugin = %manifest.name, version = %manifest.version, %tenant, %instance)
    }
}

/// Those of `hosts` that one of `patterns` covers.
fn covered_by(hosts: &BTreeSet<HostPattern>, patterns: &BTreeSet<HostPattern>) -> BTreeSet<HostPattern> {
    hosts.iter().filter(|host| patterns.iter().any(|pattern| pattern.covers(host))).cloned().collect()
}

fn describe_problems(problems: &[Problem]) -> String {
    let sentences: Vec<_> = problems.iter().map(|problem| format!("`{}` {}", problem.field, problem.message)).collect();
    sentences.join("; ")
}
