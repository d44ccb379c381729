//! Where an address signs in. The answer depends on its domain alone, so it tells nothing of any account.

use std::sync::Arc;

use mortise_model::check_email;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::http::guards::Anyone;
use crate::http::reply::json;
use crate::http::{Call, Reply, Route, post};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ProviderQuery {
    email: String,
}

#[derive(Default, Serialize, ToSchema)]
struct ProviderOfAddress {
    /// The instance of the organization's provider. None if the domain leads to none.
    instance: Option<String>,
    name: Option<String>,
    /// Whether no other way is accepted.
    enforced: bool,
}

pub fn routes() -> Vec<Route> {
    vec![
        post("/v1/auth/provider", "Find the provider to which an address leads", find_provider)
            .takes::<ProviderQuery>()
            .gives::<ProviderOfAddress>(),
    ]
}

async fn find_provider(call: Arc<Call>, _: Anyone) -> Reply {
    let ProviderQuery { email } = call.json()?;
    check_email(email.trim())?;

    let Some(provider) = call.tenant.setup.provider_of_address(&email) else {
        return json(ProviderOfAddress::default());
    };
    json(ProviderOfAddress {
        instance: Some(provider.instance.id.to_string()),
        name: Some(provider.display_name().to_owned()),
        enforced: provider.is_enforced(),
    })
}
