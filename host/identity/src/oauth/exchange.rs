//! Token exchange (RFC 8693): another issuer's token is a sign-in at the instance that trusts that issuer.

use mortise_model::{GrantType, Invalid};

use super::grant_request::Flow;
use super::{OAuthCompletion, Parameters, Plan, Progress};
use crate::setup::ClientRecord;
use crate::signin::{self, Channel, Input, Mode};
use crate::{ErrorKind, Result, Tenant, Visitor};

const TYPE_PREFIX: &str = "urn:ietf:params:oauth:token-type:";

/// §2.1.
pub(super) async fn exchange_token(
    tenant: &Tenant,
    client: &ClientRecord,
    parameters: &Parameters,
    visitor: &Visitor,
) -> Result<Progress> {
    client.require_grant(GrantType::TokenExchange)?;
    let token = parameters.require("subject_token")?;
    check_token_types(parameters)?;
    let mut grant = client.grant_request(tenant, parameters, Flow::Standard).await?;
    grant.resources.extend(parameters.all("audience"));
    client.check_resources(&grant.resources)?;

    let mut refusal = ErrorKind::InvalidRequest.because("The client names no instance for token exchange.");
    for instance in &client.exchange_instances {
        let completion = OAuthCompletion::token_reply(grant.clone());
        let plan = Plan::new(Channel::Direct, completion).through(instance, Mode::Login);
        match signin::begin(tenant, plan, Input::submit([("token", token)]), visitor).await {
            Ok(progress) => return Ok(progress),
            // The token may belong to an instance that is down, so that error is the one to report.
            Err(_) if refusal.is_transient() => {}
            Err(error) => refusal = error,
        }
    }
    // §2.2.2: a subject token that is not accepted is `invalid_request`.
    Err(refusal.recast(ErrorKind::InvalidRequest))
}

fn check_token_types(parameters: &Parameters) -> Result<()> {
    let subject_type = parameters.require("subject_token_type")?.strip_prefix(TYPE_PREFIX);
    if !matches!(subject_type, Some("jwt" | "access_token" | "id_token")) {
        return Err(Invalid::new("subject_token_type", "must be that of a JWT, an access token or an ID token").into());
    }
    if let Some(requested_type) = parameters.get("requested_token_type")
        && requested_type.strip_prefix(TYPE_PREFIX) != Some("access_token")
    {
        return Err(Invalid::new("requested_token_type", "must be that of an access token").into());
    }
    if parameters.get("actor_token").is_some() {
        return Err(Invalid::new("actor_token", "is not supported").into());
    }
    Ok(())
}
