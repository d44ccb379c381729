use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use mortise_model::{HostPattern, JsonObject, TenantId};
use serde_json::Value;
use tracing::Instrument;
use wasmtime::component::{ComponentNamedList, Lift, Lower};

use crate::contract::{
    Error, HookEvent, ImsSite, Input, Outcome, Problem, ProviderTokens, Standing, StepReply, StepRequest, Verdict,
};
use crate::imports::Loan;
use crate::plugin::Optional;
use crate::{CallError, Fault, Plugin, Reach, Services};

/// Where a plugin is put to use, and with what.
pub struct Placement<'a> {
    pub tenant: &'a TenantId,
    /// The id of the instance, hook or IMS.
    pub id: &'a str,
    pub config: &'a JsonObject,
    pub allow_hosts: &'a [HostPattern],
    /// Whether the server's operator configured it, which opens loopback and private addresses.
    pub private_network: bool,
}

/// Why a configuration was not accepted.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ConfigError {
    #[error("{}", .0.iter().map(|p| format!("`{}` {}", p.field, p.message)).collect::<Vec<_>>().join("; "))]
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
    pub(crate) linked: Arc<crate::plugin::Linked>,
    pub(crate) place: (TenantId, String),
    pub(crate) reach: Reach,
    pub(crate) config: String,
    secrets: Vec<String>,
}

impl Runner {
    /// Has the plugin check a configuration.
    pub async fn new(plugin: Arc<Plugin>, placement: Placement<'_>) -> Result<Arc<Self>, ConfigError> {
        let Placement { tenant, id, config, allow_hosts, private_network } = placement;
        let unknown_key = plugin.manifest.unknown_key(config);
        let mut secrets = Vec::new();
        for key in plugin.manifest.secret_keys(config) {
            collect_scalars(&config[key], &mut secrets);
        }
        let mut hosts = HostPattern::named_in(config);
        hosts.extend(plugin.manifest.hosts.iter().chain(allow_hosts).cloned());

        let config = Value::from(config.clone()).to_string();
        let linked = Box::pin(plugin.linked()).await.map_err(|error| Fault::Service(error.to_string()))?;
        let accepted = match linked.code.call(&linked.exports.check_config, (config.clone(),), None).await {
            Ok(Ok(accepted)) => accepted,
            Ok(Err(mut problems)) => {
                problems.iter_mut().for_each(|problem| problem.message = mask(&problem.message, &secrets));
                return Err(ConfigError::Rejected(problems));
            }
            Err(Fault::Crash(report)) => return Err(Fault::Crash(mask(&report, &secrets)).into()),
            Err(fault) => return Err(fault.into()),
        };
        if let Some(key) = unknown_key {
            return Err(ConfigError::Rejected(vec![Problem {
                field: key.to_owned(),
                message: "is not a known key".to_owned(),
            }]));
        }
        let (place, reach) = ((tenant.clone(), id.to_owned()), Reach { hosts, private_network });
        Ok(Arc::new(Self { plugin, linked, authority: accepted.authority, place, reach, config, secrets }))
    }

    /// The hosts that it may reach.
    pub fn hosts(&self) -> &BTreeSet<HostPattern> {
        &self.reach.hosts
    }

    /// The same, but able to reach only those of its hosts that are also among these.
    pub fn confined_to(&self, hosts: &BTreeSet<HostPattern>) -> Arc<Self> {
        let within = |some: &BTreeSet<HostPattern>, others: &BTreeSet<HostPattern>| -> BTreeSet<HostPattern> {
            some.iter().filter(|host| others.iter().any(|other| other.covers(host))).cloned().collect()
        };
        let reach =
            Reach { hosts: &within(&self.reach.hosts, hosts) | &within(hosts, &self.reach.hosts), ..self.reach };
        Arc::new(Self { reach, ..self.clone() })
    }

    /// Takes a sign-in one step on. The request's `config` is filled in here.
    pub async fn step(
        self: &Arc<Self>,
        mut request: StepRequest,
        services: Arc<dyn Services>,
    ) -> Result<StepReply, CallError> {
        request.config.clone_from(&self.config);
        let (input, typed) = match &request.input {
            Input::Start => ("start", Vec::new()),
            Input::Form(form) => ("form", form.fields.iter().map(|(_, value)| value.clone()).collect()),
            Input::Callback(_) => ("callback", Vec::new()),
        };
        let purpose = request.purpose;
        let reply = self.call(&self.linked.exports.step, (request,), services, typed).await?;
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
        self.call(&self.linked.exports.revalidate, (self.config.clone(), subject.to_owned()), services, vec![]).await
    }

    pub async fn refresh(
        self: &Arc<Self>,
        tokens: ProviderTokens,
        services: Arc<dyn Services>,
    ) -> Result<ProviderTokens, CallError> {
        let secrets = tokens.refresh_token.iter().chain([&tokens.access_token]).cloned().collect();
        self.call(&self.linked.exports.refresh, (self.config.clone(), tokens), services, secrets).await
    }

    pub async fn sites(self: &Arc<Self>, services: Arc<dyn Services>) -> Result<Vec<ImsSite>, CallError> {
        self.call(&self.linked.exports.sites, (self.config.clone(),), services, vec![]).await
    }

    pub async fn ims_users_of(
        self: &Arc<Self>,
        subject: &str,
        services: Arc<dyn Services>,
    ) -> Result<Vec<String>, CallError> {
        self.call(&self.linked.exports.ims_users_of, (self.config.clone(), subject.to_owned()), services, vec![]).await
    }

    /// Asks a hook. The event's `config` is filled in here.
    pub async fn run_hook(
        self: &Arc<Self>,
        mut event: HookEvent,
        services: Arc<dyn Services>,
    ) -> Result<Verdict, CallError> {
        event.config.clone_from(&self.config);
        self.call(&self.linked.exports.run_hook, (event,), services, vec![]).await
    }

    /// `secrets` are this call's own, to be masked like those of the configuration.
    pub(crate) async fn call<P, R>(
        self: &Arc<Self>,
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
        secrets.extend(self.secrets.iter().cloned());
        let secrets: Arc<[String]> = secrets.into();
        let loan = Loan::new(self.clone(), services, secrets.clone());
        let (span, started) = (self.span(), Instant::now());
        let outcome = match self.linked.code.call(export, params, Some(loan)).instrument(span.clone()).await {
            Ok(Ok(value)) => Ok(value),
            Ok(Err(mut error)) => {
                error.texts_mut().into_iter().for_each(|text| *text = mask(text, &secrets));
                Err(CallError::Answer(error))
            }
            Err(fault) => Err(fault.into()),
        };
        let failure = outcome.as_ref().err().filter(|error| !matches!(error, CallError::Answer(Error::Refused(_))));
        self.plugin.usage.record(&self.place.1, started.elapsed(), failure.is_some());
        if let Some(failure) = failure {
            span.in_scope(|| tracing::warn!(cause = ?failure.to_string(), "plugin call failed"));
        }
        outcome
    }

    fn span(&self) -> tracing::Span {
        let manifest = &self.plugin.manifest;
        let (tenant, instance) = &self.place;
        tracing::warn_span!("plugin", plugin = %manifest.name, version = %manifest.version, %tenant, %instance)
    }
}

fn collect_scalars(value: &Value, scalars: &mut Vec<String>) {
    match value {
        Value::String(text) => scalars.push(text.clone()),
        Value::Number(number) => scalars.push(number.to_string()),
        Value::Array(items) => items.iter().for_each(|item| collect_scalars(item, scalars)),
        Value::Object(table) => table.values().for_each(|item| collect_scalars(item, scalars)),
        Value::Null | Value::Bool(_) => {}
    }
}

/// Hides secrets that a careless plugin repeats. Very short ones stay, since masking them would garble every word.
pub(crate) fn mask(text: &str, secrets: &[String]) -> String {
    const MOST_CHARS: usize = 20_000;
    let secrets = secrets.iter().filter(|secret| secret.len() >= 6);
    let masked = secrets.fold(text.to_owned(), |text, secret| text.replace(secret.as_str(), "******"));
    masked.chars().take(MOST_CHARS).collect()
}
