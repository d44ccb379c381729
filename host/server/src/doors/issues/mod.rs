//! Issues: for apps, for admins, for trackers' webhooks, and for outside sync workers.

mod admin;
mod sync_api;
mod trackables;
mod webhooks;

use crate::http::{Cors, Door, ErrorShape};

pub fn doors() -> [Door; 4] {
    let problem = ErrorShape::Problem;
    [
        Door { name: "Issues", errors: problem, cors: Cors::Clients, routes: trackables::routes() },
        Door { name: "Sync management", errors: problem, cors: Cors::Clients, routes: admin::routes() },
        Door { name: "Webhooks", errors: problem, cors: Cors::None, routes: webhooks::routes() },
        Door { name: "Sync API", errors: ErrorShape::Gropius, cors: Cors::None, routes: sync_api::routes() },
    ]
}
