//! Doors with the routes and formats of other services, so that their clients work with Mortise unchanged.

pub mod gropius;
pub mod tenant_api;
