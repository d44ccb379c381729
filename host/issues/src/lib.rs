//! Joins Mortise's identities to its sync engine: who may do what with issues, and whose tokens reach a tracker.
//!
//! The engine checks no permissions, so this crate does not hand it out. An [`IssueAdmin`] manages sync, and an
//! [`IssueCaller`] opens a trackable to read and write its issues.

#![recursion_limit = "256"]

mod admin;
mod caller;
mod deletions;
mod engine;
mod error;
mod export;
mod ims_users;
mod open_trackable;
mod paging;
mod scheduler;
mod sync_api;
pub mod trackers;
mod webhooks;

pub use admin::{IssueAdmin, IssuedApiToken, NewApiToken, NewImsUser, ProjectView};
pub use caller::{IssueCaller, TrackableView};
pub use deletions::resume_deletions;
pub use engine::check_token;
pub use export::export_account;
pub use mortise_sync::{
    ActorView, Attempt, BlockedView, ChangeView, ChoiceView, CommentView, CopyDecision, CopyView, EntryView,
    FieldOffer, IssueChange, IssueView, LinkView, Offers, Pair, Pairing, PairingReport, ProblemView, ProjectStatus,
    PutBack, Report, Resolution, RunOptions, SetAsideView, UnsettledView, WriteCheck,
};
pub use open_trackable::OpenTrackable;
pub use paging::Paging;
pub use scheduler::start_scheduler;
pub use sync_api::{
    WorkerTokens, link_for_sync_worker, record_link_request, tokens_for_sync_worker, tokens_of_subjects,
};
pub use webhooks::{receive_unread_webhook, receive_webhook};
