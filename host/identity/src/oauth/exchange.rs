//! Token exchange (RFC 8693): another issuer's token is a sign-in at the instance that trusts that issuer.

use mortise_model::{GrantType, Invalid};

use super::Parameters;
use crate::setup::ClientRecord;
use crate::signin::{Destination, Door, Mode, Move, Plan, Progress};
use crate::{ErrorKind, Result, Tenant, Visitor};

const TYPE_PREFIX: &str = "urn:ietf:params:oauth:token-type:";

impl Tenant {
    /// §2.1.
    pub(super) async fn exchange_token(
        &self,
        client: &ClientRecord,
        parameters: &Parameters,
        visitor: &Visitor,
    ) -> Result<Progress> {
        client.require_grant(GrantType::TokenExchange)?;
        let token = parameters.require("subject_token")?;
        let is_jwt = matches!(
            parameters.require("subject_token_type")?.strip_prefix(TYPE_PREFIX),
            Some("jwt" | "access_token" | "id_token")
        );
        Invalid::unless(is_jwt, "subject_token_type", "must be that of a JWT, an access token or an ID token")?;
        let wanted = parameters.get("requested_token_type").map(|name| name.strip_prefix(TYPE_PREFIX));
        Invalid::unless(
            matches!(wanted, None | Some(Some("access_token"))),
            "requested_token_type",
            "must be that of an access token",
        )?;
        Invalid::unless(parameters.get("actor_token").is_none(), "actor_token", "is not supported")?;
        let mut grant = client.grant_request(parameters, false)?;
        grant.resources.extend(parameters.all("audience"));
        client.check_resources(&grant.resources)?;

        let mut refusal = ErrorKind::InvalidRequest.because("The client names no instance for token exchange.");
        for instance in &client.exchange_instances {
            let plan = Plan::new(Door::Direct, Destination::Tokens { refresh_in_cookie: false }, Some(grant.clone()));
            match self.sign_in(plan.through(instance, Mode::Login), Move::submit([("token", token)]), visitor).await {
                Ok(progress) => return Ok(progress),
                // The token may be that of an instance that is down, which is then the cause to report.
                Err(_) if refusal.is_transient() => {}
                Err(error) => refusal = error,
            }
        }
        // §2.2.2: a subject token that is not accepted is `invalid_request`.
        Err(refusal.recast(ErrorKind::InvalidRequest))
    }
}
