//! What users do with their own account.

mod access;
mod apps;
mod directory_password;
mod organizations;
mod password;
mod privacy;
mod profile;
mod recovery;
mod sign_in_methods;
mod unmoved;
mod way_back;

pub use access::{ConsentView, SessionView, end_own_sessions, view_consents, view_sessions, withdraw_consent};
pub use apps::{AppView, view_apps};
pub use directory_password::can_change_directory_password;
pub use organizations::{accept_invitation, leave_organization};
pub use password::change_password;
pub use privacy::{erase, export};
pub use profile::{
    ProfileChange, cancel_email_change, change_email, change_profile, confirm_email_change, pending_email,
};
pub use recovery::{
    context_of_link, forgot_password, forgot_password_in_context, invalid_link, send_reset_link, set_password_by_link,
    validate_link,
};
pub use sign_in_methods::{last_ways_in, remove_credential, rename_credential, unlink_identity};
pub use way_back::has_no_way_back;
