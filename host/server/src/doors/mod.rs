//! The doors. Each only translates: between its own wire format and the core, where the rules are.

mod challenge;
mod first_party;
mod forward_auth;
mod gropius;
mod issues;
mod management;
mod oauth;
mod service;
mod tenant_api;

pub use forward_auth::check_return_url;

use crate::http::Door;

pub fn all() -> Vec<Door> {
    let single =
        [first_party::door(), forward_auth::door(), management::door(), tenant_api::door(), crate::pages::door()];
    let doors = service::doors().into_iter().chain(oauth::doors()).chain(gropius::doors());
    doors.chain(issues::doors()).chain(single).collect()
}
