//! The forms of the account page and the console.

mod access_rules;
mod account;
mod account_offers;
mod client_keys;
mod console;
mod directory_sync;
mod error_pages;
mod explanations;
pub mod html;
mod import_users;
mod listener_backlog;
mod mail;
mod pickers;
mod plugin_install;
mod refused_requests;
mod sync_pages;
mod test_button;
mod token_preview;
mod trial;
mod trust_email;
mod walk;
