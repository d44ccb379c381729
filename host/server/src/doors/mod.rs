//! The doors. Each only translates between its own wire format and the core, which holds the rules.

mod challenge;
mod compat;
mod first_party;
mod forward_auth;
mod forward_rules;
mod hand_over;
mod issues;
mod management;
mod oauth;
mod plugin_routes;
mod saml;
mod scim;
mod service;

pub use compat::gropius;
pub use forward_auth::check_return_url;

use crate::http::Door;

pub fn all() -> Vec<Door> {
    let mut doors = Vec::new();
    doors.extend(service::doors());
    doors.extend(oauth::doors());
    doors.extend(compat::gropius::doors());
    doors.extend(compat::gropius::front_end::doors());
    doors.extend(issues::doors());
    doors.extend([
        compat::gropius::admin_screens::door(),
        compat::gropius::sync_api::door(),
        compat::gropius::workers::door(),
        first_party::door(),
        forward_auth::door(),
        hand_over::door(),
        management::door(),
        plugin_routes::door(),
        saml::door(),
        scim::door(),
        compat::tenant_api::door(),
        crate::pages::door(),
    ]);
    doors
}
