//! What can be submitted to the account page, and what the page says afterwards.

use mortise_identity::messages::Text;
use mortise_identity::text;

use super::PATH;
use crate::pages::forms::{Action, AfterSignIn, Needs};

fn action(name: &'static str) -> Action {
    Action::new(PATH, name, Needs::Session).after_sign_in(AfterSignIn::Send)
}

pub fn actions() -> Vec<Action> {
    vec![
        action("profile"),
        action("email").delicate(),
        action("confirm-email"),
        action("cancel-email"),
        action("password").after_sign_in(AfterSignIn::Refill),
        action("enrol").delicate().changes_nothing(),
        action("rename"),
        action("unlink").delicate().asks(
            text!("Remove this way to sign in?"),
            text!("You can no longer use it. Devices that signed in with it may be signed out, this one too."),
            text!("Yes, remove"),
        ),
        action("end-session").asks(
            text!("Sign this device out?"),
            text!("It has to sign in again, and so do the apps that were opened on it."),
            text!("Yes, sign out"),
        ),
        action("forget-devices").asks(
            text!("Forget all remembered devices?"),
            text!("Each of them asks for your second factor again."),
            text!("Yes, forget"),
        ),
        action("withdraw").asks(
            text!("Withdraw this app’s access?"),
            text!("The app loses its access to your account at once, and has to ask you again."),
            text!("Yes, withdraw"),
        ),
        action("leave").asks(
            text!("Leave this organization?"),
            text!("You lose your access to it at once, and need a new invitation to come back."),
            text!("Yes, leave"),
        ),
        action("erase").delicate().asks(
            text!("Delete your account?"),
            text!("Your account and its data are erased. This cannot be undone."),
            text!("Delete my account"),
        ),
    ]
}

/// What a change did. The URL holds only the key, so that a link cannot put its own text on the page.
#[derive(Clone, Copy, PartialEq)]
pub enum Notice {
    Saved,
    CodeSent,
    AddressConfirmed,
    AddressKept,
    PasswordSaved,
    Removed,
    SignedOut,
    Forgotten,
    Withdrawn,
    Left,
    Deleted,
}

impl Notice {
    const ALL: [Self; 11] = [
        Self::Saved,
        Self::CodeSent,
        Self::AddressConfirmed,
        Self::AddressKept,
        Self::PasswordSaved,
        Self::Removed,
        Self::SignedOut,
        Self::Forgotten,
        Self::Withdrawn,
        Self::Left,
        Self::Deleted,
    ];

    pub fn of_key(key: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|notice| notice.key() == key)
    }

    pub fn key(self) -> &'static str {
        match self {
            Self::Saved => "saved",
            Self::CodeSent => "code-sent",
            Self::AddressConfirmed => "address-confirmed",
            Self::AddressKept => "address-kept",
            Self::PasswordSaved => "password-saved",
            Self::Removed => "removed",
            Self::SignedOut => "signed-out",
            Self::Forgotten => "forgotten",
            Self::Withdrawn => "withdrawn",
            Self::Left => "left",
            Self::Deleted => "deleted",
        }
    }

    pub fn text(self) -> Text {
        match self {
            Self::Saved => text!("Saved."),
            Self::CodeSent => text!("One step is left: enter the code to confirm the address."),
            Self::AddressConfirmed => text!("Your address is confirmed."),
            Self::AddressKept => text!("Your address stays as it was."),
            Self::PasswordSaved => text!("Your password is saved"),
            Self::Removed => text!("That way to sign in is removed."),
            Self::SignedOut => text!("The device is signed out."),
            Self::Forgotten => text!("The devices are forgotten."),
            Self::Withdrawn => text!("The app’s access is withdrawn."),
            Self::Left => text!("You have left the organization."),
            Self::Deleted => text!("Your account is deleted"),
        }
    }
}
