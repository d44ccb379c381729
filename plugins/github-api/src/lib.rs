//! What the GitHub plugins share: the URLs of an installation, and the account that owns a token.

mod account;
mod site;

pub use account::Account;
pub use site::{HOSTS, Site};
