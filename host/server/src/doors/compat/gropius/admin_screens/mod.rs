//! The routes behind the front end's admin screens for instances and clients.

mod clients;
mod config_form;
mod instances;
mod type_definition;

use mortise_admin::AppAdmin;
use mortise_identity::{ErrorKind, Result, callers, impersonation};
use mortise_model::scope;

use super::{backend, front_end, settings};
use crate::http::guards::{Guard, missing_token};
use crate::http::{Call, Cors, Door, ErrorShape};

/// What the screens show for a secret, and send back for one that stays.
const MASK: &str = "**********";

pub fn door() -> Door {
    let routes = [instances::routes(), clients::routes()].into_iter().flatten().collect();
    Door { name: "Gropius admin screens", errors: ErrorShape::Gropius, cors: Cors::None, routes }
}

/// A person who has signed in to the front end themselves, and whom the backend calls an admin now.
struct BackendAdmin(AppAdmin);

impl Guard for BackendAdmin {
    const SCHEME: Option<&str> = Some("login");

    async fn admit(call: &Call) -> Result<Self> {
        settings(call)?;
        let token = call.bearer_token().ok_or_else(missing_token)?;
        let caller = callers::of_token(&call.tenant, token, scope::LOGIN, call.visitor.clone()).await?;
        call.note_subject(caller.subject.as_str());

        if caller.client.as_ref().is_none_or(|client| client.as_str() != front_end::CLIENT_ID) {
            return Err(ErrorKind::Forbidden.because("This needs a token of the Gropius front end."));
        }
        if caller.impersonator().is_some() {
            return Err(impersonation::not_allowed());
        }
        callers::require_full_sign_in(&call.tenant, &caller).await?;
        if !backend::is_admin(&call.tenant, caller.user_id()?).await? {
            return Err(ErrorKind::Forbidden.because("This needs an admin of Gropius."));
        }
        Ok(Self(AppAdmin::new(call.tenant.clone(), caller, scope::BACKEND)))
    }
}
