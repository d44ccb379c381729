//! What the Jira plugins share: where a site is, and whom a token stands for.

mod myself;
mod site;

pub use site::{API_HOST, Edition, Site};
