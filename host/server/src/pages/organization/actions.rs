//! What can be submitted to an organization's pages, and what they say afterwards.

use mortise_identity::messages::Text;
use mortise_identity::text;

use super::Section;
use crate::pages::forms::{Action, AfterSignIn, Needs};

/// Whether the caller manages the organization is checked before any section runs.
fn action(section: Section, name: &'static str) -> Action {
    Action::new(section.path(), name, Needs::Session).after_sign_in(AfterSignIn::Send)
}

pub fn actions() -> Vec<Action> {
    vec![
        action(Section::Members, "invite").delicate().after_sign_in(AfterSignIn::Refill),
        action(Section::Members, "set-roles").delicate().after_sign_in(AfterSignIn::Ask),
        action(Section::Members, "delete-member").delicate().asks(
            text!("Remove this member?"),
            text!("They keep their account, and lose their access to the organization at once."),
            text!("Yes, remove"),
        ),
        action(Section::Members, "withdraw-invitation").asks(
            text!("Withdraw this invitation?"),
            text!("Its link stops working."),
            text!("Yes, withdraw"),
        ),
        action(Section::Domains, "claim-domain"),
        action(Section::Domains, "prove-domain"),
        action(Section::Domains, "delete-domain").delicate().asks(
            text!("Remove this domain?"),
            text!("Its addresses can no longer sign in through your provider."),
            text!("Yes, remove"),
        ),
        action(Section::NewProvider, "add-provider").delicate().after_sign_in(AfterSignIn::Refill),
        action(Section::Provider, "save-provider").delicate().after_sign_in(AfterSignIn::Refill),
        // A trial belongs to one session, so the sign-in that enforcing needs comes before it.
        action(Section::Provider, "try-sign-in").delicate().changes_nothing(),
        action(Section::Provider, "turn-on").delicate().after_sign_in(AfterSignIn::Ask),
        action(Section::Provider, "turn-off").delicate().asks(
            text!("Turn this provider off?"),
            text!("Its sessions end, and whoever has no other way to sign in is locked out."),
            text!("Yes, turn off"),
        ),
        action(Section::Provider, "enforce").delicate().asks(
            text!("Require this provider?"),
            text!("Everyone in its domains, you too, is signed out of sessions that began in another way."),
            text!("Yes, require it"),
        ),
        action(Section::Provider, "end-enforcing").delicate().asks(
            text!("Stop requiring this provider?"),
            text!("Passwords and other ways to sign in work again, also for people whom your provider has blocked."),
            text!("Yes, stop"),
        ),
        action(Section::Provider, "delete-provider").delicate().asks(
            text!("Remove this provider?"),
            text!("Its sessions end, and whoever has no other way to sign in is locked out."),
            text!("Yes, remove"),
        ),
        action(Section::Scim, "create-token").delicate().after_sign_in(AfterSignIn::Refill),
        action(Section::Scim, "rotate-token").delicate().asks(
            text!("Replace this token?"),
            text!("The present token stops working at once. The new one keeps its people."),
            text!("Yes, replace"),
        ),
        action(Section::Scim, "delete-token").delicate().asks(
            text!("Revoke this token?"),
            text!("Provisioning stops, so people who leave are no longer disabled. Their accounts stay."),
            text!("Yes, revoke"),
        ),
    ]
}

/// What a change did. The URL holds only the key, so that a link cannot put its own text on the page.
#[derive(Clone, Copy)]
pub enum Notice {
    Saved,
    Removed,
    Invited,
    Claimed,
    Proved,
}

impl Notice {
    const ALL: [Self; 5] = [Self::Saved, Self::Removed, Self::Invited, Self::Claimed, Self::Proved];

    pub fn of_key(key: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|notice| notice.key() == key)
    }

    pub fn key(self) -> &'static str {
        match self {
            Self::Saved => "saved",
            Self::Removed => "removed",
            Self::Invited => "invited",
            Self::Claimed => "claimed",
            Self::Proved => "proved",
        }
    }

    pub fn text(self) -> Text {
        match self {
            Self::Saved => text!("Saved."),
            Self::Removed => text!("Removed."),
            Self::Invited => text!("The invitation is on its way."),
            Self::Claimed => text!("The domain is added. Now create its record."),
            Self::Proved => text!("The domain is proved."),
        }
    }
}
