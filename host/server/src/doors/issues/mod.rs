//! Issues: for apps, for admins and for trackers' webhooks.

mod admin;
mod trackables;
mod webhooks;

use crate::http::{Cors, Door, ErrorShape};

pub fn doors() -> [Door; 3] {
    let problem = ErrorShape::Problem;
    [
        Door { name: "Issues", errors: problem, cors: Cors::Clients, routes: trackables::routes() },
        Door { name: "Sync management", errors: problem, cors: Cors::Clients, routes: admin::routes() },
        Door { name: "Webhooks", errors: problem, cors: Cors::None, routes: webhooks::routes() },
    ]
}
