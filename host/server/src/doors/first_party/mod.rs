//! The first-party API, for a team's own web or mobile app.

mod account;
mod organizations;
mod provider;
mod recovery;
mod session;
mod waiting;

use crate::http::{Cors, Door, ErrorShape};

pub fn door() -> Door {
    let routes = [
        session::routes(),
        recovery::routes(),
        account::routes(),
        organizations::routes(),
        waiting::routes(),
        provider::routes(),
    ]
    .into_iter()
    .flatten()
    .collect();
    Door { name: "First-party", errors: ErrorShape::Problem, cors: Cors::App, routes }
}
