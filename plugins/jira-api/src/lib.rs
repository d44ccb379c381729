//! What the Jira plugins share: a site's URLs, and looking up the user who owns a token.

mod myself;
mod site;

pub use site::{API_HOST, Edition, Site};
