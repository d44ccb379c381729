//! What only SCIM may change about the users that a token holds.

use mortise_model::{Account, Origin, ScimKind, Subject, User, UserId};
use mortise_store::Reader;

use crate::{ErrorKind, Result, text};

/// The attributes that a token always owns, each with where it is in a SCIM user (RFC 6901).
pub const OWNED_ATTRIBUTES: [(&str, &str); 3] =
    [("given_name", "/name/givenName"), ("middle_name", "/name/middleName"), ("family_name", "/name/familyName")];

pub(super) fn is_by_scim(origin: &Origin) -> bool {
    matches!(origin.actor, Some(Subject::Scim(_)))
}

/// Refuses a person's or a client's change to a provisioned user's names. Other changes read nothing here.
pub(super) async fn check_update(
    reader: &mut Reader,
    before: &Account,
    after: &Account,
    origin: &Origin,
) -> Result<()> {
    if origin.actor.is_none() || has_same_names(&before.user, &after.user) {
        return Ok(());
    }
    refuse_if_held(reader, &before.user.id).await
}

fn has_same_names(old: &User, new: &User) -> bool {
    old.username == new.username
        && old.email == new.email
        && old.display_name == new.display_name
        && OWNED_ATTRIBUTES.iter().all(|(name, _)| old.attributes.get(*name) == new.attributes.get(*name))
}

pub(super) async fn refuse_if_held(reader: &mut Reader, user: &UserId) -> Result<()> {
    let Some(id) = reader.scim_holder(ScimKind::User, user.as_str()).await? else { return Ok(()) };
    let Some(token) = reader.scim_token(&id).await? else { return Ok(()) };
    let provider = token.name.as_str();
    Err(ErrorKind::Forbidden
        .because(text!("{provider} manages this account, so this can be changed only there.", provider = provider)))
}
