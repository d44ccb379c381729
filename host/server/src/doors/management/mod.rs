//! The management API. Each operation of [`mortise_admin::Admin`] checks its own permission.

mod access;
mod bindings;
mod clients;
mod directory_sync;
mod groups;
mod helpdesk;
mod imports;
mod jobs;
mod listener_backlog;
mod operations;
mod organization_sign_in;
mod organizations;
mod plugin_logs;
mod plugin_versions;
mod roles;
mod saml;
mod scim_tokens;
mod tenants;
mod users;

use crate::http::{Cors, Door, ErrorShape};

pub fn door() -> Door {
    let groups = [
        users::routes(),
        helpdesk::routes(),
        imports::routes(),
        groups::routes(),
        organizations::routes(),
        access::routes(),
        clients::routes(),
        roles::routes(),
        scim_tokens::routes(),
        bindings::instance_routes("/v1/admin"),
        bindings::instance_routes("/v1/admin/tenants/{tenant}"),
        directory_sync::routes(),
        organization_sign_in::routes(),
        jobs::routes(),
        plugin_logs::routes(),
        listener_backlog::routes(),
        bindings::hook_routes(),
        bindings::listener_routes("/v1/admin"),
        bindings::listener_routes("/v1/admin/tenants/{tenant}"),
        bindings::sender_routes("/v1/admin"),
        bindings::sender_routes("/v1/admin/tenants/{tenant}"),
        tenants::routes(),
        operations::routes(),
        saml::routes(),
        plugin_versions::routes(),
    ];
    let routes = groups.into_iter().flatten().collect();
    Door { name: "Management", errors: ErrorShape::Problem, cors: Cors::Clients, routes }
}
