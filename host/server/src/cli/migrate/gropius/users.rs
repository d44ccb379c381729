//! The service's users, under the backend's ids.

use std::collections::{BTreeMap, HashMap};

use mortise_admin::import::installation::{MovingUser, Notes, place_of};
use mortise_identity::hashing::PasswordHash;
use mortise_model::{Secret, check_email, login_key};

use super::rows::{ActiveLogin, Database, LoginData, State, shown_name, text};
use super::{BackendUsers, links};

const NOT_IN_BACKEND: &str = "The backend does not know them and would refuse their tokens, so they stay behind. They \
                              can register anew.";
const SAME_USERNAME: &str = "Their usernames differ only in letter case, which Mortise ignores. The oldest comes first, \
                             and keeps the name. Give all but one of them another with --rename OLD=NEW, and tell them.";
const SHARED_ADDRESS: &str = "They share an address, and an address names one user here, so none of them gets it. Give \
                              it to one in the console.";
const BAD_ADDRESS: &str = "Their address in the backend is not a valid one, and is left out. Set one in the console.";
const TWO_PASSWORDS: &str =
    "They have passwords at several instances, and keep the one that they used last. Tell them.";
const UNUSED_PASSWORD: &str = "A password that was blocked, unreadable or at an instance without sign-in stays behind. \
                               If they need one, `mortise users recover` gives it.";
const NO_ACCOUNT: &str = "A link that names no account or no instance stays behind. They can connect it again.";
const LOST_TOKEN: &str = "They had connected an account for sync, but no usable token is stored. They connect it again \
                          on their account page.";
const NO_WAY_IN: &str = "They have no password and no provider that signs in. That is right for a script's user; for a \
                         person, `mortise users recover` gives a password.";

/// The rows that belong to each user and to each of their ways in.
struct Index<'a> {
    database: &'a Database,
    login_data: HashMap<&'a str, Vec<&'a LoginData>>,
    logins: HashMap<&'a str, Vec<&'a ActiveLogin>>,
}

pub(super) fn translate(
    database: &Database,
    backend: &BackendUsers,
    renames: &BTreeMap<String, String>,
    notes: &mut Notes,
) -> Vec<MovingUser> {
    let index = Index::of(database);
    let mut users = Vec::new();
    for row in &database.users {
        let Some((id, known)) = row.backend_id.as_ref().and_then(|id| backend.get_key_value(id)) else {
            notes.add(NOT_IN_BACKEND, &place_of("user", &row.username, row.backend_id.as_deref().unwrap_or("no id")));
            continue;
        };
        let mut user = MovingUser {
            id: id.as_str().into(),
            username: renames.get(&row.username).unwrap_or(&row.username).clone(),
            old_username: renames.contains_key(&row.username).then(|| row.username.clone()),
            email: known.email.clone().filter(|email| !email.is_empty()),
            display_name: shown_name(known.display_name.as_deref()),
            is_admin: known.is_admin,
            ..MovingUser::default()
        };
        if user.email.take_if(|email| check_email(email).is_err()).is_some() {
            notes.add(BAD_ADDRESS, &user.place());
        }
        index.add_ways_in(&row.id, &mut user, notes);
        users.push(user);
    }

    for index in sharing(&users, |user| Some(user.username.as_str())) {
        notes.add(SAME_USERNAME, &users[index].place());
    }
    for index in sharing(&users, |user| user.email.as_deref()) {
        users[index].email = None;
        notes.add(SHARED_ADDRESS, &users[index].place());
    }
    users
}

/// The positions of the users who share a login with another. Those who share one come together.
fn sharing(users: &[MovingUser], login_of: fn(&MovingUser) -> Option<&str>) -> Vec<usize> {
    let mut holders: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for (index, user) in users.iter().enumerate() {
        if let Some(login) = login_of(user) {
            holders.entry(login_key(login)).or_default().push(index);
        }
    }
    holders.into_values().filter(|all| all.len() > 1).flatten().collect()
}

impl<'a> Index<'a> {
    fn of(database: &'a Database) -> Self {
        let mut index = Self { database, login_data: HashMap::new(), logins: HashMap::new() };
        for data in &database.login_data {
            if let Some(user) = &data.user_id
                && data.state != State::WaitingForRegister
            {
                index.login_data.entry(user.as_str()).or_default().push(data);
            }
        }
        for login in &database.logins {
            if let Some(data) = &login.login_instance_for_id {
                index.logins.entry(data.as_str()).or_default().push(login);
            }
        }
        index
    }

    /// `row_id` is the service's own id of the user.
    fn add_ways_in(&self, row_id: &str, user: &mut MovingUser, notes: &mut Notes) {
        let place = user.place();
        let mut passwords = Vec::new();
        let mut has_provider = false;

        for data in self.login_data.get(row_id).into_iter().flatten() {
            let Some(instance) = self.database.instance_of(data) else {
                notes.add(NO_ACCOUNT, &place);
                continue;
            };
            let logins = self.logins.get(data.id.as_str()).map(Vec::as_slice).unwrap_or_default();
            let signs_in = instance.is_login_active && data.state == State::Valid;

            if instance.keeps_passwords() {
                match password_hash(data) {
                    Some(hash) if signs_in => passwords.push((logins.last().map(|login| &login.created), hash)),
                    _ => notes.add(UNUSED_PASSWORD, &place),
                }
            } else if let Some(link) = links::translate(data, instance, logins) {
                if link.tokens.is_none() && !link.blocked && logins.iter().any(|login| login.supports_sync) {
                    notes.add(LOST_TOKEN, &place);
                }
                has_provider |= signs_in;
                user.links.push(link);
            } else {
                notes.add(NO_ACCOUNT, &place);
            }
        }

        if passwords.len() > 1 {
            notes.add(TWO_PASSWORDS, &place);
        }
        if passwords.is_empty() && !has_provider {
            notes.add(NO_WAY_IN, &place);
        }
        user.password_hash = passwords.into_iter().max_by_key(|(last_used, _)| *last_used).map(|(_, hash)| hash);
    }
}

fn password_hash(data: &LoginData) -> Option<PasswordHash> {
    PasswordHash::import(&Secret::from(text(&data.data, "password")?.to_owned())).ok()
}
