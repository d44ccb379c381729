//! What providers say about people: checked on the way in, and carried over to their users.

use mortise_model::settings::check_web_url;
use mortise_model::{Identity, NewEvent, Profile, User, check_email, check_text, login_key};
use mortise_sandbox::contract;
use mortise_store::Tx;

use super::exchange::breach;
use crate::setup::ActiveInstance;
use crate::{Result, Tenant};

const GROUPS: usize = 2000;

/// Leaves out a detail that could not be stored or shown, since that is no reason to keep someone out.
pub(crate) fn checked_profile(instance: &ActiveInstance, given: contract::Profile) -> Result<Profile> {
    let attribute_bytes: usize = given.attributes.iter().map(|(name, json)| name.len() + json.len()).sum();
    if given.groups.len() > GROUPS || attribute_bytes > User::MAX_ATTRIBUTE_BYTES {
        return Err(breach(instance, "its profile has more than 2000 groups or 16 KiB of attributes"));
    }
    let is_line = |text: &String| check_text("", text, 200).is_ok();
    let email = given.email.filter(|email| check_email(email).is_ok());
    let attributes =
        given.attributes.into_iter().filter_map(|(name, json)| Some((name, serde_json::from_str(&json).ok()?)));
    Ok(Profile {
        username: given.username.filter(is_line),
        display_name: given.display_name.filter(is_line),
        email_verified: email.is_some() && (given.email_verified || instance.trust_email),
        email,
        picture: given.picture.filter(|url| check_web_url("picture", url).is_ok()),
        groups: given.groups.into_iter().filter(|group| check_text("", group, 512).is_ok()).collect(),
        attributes: attributes.collect(),
    })
}

pub(super) fn same_address(a: Option<&String>, b: Option<&String>) -> bool {
    a.map(|a| login_key(a)) == b.map(|b| login_key(b))
}

/// A new profile, but at the old address. Second factors and resets go to the user's address, so one factor alone,
/// or a link that signs nobody in, must not move it.
pub(super) fn without_move(identity: &Identity, new: Profile) -> Profile {
    let Profile { email, email_verified, .. } = identity.profile.clone();
    if same_address(email.as_ref(), new.email.as_ref()) { new } else { Profile { email, email_verified, ..new } }
}

impl Tenant {
    /// Stores an identity's new profile. Its user follows wherever they still have what the provider said last time,
    /// so that what they or an admin have edited stays.
    pub(crate) async fn refresh_profile(&self, tx: &mut Tx, identity: &Identity, new: &Profile) -> Result<()> {
        let old = &identity.profile;
        if old == new {
            return Ok(());
        }
        let Some(before) = tx.lock_user(&identity.user_id).await? else { return Ok(()) };
        tx.set_identity_profile(identity, new).await?;
        let mut user = before.clone();
        for (own, old, new) in [
            (&mut user.display_name, &old.display_name, &new.display_name),
            (&mut user.picture, &old.picture, &new.picture),
        ] {
            if own == old && new.is_some() {
                own.clone_from(new);
            }
        }
        if let Some(email) = new.email.as_ref().filter(|_| new.email_verified) {
            let follows =
                same_address(user.email.as_ref(), old.email.as_ref()) && tx.user_by_email(email).await?.is_none();
            if follows || same_address(user.email.as_ref(), Some(email)) {
                self.announce_new_address(tx, &before, email, crate::messages::Locale::default()).await?;
                (user.email, user.email_verified) = (Some(email.clone()), true);
            }
        }
        if user != before {
            self.save_user(tx, user, NewEvent::new("user.updated", self.now())).await?;
        }
        Ok(())
    }
}
