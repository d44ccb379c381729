//! Everything that can be submitted to the console.

use mortise_model::permission::{
    CLIENTS_READ, CLIENTS_WRITE, IMPERSONATE, KEYS_WRITE, OPERATOR, ROLES_WRITE, USERS_WRITE,
};

use crate::pages::forms::{Action, AfterSignIn, Needs};

pub fn actions() -> Vec<Action> {
    let sections = [
        users(),
        super::user_list::actions(),
        groups(),
        super::organizations::actions(),
        roles(),
        clients(),
        token_preview(),
        import_users(),
        instances("/console/new-instance/{plugin}", "/console/instances/{id}"),
        instances("/console/tenants/{tenant}/new-instance/{plugin}", "/console/tenants/{tenant}/instances/{id}"),
        trials(),
        super::listener_backlog::actions(),
        super::directory_sync::actions(),
        super::scim_tokens::actions(),
        super::plugin_install::actions(),
        super::organization_sign_in::actions(),
        hooks(),
        listeners(),
        senders(),
        super::jobs::actions(),
        trackers(),
        tracker_users(),
        trackables(),
        api_tokens(),
        projects(),
        timeline(),
        keys(),
        super::saml::actions(),
        mail(),
        tenants(),
    ];
    sections.into_iter().flatten().collect()
}

/// The actions of the page with this route.
pub(super) fn of(page: &str) -> Vec<Action> {
    actions().into_iter().filter(|action| action.page == page).collect()
}

/// A page's large form. Where one of its fields can do harm, that field has the question.
fn save(page: &'static str, needs: Needs) -> Action {
    Action::new(page, "save", needs).after_sign_in(AfterSignIn::Refill)
}

/// The second button of a large form. It tries what is on screen, or what is stored if the record cannot be edited.
fn test(page: &'static str, needs: Needs) -> Action {
    Action::new(page, "test", needs).changes_nothing().after_sign_in(AfterSignIn::Refill)
}

fn delete(page: &'static str, needs: Needs, noun: &str, consequence: &'static str) -> Action {
    Action::new(page, "delete", needs).asks(format!("Delete this {noun}?"), consequence, format!("Yes, delete {noun}"))
}

fn users() -> Vec<Action> {
    let page = "/console/users/{id}";
    let needs = Needs::Permission(USERS_WRITE);
    let helps = Needs::HelpdeskOr(USERS_WRITE);
    vec![
        save("/console/new-user", needs),
        save(page, needs),
        Action::new(page, "invite", needs),
        Action::new(page, "unlock", helps),
        Action::new(page, "enable", needs),
        Action::new(page, "disable", needs).asks(
            "Disable this user?",
            "Their sessions end, and they cannot sign in until they are enabled again.",
            "Yes, disable user",
        ),
        Action::new(page, "block", needs).asks(
            "Block this identity?",
            "Its sessions end, and they cannot sign in this way until an admin unblocks it.",
            "Yes, block",
        ),
        Action::new(page, "unblock", needs),
        Action::new(page, "unlink", helps).asks(
            "Remove this identity?",
            "They can no longer sign in this way, and its sessions end.",
            "Yes, remove",
        ),
        Action::new(page, "check-vault", needs),
        Action::new(page, "reset-link", helps),
        Action::new(page, "temporary-password", helps).asks(
            "Set a temporary password?",
            "Their password stops working, and their sessions end. Be sure who is asking.",
            "Yes, set password",
        ),
        Action::new(page, "enrolment-code", helps).asks(
            "Issue an enrolment code?",
            "Whoever has the code and their first factor can replace their second. Be sure who is asking.",
            "Yes, issue code",
        ),
        Action::new(page, "impersonate", Needs::Permission(IMPERSONATE)).delicate().changes_nothing(),
        // Anyone may end their own sessions, so only the operation can tell what these two need.
        Action::new(page, "end-session", Needs::Session).asks(
            "End this session?",
            "That device, and the apps that were opened on it, have to sign in again.",
            "Yes, end",
        ),
        Action::new(page, "end-sessions", Needs::Session).asks(
            "Sign this user out everywhere?",
            "All their devices and apps have to sign in again.",
            "Yes, sign out everywhere",
        ),
        delete(page, needs, "user", "The account is erased. This cannot be undone."),
        Action::new("/console/bans", "lift", Needs::Admin).asks(
            "Lift this ban?",
            "The person can sign in again, to a new account.",
            "Yes, lift",
        ),
    ]
}

fn groups() -> Vec<Action> {
    let page = "/console/groups/{id}";
    let needs = Needs::Permission(USERS_WRITE);
    vec![
        save("/console/new-group", needs),
        save(page, needs),
        Action::new(page, "add-member", needs),
        Action::new(page, "delete-member", needs).asks(
            "Remove this member?",
            "They lose what the group gives, unless the file or a provider has put them in it too.",
            "Yes, remove",
        ),
        delete(page, needs, "group", "Its members lose its name and its roles. This cannot be undone."),
    ]
}

fn roles() -> Vec<Action> {
    let page = "/console/roles/{id}";
    let needs = Needs::Permission(ROLES_WRITE);
    vec![
        save("/console/new-role", needs),
        save(page, needs),
        delete(page, needs, "role", "Everyone who has it loses it. This cannot be undone."),
    ]
}

fn clients() -> Vec<Action> {
    let page = "/console/clients/{id}";
    let needs = Needs::Permission(CLIENTS_WRITE);
    vec![
        save("/console/new-client", needs),
        save(page, needs),
        Action::new(page, "add-refused", needs).asks(
            "Add this value to the client?",
            "Anyone could have sent it. Add it only if you know that it belongs to your app: a wrong one can give a \
             stranger the tokens of your users.",
            "Yes, add it",
        ),
        Action::new(page, "add-refused-http", needs).asks(
            "Add this address, and allow plain HTTP?",
            "Anyone could have sent it. Add it only if you know that it belongs to your app: a wrong one can give a \
             stranger the tokens of your users. It has no TLS, so this also switches “Allow plain HTTP” on, and whoever can \
             read that network sees the app's codes.",
            "Yes, add it and allow HTTP",
        ),
        Action::new(page, "add-secret", needs),
        Action::new(page, "delete-secret", needs).asks(
            "Delete this secret?",
            "An app that still uses it is refused from now on.",
            "Yes, delete secret",
        ),
        delete(page, needs, "client", "Its tokens stop working. This cannot be undone."),
    ]
}

fn token_preview() -> Vec<Action> {
    let preview = Action::new("/console/token-preview", "preview", Needs::Permission(CLIENTS_READ));
    vec![preview.changes_nothing().after_sign_in(AfterSignIn::Refill)]
}

fn import_users() -> Vec<Action> {
    let action = |name| Action::new("/console/import-users", name, Needs::Admin).after_sign_in(AfterSignIn::Refill);
    vec![action("preview").changes_nothing(), action("import")]
}

fn instances(new: &'static str, page: &'static str) -> Vec<Action> {
    let needs = Needs::PluginEditor;
    vec![
        save(new, needs),
        test(new, needs),
        save(page, needs),
        test(page, needs),
        Action::new(page, "end-sessions", Needs::Admin).asks(
            "End all sessions of this provider?",
            "Everyone who came in through it is signed out. That may include you.",
            "Yes, end all sessions",
        ),
        delete(page, needs, "provider", "Whoever has no other way to sign in is locked out."),
    ]
}

/// One action begins a trial and answers its forms. It counts as a change, so that a double click is one guess.
fn trials() -> Vec<Action> {
    let trial = |page| Action::new(page, "trial", Needs::PluginEditor).after_sign_in(AfterSignIn::Refill);
    vec![trial("/console/instances/{id}/trial"), trial("/console/tenants/{tenant}/instances/{id}/trial")]
}

fn hooks() -> Vec<Action> {
    let consequence = "Its checks no longer apply. This cannot be undone.";
    binding("/console/new-hook/{plugin}", "/console/hooks/{id}", "hook", consequence)
}

fn listeners() -> Vec<Action> {
    let consequence = "It is never told of the events in its backlog. This cannot be undone.";
    binding("/console/new-listener/{plugin}", "/console/listeners/{id}", "listener", consequence)
}

fn senders() -> Vec<Action> {
    let consequence = "Reset links and codes no longer go out through it. This cannot be undone.";
    binding("/console/new-sender/{plugin}", "/console/senders/{id}", "sender", consequence)
}

fn binding(new: &'static str, page: &'static str, noun: &str, if_deleted: &'static str) -> Vec<Action> {
    let needs = Needs::PluginEditor;
    vec![
        save(new, needs),
        test(new, needs),
        save(page, needs),
        test(page, needs),
        delete(page, needs, noun, if_deleted),
    ]
}

fn trackers() -> Vec<Action> {
    let page = "/console/trackers/{id}";
    let needs = Needs::PluginEditor;
    vec![
        save("/console/new-tracker/{plugin}", needs),
        save(page, needs),
        Action::new(page, "test", Needs::Admin).changes_nothing(),
        delete(page, needs, "tracker", "Its configuration and its IMS users are deleted."),
    ]
}

fn tracker_users() -> Vec<Action> {
    vec![
        save("/console/trackers/{id}/new-user", Needs::Admin),
        Action::new("/console/trackers/{id}/users", "delete", Needs::Admin).asks(
            "Remove this user of the tracker?",
            "Their names are deleted here. They come back when the tracker or an identity names them again.",
            "Yes, remove",
        ),
    ]
}

fn trackables() -> Vec<Action> {
    let permissions = "/console/trackables/{id}/permissions";
    let pairing = "/console/trackables/{id}/pairing";
    let needs = Needs::Admin;
    vec![
        Action::new(permissions, "grant", needs),
        Action::new(permissions, "withdraw", needs).asks(
            "Withdraw this access?",
            "Unless they have access in another way, they can no longer read or change these issues.",
            "Yes, withdraw",
        ),
        Action::new(pairing, "preview", needs).changes_nothing().after_sign_in(AfterSignIn::Refill),
        Action::new(pairing, "pair", needs).asks(
            "Pair these issues?",
            "Of each pair one issue stays, and takes over the links and comments of the other. The other's title \
             and description give way, also in its tracker, and stand as conflicts. This cannot be undone.",
            "Yes, pair issues",
        ),
    ]
}

fn api_tokens() -> Vec<Action> {
    vec![
        save("/console/new-api-token", Needs::Admin),
        Action::new("/console/api-tokens", "delete", Needs::Admin).asks(
            "Revoke this token?",
            "An integration that still uses it is refused from now on.",
            "Yes, revoke",
        ),
    ]
}

fn projects() -> Vec<Action> {
    let page = "/console/projects/{id}";
    let settings = "/console/projects/{id}/settings";
    let needs = Needs::Admin;
    vec![
        save("/console/new-project", needs),
        save("/console/projects/{id}/mapping", needs),
        save("/console/projects/{id}/stored-mapping", needs),
        Action::new("/console/projects/{id}/test", "test", needs).changes_nothing(),
        save(settings, needs),
        delete(settings, needs, "project", "Its issues stay, and are linked again if you add it again."),
        Action::new(page, "dry-run", needs).changes_nothing(),
        Action::new(page, "run", needs),
        Action::new(page, "run-full", needs),
        Action::new(page, "approve", needs),
        Action::new(page, "link", needs),
        Action::new(page, "resend", needs),
        Action::new(page, "pair-copy", needs),
        Action::new(page, "import-copy", needs),
        Action::new(page, "retry", needs).asks(
            "Send this write again?",
            "If it did arrive, the tracker then has it twice.",
            "Yes, send again",
        ),
        Action::new(page, "discard", needs).asks(
            "Discard this write?",
            "It is not sent again unless it is edited.",
            "Yes, discard",
        ),
    ]
}

/// What is replaced goes into the timeline, and can be put back in turn. So only a loss that is easy to overlook asks.
fn timeline() -> Vec<Action> {
    let page = "/console/issues/{trackable}/{issue}";
    vec![
        Action::new(page, "put-back", Needs::Admin),
        Action::new(page, "append", Needs::Admin),
        Action::new(page, "overwrite", Needs::Admin).asks(
            "Replace the original with its copy?",
            "Whatever the copy lacks is lost, here and in the trackers. The timeline keeps the original.",
            "Yes, replace the original",
        ),
        Action::new(page, "close-conflict", Needs::Admin),
    ]
}

fn keys() -> Vec<Action> {
    let page = "/console/keys";
    let needs = Needs::Permission(KEYS_WRITE);
    vec![
        Action::new(page, "rotate", needs),
        Action::new(page, "withdraw", needs).asks(
            "Withdraw this key?",
            "Every token that it signed stops working at once.",
            "Yes, withdraw",
        ),
    ]
}

fn mail() -> Vec<Action> {
    let page = "/console/mail";
    vec![
        save(page, Needs::Admin),
        test(page, Needs::Permission(OPERATOR)),
        Action::new(page, "delete-server", Needs::Admin).asks(
            "Delete this mail server?",
            "Unless the configuration names another, nobody gets invitations, codes or reset links.",
            "Yes, delete server",
        ),
    ]
}

fn tenants() -> Vec<Action> {
    let page = "/console/tenants/{tenant}";
    let needs = Needs::Permission(OPERATOR);
    vec![
        save("/console/settings", Needs::Admin),
        save("/console/new-tenant", needs),
        save(page, needs),
        delete(page, needs, "tenant", "All its users, clients and keys are erased. This cannot be undone."),
    ]
}
