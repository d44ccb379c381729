//! What a form can ask for, as data.

use mortise_admin::Admin;
use mortise_identity::messages::Text;
use mortise_identity::{Caller, Result, Tenant};

/// One thing that can be submitted to a page. What is not declared is refused.
pub struct Action {
    /// The route's path.
    pub page: &'static str,
    /// The value of the form's `action`.
    pub name: &'static str,
    pub needs: Needs,
    /// Whether the last sign-in must be within `sessions.recent`.
    pub is_delicate: bool,
    /// Whatever deletes, withdraws or signs out has one.
    pub question: Option<Question>,
    /// False for a test, or the start of a longer flow. Those simply run again when they are repeated.
    pub makes_change: bool,
    pub after_sign_in: AfterSignIn,
}

/// What a caller must hold. The operation checks it again; this keeps a page from offering what would be refused.
#[derive(Clone, Copy)]
pub enum Needs {
    Session,
    Permission(&'static str),
    /// That permission, or the helpdesk's.
    HelpdeskOr(&'static str),
    Admin,
    PluginEditor,
    PluginInstaller,
}

pub struct Question {
    pub title: Text,
    /// What will happen.
    pub consequence: Text,
    /// The label of the button that agrees.
    pub yes: Text,
    /// Whether it names the users whose ids are in the form's fields `user`.
    pub names_users: bool,
}

/// How an action goes on if it had to wait for a sign-in. One that has a question always asks it then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AfterSignIn {
    /// The browser sends it again by itself.
    Send,
    /// It waits for a button, since whoever found the page open may not be the one who then signed in.
    Ask,
    /// The page shows the form again with what was typed, to be checked, and for its secrets.
    Refill,
}

impl Action {
    pub fn new(page: &'static str, name: &'static str, needs: Needs) -> Self {
        Self {
            page,
            name,
            needs,
            is_delicate: false,
            question: None,
            makes_change: true,
            after_sign_in: AfterSignIn::Ask,
        }
    }

    pub fn delicate(self) -> Self {
        Self { is_delicate: true, ..self }
    }

    pub fn asks(self, title: impl Into<Text>, consequence: impl Into<Text>, yes: impl Into<Text>) -> Self {
        let question =
            Question { title: title.into(), consequence: consequence.into(), yes: yes.into(), names_users: false };
        Self { question: Some(question), ..self }
    }

    pub fn naming_users(self) -> Self {
        let question = self.question.map(|question| Question { names_users: true, ..question });
        Self { question, ..self }
    }

    pub fn changes_nothing(self) -> Self {
        Self { makes_change: false, ..self }
    }

    pub fn after_sign_in(self, after_sign_in: AfterSignIn) -> Self {
        Self { after_sign_in, ..self }
    }
}

impl Needs {
    pub fn check(self, tenant: &Tenant, caller: &Caller) -> Result<()> {
        match self {
            Self::Session => Ok(()),
            Self::Permission(permission) => caller.require(permission),
            Self::HelpdeskOr(permission) => caller.require_helpdesk_or(permission),
            Self::Admin => caller.require_admin(),
            Self::PluginEditor => Admin::new(tenant.clone(), caller.clone()).require_plugin_editor(),
            Self::PluginInstaller => Admin::new(tenant.clone(), caller.clone()).require_plugin_installer(),
        }
    }
}
