//! The checks of an instance.

use std::sync::Arc;

use mortise_identity::crypto::random_token;
use mortise_identity::plugins::health;
use mortise_identity::setup::{ActiveInstance, Defined, InstanceRecord};
use mortise_identity::{Result, Tenant, plugins};
use mortise_model::Locale;
use mortise_sandbox::contract::{Input, Outcome, Purpose, StepRequest};
use mortise_sandbox::{Capability, EmptyServices, Interface};
use url::Url;

use super::report::{Check, CheckOutcome, ConnectionTest};
use super::{Values, cannot_run, configuration_accepted};

const FIRST_STEP: &str = "First step";
const CONNECTION: &str = "Connection";
const WHOLE_SIGN_IN: &str = "A whole sign-in";

pub(super) async fn run(
    tenant: &Tenant,
    record: &Arc<Defined<InstanceRecord>>,
    values: Values,
) -> Result<ConnectionTest> {
    let instance = match plugins::activate(tenant, record).await {
        Ok(instance) => instance,
        Err(cause) => return Ok(cannot_run(&cause)),
    };

    let mut checks = vec![configuration_accepted()];
    if instance.is_first_factor() {
        checks.push(first_step(tenant, &instance).await?);
    }

    let mut reaches_provider = false;
    if !checks.iter().any(|check| check.outcome == CheckOutcome::Failed) {
        let connection = connection(tenant, &instance).await;
        reaches_provider =
            !connection.is_empty() && connection.iter().all(|check| check.outcome == CheckOutcome::Passed);
        checks.extend(connection);
    }
    checks.push(Check::not_tried(
        WHOLE_SIGN_IN,
        "It needs a person. Once a first factor is saved, its page offers a trial sign-in.",
    ));
    let test = ConnectionTest::of(checks);

    if values == Values::Stored {
        if !test.passed {
            health::note_failure(tenant, instance.id.as_str(), health::PROVIDER, &test.finding);
        } else if reaches_provider {
            health::note_success(tenant, instance.id.as_str(), health::PROVIDER);
        }
    }
    Ok(test)
}

/// The step is lent no stored data, so that nothing cached can answer for the provider.
async fn first_step(tenant: &Tenant, instance: &ActiveInstance) -> Result<Check> {
    let request = StepRequest {
        config: String::new(),
        purpose: Purpose::SignIn,
        sync: false,
        origin: tenant.origin().to_owned(),
        callback_url: tenant.callback_url(&instance.id),
        locale: Locale::En.tag().to_owned(),
        flow_handle: random_token()?,
        state: None,
        input: Input::Start,
        expected_subject: None,
        user: None,
        extensions: Vec::new(),
    };
    Ok(match Box::pin(instance.runner.step(request, Arc::new(EmptyServices))).await {
        Ok(reply) => check_first_outcome(reply.outcome),
        Err(cause) => Check::failed(FIRST_STEP, format!("A sign-in does not start: {cause}")),
    })
}

fn check_first_outcome(outcome: Outcome) -> Check {
    match outcome {
        Outcome::Redirect(redirect) => match Url::parse(&redirect.url) {
            Ok(url) => {
                let origin = url.origin().ascii_serialization();
                Check::passed(FIRST_STEP, format!("A sign-in starts, and leads to {origin}."))
            }
            Err(_) => Check::failed(FIRST_STEP, "A sign-in leads to something that is not a URL."),
        },
        Outcome::Challenge(_) => Check::passed(FIRST_STEP, "A sign-in starts, and shows its form."),
        Outcome::Authenticated(_) => Check::failed(FIRST_STEP, "The plugin signs someone in without asking anything."),
        Outcome::Denied(denial) => Check::failed(FIRST_STEP, format!("A sign-in is refused: {}", denial.message)),
    }
}

/// The plugin's own checks. There are none for a plugin that reaches nothing outside the server.
async fn connection(tenant: &Tenant, instance: &ActiveInstance) -> Vec<Check> {
    let plugin = &instance.runner.plugin;
    if !plugin.exports(Interface::ConnectionTest) {
        let outbound = [Capability::Http, Capability::Tcp, Capability::Jwt, Capability::Mail, Capability::Sms];
        if !outbound.into_iter().any(|capability| plugin.manifest.needs(capability)) {
            return Vec::new();
        }
        let why = "The plugin has no test of its own, so addresses and secrets may still be wrong.";
        return vec![Check::not_tried(CONNECTION, why)];
    }

    match Box::pin(instance.runner.test_connection(tenant.callback_url(&instance.id))).await {
        Ok(checks) => checks.into_iter().map(Check::from).collect(),
        Err(cause) => vec![Check::failed(CONNECTION, cause.to_string())],
    }
}
