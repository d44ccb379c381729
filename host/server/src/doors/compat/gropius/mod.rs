//! The routes and formats of the Gropius login service.

mod flows;
mod registration;
mod strategies;
pub mod sync_api;
mod user;

use mortise_identity::{Error, ErrorKind};
use serde_json::{Value, json};

use crate::http::{Call, Cors, Door, ErrorShape};

const NAME: &str = "Strategy flows";

pub fn doors() -> [Door; 3] {
    let login_routes = [registration::routes(), strategies::routes(), user::routes()].into_iter().flatten().collect();
    [
        Door { name: NAME, errors: ErrorShape::StrategyFlow, cors: Cors::Clients, routes: flows::routes() },
        Door { name: NAME, errors: ErrorShape::Page, cors: Cors::None, routes: flows::callback_routes() },
        Door { name: NAME, errors: ErrorShape::Gropius, cors: Cors::Clients, routes: login_routes },
    ]
}

fn unknown_strategy() -> Error {
    ErrorKind::NotFound.because("There is no such strategy or instance.")
}

/// Gropius's reply to an operation that returns nothing.
fn acknowledgement(call: &Call, operation: &str) -> Value {
    json!({ "operation": operation, "result": "success", "time": call.tenant.now() })
}
