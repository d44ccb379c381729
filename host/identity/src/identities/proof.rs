//! What a strategy, or an admin, has vouched for, before it is stored as an identity.

use std::sync::Arc;

use mortise_model::{Instance, InstanceId, Invalid, Profile, TenantId, Timestamp, check_name, check_text};
use mortise_sandbox::Interface;
use mortise_sandbox::contract::{Authenticated, Credential, CredentialChange};
use serde::{Deserialize, Serialize};

use super::{MAX_CREDENTIALS, UsedCredential, moving_in, password_stamp};
use crate::crypto::random_token;
use crate::directory::passwords::PASSWORD;
use crate::hashing::{PasswordHash, check_policy};
use crate::setup::{ActiveInstance, Defined, InstanceRecord, NetworkAccess, PluginRecord};
use crate::vault::VaultTokens;
use crate::{Core, Error, ErrorKind, Result, Tenant, plugins, text};

const MAX_SUBJECT_LENGTH: usize = 512;
const MAX_AMR_VALUES: usize = 16;
const MAX_CREDENTIAL_ID_LENGTH: usize = 1400;
const MAX_CREDENTIAL_BYTES: usize = 16 * 1024;
pub(crate) const MAX_LABEL_LENGTH: usize = 200;

/// A subject at an instance, with all that is to be stored for it. Until it has a user it lives in one attempt or
/// one registration, so two people can never share it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Proof {
    pub instance: InstanceId,
    pub(crate) authority: String,
    pub subject: String,
    pub profile: Profile,
    pub(crate) amr: Vec<String>,
    /// Whether the instance can serve as a second factor.
    pub(crate) confirms: bool,
    /// Whether the instance's provider can be asked again later.
    pub(crate) revalidated: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) password_stamp: Option<String>,
    pub(crate) password: Option<PasswordHash>,
    /// Whether the person comes from an old system, which will not be asked about them again.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) moves_in: bool,
    /// Whether the password comes from an old system and breaks the policy, so that it must be replaced.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_password_weak: bool,
    /// The id that a new user keeps from an old system.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) user_id: Option<mortise_model::UserId>,
    pub(crate) puts: Vec<Credential>,
    pub(crate) removals: Vec<Credential>,
    pub(crate) tokens: Option<VaultTokens>,
    /// The credential that was proved, if the strategy has named it.
    #[serde(default)]
    pub(crate) used: Option<UsedCredential>,
    /// When the person authenticated at the provider, if the strategy has said so.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) authenticated_at: Option<Timestamp>,
}

impl Proof {
    fn new(instance: &ActiveInstance, subject: String) -> Self {
        Self {
            instance: instance.id.clone(),
            authority: instance.authority(),
            subject,
            profile: Profile::default(),
            amr: Vec::new(),
            confirms: instance.switches().second_factor,
            revalidated: instance.runner.plugin.exports(Interface::Revalidation),
            password_stamp: None,
            password: None,
            moves_in: false,
            is_password_weak: false,
            user_id: None,
            puts: Vec::new(),
            removals: Vec::new(),
            tokens: None,
            used: None,
            authenticated_at: None,
        }
    }

    fn of_password(instance: &ActiveInstance, hash: PasswordHash) -> Result<Self> {
        Ok(Self { password: Some(hash), ..Self::new(instance, random_token()?) })
    }

    /// The same proof, once its changes have been stored.
    pub(crate) fn without_changes(self) -> Self {
        Self { password: None, puts: Vec::new(), removals: Vec::new(), tokens: None, ..self }
    }

    pub(super) fn has_changes(&self) -> bool {
        !self.puts.is_empty() || !self.removals.is_empty() || self.tokens.is_some()
    }
}

/// Checks what a plugin has answered, and hashes the password in it. Provider tokens are kept only for `sync`.
pub(crate) async fn proof_of(
    tenant: &Tenant,
    instance: &ActiveInstance,
    person: Authenticated,
    sync: bool,
) -> Result<Proof> {
    if let Err(invalid) = check_text("subject", &person.subject, MAX_SUBJECT_LENGTH) {
        return Err(plugins::contract_violation(instance, &invalid.to_string()));
    }

    let mut proof = Proof::new(instance, person.subject);
    proof.password_stamp = password_stamp::stamp_in(instance, &person.profile)?;
    proof.user_id = moving_in::user_id_in(tenant, instance, &person.profile)?;
    proof.moves_in = person.extensions.iter().any(|extension| extension.name == "old-password");
    proof.profile = plugins::checked_profile(instance, person.profile)?;
    if instance.organization.is_some() && proof.profile.email.is_none() {
        let provider = instance.display_name();
        let message =
            text!("{provider} gave no confirmed address in your organization's domains.", provider = provider);
        return Err(ErrorKind::AccessDenied.because(message));
    }
    proof.amr = person.amr.into_iter().filter(|value| check_name("amr", value).is_ok()).take(MAX_AMR_VALUES).collect();
    // Whether someone needs a second factor is for the tenant and the user to say, and not for an organization.
    if instance.organization.is_some() {
        proof.amr.retain(|method| method != "mfa");
    }
    if let Some(stated) = person.extensions.iter().find(|extension| extension.name == "auth-time") {
        let Some(auth_time) = parse_auth_time(&stated.value, tenant.now()) else {
            return Err(plugins::contract_violation(instance, "its `auth-time` is not a number of seconds"));
        };
        proof.authenticated_at = Some(auth_time);
    }
    if let Some(named) = person.extensions.into_iter().find(|extension| extension.name == "credential") {
        proof.used = Some(UsedCredential { instance: instance.id.clone(), id: named.value });
    }
    if sync && let Some(tokens) = person.provider_tokens {
        proof.tokens = Some(VaultTokens::new(tokens, instance.runner.hosts().clone(), tenant.now()));
    }

    if person.credential_changes.len() > MAX_CREDENTIALS {
        return Err(plugins::contract_violation(instance, "it changed more than 50 credentials"));
    }
    for change in person.credential_changes {
        match change {
            CredentialChange::Put(credential) => proof.puts.push(checked_credential(instance, credential)?),
            CredentialChange::Remove(credential) => proof.removals.push(checked_credential(instance, credential)?),
            CredentialChange::SetPassword(password) => {
                if !instance.keeps_passwords() || proof.password.is_some() {
                    let problem = "it set a password twice, or without the capability `passwords`";
                    return Err(plugins::contract_violation(instance, problem));
                }
                proof.password = Some(match hash_password(tenant, password.clone(), &proof.profile).await {
                    Err(error) if proof.moves_in && error.kind == ErrorKind::WeakPassword && !password.is_empty() => {
                        proof.is_password_weak = true;
                        tenant.core.hasher.hash(password.into()).await?
                    }
                    hashed => hashed?,
                });
            }
        }
    }
    Ok(proof)
}

/// A time in the future counts as now, or the session would stay recent for longer than any other.
fn parse_auth_time(seconds: &str, now: Timestamp) -> Option<Timestamp> {
    let seconds: u64 = seconds.parse().ok()?;
    match i64::try_from(seconds) {
        Ok(seconds) if seconds < now.as_secs() => Some(Timestamp::from_secs(seconds)),
        _ => Some(now),
    }
}

/// An identity for a password that an admin, the configuration file or a mailed link has supplied.
pub async fn password_proof(tenant: &Tenant, hash: PasswordHash) -> Result<Proof> {
    Proof::of_password(&plugins::password_instance(tenant).await?, hash)
}

/// The same at a given instance, which must keep passwords.
pub fn password_proof_at(instance: &ActiveInstance, hash: PasswordHash) -> Result<Proof> {
    Invalid::unless(instance.keeps_passwords(), "instance", "keeps no passwords")?;
    Proof::of_password(instance, hash)
}

/// An identity at the password instance of a tenant that is not stored yet.
pub async fn first_password_proof(core: &Arc<Core>, tenant: &TenantId, hash: PasswordHash) -> Result<Proof> {
    let position = 0;
    let value = InstanceRecord::new(Instance::password(), NetworkAccess::Public, position);
    let runner = value.runner(&core.plugins, tenant).await.map_err(Error::internal)?;
    let record = Arc::new(Defined { value, declared: false, created_at: core.now(), updated_at: core.now() });
    Proof::of_password(&ActiveInstance { record, runner }, hash)
}

/// An identity that an admin vouches for. Its provider is not asked.
pub async fn vouched_proof(tenant: &Tenant, instance: &InstanceId, subject: &str) -> Result<Proof> {
    check_text("subject", subject, MAX_SUBJECT_LENGTH)?;
    let Ok(instance) = plugins::instance(tenant, instance).await else {
        return Err(Invalid::new("instance", "must name an instance that is enabled and can run").into());
    };
    Ok(Proof::new(&instance, subject.to_owned()))
}

fn checked_credential(instance: &ActiveInstance, credential: Credential) -> Result<Credential> {
    let is_valid = check_text("id", &credential.id, MAX_CREDENTIAL_ID_LENGTH).is_ok()
        && credential.id != PASSWORD
        && credential.label.chars().count() <= MAX_LABEL_LENGTH
        && credential.data.len() <= MAX_CREDENTIAL_BYTES;
    if !is_valid {
        return Err(plugins::contract_violation(instance, "a credential's id, label or data is empty or too long"));
    }
    Ok(credential)
}

async fn hash_password(tenant: &Tenant, password: String, profile: &Profile) -> Result<PasswordHash> {
    let personal: Vec<&str> = [&profile.username, &profile.email].into_iter().filter_map(Option::as_deref).collect();
    check_policy(&tenant.settings().password_policy, &password, &personal)?;
    plugins::screen_password(tenant, &password, profile.into()).await?;
    tenant.core.hasher.hash(password.into()).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_auth_time_is_never_in_the_future() {
        let now = Timestamp::from_secs(1000);
        assert_eq!(parse_auth_time("400", now), Some(Timestamp::from_secs(400)));
        assert_eq!(parse_auth_time("1001", now), Some(now));
        assert_eq!(parse_auth_time(&u64::MAX.to_string(), now), Some(now));
        assert_eq!(parse_auth_time("-1", now), None);
    }
}
