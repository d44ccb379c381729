//! Changing the password that a managed user has at their directory.

use mortise_model::{Account, Event, Identity, IdentityState, Locale, Secret};
use mortise_sandbox::contract::{Input, Outcome, Purpose, StepRequest, Submission};

use super::password::wrong_password;
use crate::directory::{account_disabled, lockout, managed};
use crate::{Caller, Error, ErrorKind, Result, Tenant, callers, plugins, sessions};

/// The fields by which a strategy's form for `set-credential` shows that it can change a password.
const FIELDS: [&str; 3] = ["password", "new_password", "repeated_password"];

/// Whether a user is managed by a directory that can change their password. The directory itself is not asked.
pub async fn can_change_directory_password(tenant: &Tenant, account: &Account) -> bool {
    let Some(manager) = managed::manager_of(tenant, account) else { return false };
    let record = tenant.setup.instances.get(manager.instance.as_str());
    if !record.is_some_and(|record| managed::is_directory(tenant, &record.plugin)) {
        return false;
    }
    let Ok(Outcome::Challenge(form)) = step(tenant, manager, Locale::default(), Input::Start).await else {
        return false;
    };
    form.fields.iter().map(|field| field.name.as_str()).eq(FIELDS)
}

/// The directory checks both passwords, under the lockout of a sign-in. All the user's sessions end.
pub(super) async fn change(
    tenant: &Tenant,
    caller: &Caller,
    manager: &Identity,
    current: &Secret,
    new: &Secret,
) -> Result<()> {
    callers::require_full_sign_in(tenant, caller).await?;
    let (account, _) = caller.person()?;
    if manager.state != IdentityState::Valid {
        return Err(account_disabled());
    }
    if !can_change_directory_password(tenant, account).await {
        return Err(managed::refusal(tenant, &manager.instance));
    }

    plugins::screen_password(tenant, new.expose(), (&account.user).into()).await?;

    let Identity { instance, subject, user_id, .. } = manager;
    let visitor = &caller.visitor;
    let values = [current, new, new].map(|password| password.expose().to_owned());
    let fields = FIELDS.into_iter().map(str::to_owned).zip(values).collect();
    let input = Input::Form(Submission { fields, action: None, extensions: Vec::new() });

    let _turn = lockout::wait_for_turn(tenant, instance, subject, &visitor.device).await?;
    match step(tenant, manager, visitor.locale, input).await? {
        Outcome::Authenticated(person) if person.subject == *subject => {}
        Outcome::Denied(denial) if denial.reason == "wrong-credentials" => {
            lockout::count_wrong_guess(tenant, instance.as_str(), subject, visitor).await?;
            return Err(wrong_password());
        }
        Outcome::Denied(denial) => return Err(Error::denied(denial.message)),
        Outcome::Challenge(form) => {
            let Some(problem) = form.errors.into_iter().next() else { return Err(managed::refusal(tenant, instance)) };
            if problem.field == "password" {
                return Err(wrong_password());
            }
            return Err(ErrorKind::WeakPassword.because(problem.message).in_field("password"));
        }
        _ => return Err(managed::refusal(tenant, instance)),
    }

    let mut tx = tenant.write().await?;
    tx.lock_user(user_id).await?;
    tx.delete_tickets_of(user_id).await?;
    tx.clear_failures(&lockout::key(tenant, instance.as_str(), subject), None).await?;
    sessions::end_others(tenant, &mut tx, user_id, None).await?;
    tx.record(Event::PasswordChanged.by(caller).about(user_id));
    Ok(tx.commit().await?)
}

async fn step(tenant: &Tenant, manager: &Identity, locale: Locale, input: Input) -> Result<Outcome> {
    let instance = plugins::instance(tenant, &manager.instance).await?;
    let request = StepRequest {
        expected_subject: Some(manager.subject.clone()),
        ..plugins::standalone_request(tenant, &instance.id, Purpose::SetCredential, locale, input)
    };
    let services = plugins::services_for_user(tenant, instance.id.as_str(), locale);
    Ok(plugins::step(tenant, &instance, request, services).await?.outcome)
}
