//! What every form of the account page and the console does, whatever its handler is.
//!
//! - Only a declared [`Action`] reaches a handler, and only once its question has been answered.
//! - A submission is acted on once. A handler reports success by redirecting, and a repeat gets the same redirect.
//! - A form that needs a new sign-in is kept meanwhile. No GET acts on it: the browser posts it again.

mod action;
mod dialogs;
mod fields;
mod submit;
mod ticked;

use std::sync::Arc;

pub use action::{Action, AfterSignIn, Needs};
pub use fields::{Fields, NONCE, has_nonce, lacks_answer, value_of};
use futures_util::future::BoxFuture;
use mortise_identity::messages::Text;
use mortise_identity::{Caller, Result, drafts};

use super::session::{Sender, redirect_to_sign_in};
use super::{account, console, organization, unknown_action};
use crate::http::{Call, Reply};

/// The parameter that names a page's notice.
pub const DONE: &str = "done";
/// The parameter that says that the change has ended this browser's session.
const SIGNED_OUT: &str = "signed_out";
/// The parameter that holds a draft's token.
const RESUME: &str = "resume";

/// Every action of every page.
pub fn declared_actions() -> Vec<Action> {
    account::actions().into_iter().chain(organization::actions()).chain(console::actions()).collect()
}

/// What this layer must know about a page.
pub struct Page {
    pub actions: Vec<Action>,
    /// The notice that a value of [`DONE`] stands for.
    pub notice_of: fn(&str) -> Option<Text>,
}

/// A request that has come through to a page's handler.
pub struct Visit {
    pub call: Arc<Call>,
    pub caller: Caller,
    /// What was typed before a sign-in, which the page is to show again.
    pub kept: Option<Fields>,
}

/// Shows the page, or acts on its form.
pub type Handler = Box<dyn FnOnce(Visit) -> BoxFuture<'static, Reply> + Send>;

impl Page {
    /// A form need not name its action if that is the only change that the page can make.
    fn action(&self, fields: &[(String, String)]) -> Result<&Action> {
        if let Some(name) = value_of(fields, "action") {
            return self.actions.iter().find(|action| action.name == name).ok_or_else(unknown_action);
        }
        let mut changes = self.actions.iter().filter(|action| action.makes_change);
        match (changes.next(), changes.next()) {
            (Some(only), None) => Ok(only),
            _ => Err(unknown_action()),
        }
    }
}

/// Serves a page and the forms that it posts to itself.
pub async fn serve(call: Arc<Call>, sender: Sender, page: Page, handler: Handler) -> Reply {
    if !call.head.method.is_safe() {
        return submit::receive(call, sender, page, handler).await;
    }

    let Sender::Current(caller) = sender else { return turn_away(&call, &page) };
    let query = call.query_pairs()?;
    let Some(token) = value_of(&query, RESUME) else {
        return handler(Visit { call, caller, kept: None }).await;
    };

    let draft = match drafts::find_draft(&call.tenant, &caller, token).await? {
        Some(draft) if draft.path == call.head.uri.path() => draft,
        _ => return dialogs::draft_is_gone(&call),
    };
    let action = page.action(&draft.fields)?;
    if let Some(question) = &action.question {
        return dialogs::ask(&call, &caller, question, &draft.fields).await;
    }
    match action.after_sign_in {
        AfterSignIn::Send => dialogs::send_again(&call, &caller, &draft.fields),
        AfterSignIn::Ask => dialogs::ask_to_go_on(&call, &caller, action.name, &draft.fields),
        AfterSignIn::Refill => handler(Visit { call, caller, kept: Some(draft.fields) }).await,
    }
}

/// Answers someone who opens the page without a session.
fn turn_away(call: &Call, page: &Page) -> Reply {
    let query = call.query_pairs()?;
    if value_of(&query, SIGNED_OUT).is_some()
        && let Some(notice) = value_of(&query, DONE).and_then(page.notice_of)
    {
        return dialogs::signed_out(call, notice);
    }

    let path = call.head.uri.path();
    let query = call.raw_query();
    // A sign-in returns only to an address in ASCII, which is how browsers send one.
    if query.is_empty() || !query.is_ascii() {
        return redirect_to_sign_in(call, path);
    }
    redirect_to_sign_in(call, &format!("{path}?{query}"))
}
