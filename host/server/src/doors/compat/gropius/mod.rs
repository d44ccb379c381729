//! The routes and formats of the Gropius login service.

pub mod admin_screens;
pub mod backend;
mod callbacks;
mod declarations;
mod flows;
pub mod front_end;
pub mod pages;
mod registration;
mod strategies;
pub mod sync_api;
mod user;
pub mod workers;

pub use declarations::declare;
use mortise_identity::{Error, ErrorKind, Result};
use serde_json::{Value, json};

use crate::config;
use crate::http::{Call, Cors, Door, ErrorShape, no_such_route};

const NAME: &str = "Strategy flows";

pub fn doors() -> [Door; 3] {
    let login_routes = [registration::routes(), strategies::routes(), user::routes()].into_iter().flatten().collect();
    [
        Door { name: NAME, errors: ErrorShape::StrategyFlow, cors: Cors::Clients, routes: flows::routes() },
        Door { name: NAME, errors: ErrorShape::Page, cors: Cors::None, routes: callbacks::routes() },
        Door { name: NAME, errors: ErrorShape::Gropius, cors: Cors::Clients, routes: login_routes },
    ]
}

/// The table `gropius`. Without it, and in any tenant but the default one, its routes do not exist. It is a copy,
/// since a reload replaces the server's keys.
pub fn settings(call: &Call) -> Result<config::Gropius> {
    if !call.tenant.id().is_default() {
        return Err(no_such_route());
    }
    call.app.keys().gropius.clone().ok_or_else(no_such_route)
}

fn unknown_strategy() -> Error {
    ErrorKind::NotFound.because("There is no such strategy or instance.")
}

/// Gropius's reply to an operation that returns nothing.
fn acknowledgement(call: &Call, operation: &str) -> Value {
    json!({ "operation": operation, "result": "success", "time": call.tenant.now() })
}
