//! What a client may ask for. Reading such a request from the wire is the job of `oauth`.

use mortise_model::{Grant, GrantType, Scopes, Span, scope};

use crate::setup::ClientRecord;
use crate::{ErrorKind, Result};

pub(crate) fn check_scopes(requested: &Scopes, allowed: &Scopes) -> Result<()> {
    match requested.beyond(allowed) {
        Some(scope) => Err(ErrorKind::InvalidScope.because(format!("The scope `{scope}` is not allowed here."))),
        None => Ok(()),
    }
}

impl ClientRecord {
    pub(crate) fn require_grant(&self, grant: GrantType) -> Result<()> {
        if self.may_use(grant) {
            return Ok(());
        }
        Err(ErrorKind::UnauthorizedClient.because(format!("The client does not list the grant `{}`.", grant.name())))
    }

    /// How long a grant must be kept after tokens were last made under it.
    pub(crate) fn grant_lifetime(&self) -> Span {
        if self.may_use(GrantType::RefreshToken) {
            self.refresh_token_ttl.max(self.access_token_ttl)
        } else {
            self.access_token_ttl
        }
    }

    /// RFC 8707 §2.
    pub(crate) fn check_resources(&self, requested: &[String]) -> Result<()> {
        for resource in requested {
            if !self.resources.contains(resource) && !self.audience.contains(resource) {
                let reason = format!("The client does not list the resource `{resource}`.");
                return Err(ErrorKind::InvalidTarget.because(reason));
            }
        }
        Ok(())
    }

    /// The scopes of a client's token for itself: those requested, or else all that need no user.
    pub(crate) fn own_scopes(&self, requested: Option<Scopes>) -> Result<Scopes> {
        let allowed = self.scopes.filter(|name| !scope::NEED_A_USER.contains(&name));
        let Some(requested) = requested else { return Ok(allowed) };
        check_scopes(&requested, &allowed)?;
        Ok(requested)
    }

    /// A grant cut down to what one request asks for (RFC 6749 §6, RFC 8707 §2.2) and the client still lists.
    pub(crate) fn narrow(&self, grant: &Grant, scopes: Option<&Scopes>, resources: &[String]) -> Result<Grant> {
        if let Some(requested) = scopes {
            check_scopes(requested, &grant.scopes)?;
        }
        // A grant that names no resource is good for any that the client lists.
        if !grant.resources.is_empty() && resources.iter().any(|resource| !grant.resources.contains(resource)) {
            return Err(ErrorKind::InvalidTarget.because("The resource is not among those that were granted."));
        }
        let resources = if resources.is_empty() { &grant.resources } else { resources };
        self.check_resources(resources)?;

        let scopes = scopes.unwrap_or(&grant.scopes).filter(|scope| self.scopes.has(scope));
        Ok(Grant { scopes, resources: resources.to_vec(), ..grant.clone() })
    }

    /// As [`Self::narrow`], for a request that cannot name scopes.
    pub(crate) fn narrow_to_resources(&self, grant: &Grant, resources: &[String]) -> Result<Grant> {
        self.narrow(grant, None, resources)
    }
}
