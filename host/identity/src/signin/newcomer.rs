//! From an identity that belongs to nobody to a user: by provisioning, by signing up, or by a link.

use mortise_model::{Invalid, Profile, User, check_username};
use mortise_sandbox::contract::Submission;

use super::attempt::{Machine, Taken, expired, field};
use super::profile::same_address;
use super::{Destination, Door, Mode, Proof, SignUp, Stage};
use crate::accounts::{NewUser, taken};
use crate::hooks::{Occasion, Point};
use crate::services::profile_of;
use crate::setup::ActiveInstance;
use crate::{Error, ErrorKind, Result, text};

fn closed() -> Error {
    ErrorKind::RegistrationClosed.because(text!("Registration is closed."))
}

fn unknown(provider: &str) -> Error {
    ErrorKind::WrongCredentials
        .because(text!("No account here is linked to that {provider} identity.", provider = provider))
}

impl Machine<'_> {
    pub(super) fn accept_newcomer(&mut self, instance: &ActiveInstance, proof: Proof) -> Result<()> {
        let (plan, switches) = (self.plan(), instance.switches());
        // On the pages, anyone may go on to link the identity to an account that they have.
        let may_go_on =
            plan.mode != Mode::Login || switches.provision || switches.implicit_signup || plan.door == Door::Pages;
        if !may_go_on || self.attempt().linking || plan.only_user.is_some() {
            return Err(unknown(instance.display_name()));
        }
        let is_provisioned = switches.provision && plan.mode == Mode::Login;
        let attempt = self.attempt_mut();
        (attempt.newcomer, attempt.provisioning) = (Some(proof), is_provisioned);
        Ok(())
    }

    /// Whether the attempt ends in a token of scope `login-register`, with which the app goes on by itself.
    pub(super) fn yields_registration(&self) -> bool {
        let attempt = self.attempt();
        matches!(attempt.plan.door, Door::Redirect | Door::Token) && attempt.newcomer.is_some() && !attempt.provisioning
    }

    /// Whether a new user can come of this attempt.
    pub(super) async fn may_sign_up(&self) -> Result<bool> {
        let is_open = self.tenant.settings().registration.open;
        let Some(newcomer) = &self.attempt().newcomer else { return Ok(is_open) };
        let switches = self.tenant.instance(&newcomer.instance).await?.switches();
        Ok(is_open && switches.self_register && (self.plan().mode != Mode::Login || switches.implicit_signup))
    }

    pub(super) fn other_mode(&self) -> Option<Mode> {
        let attempt = self.attempt();
        let can_switch = attempt.plan.door == Door::Pages && attempt.newcomer.is_none() && attempt.proven.is_none();
        let other = if attempt.plan.mode == Mode::Login { Mode::Register } else { Mode::Login };
        (can_switch && (other == Mode::Login || self.tenant.settings().registration.open)).then_some(other)
    }

    pub(super) async fn answer_details(&mut self, submission: &Submission) -> Result<Taken> {
        if submission.action.as_deref() == Some("link") && self.attempt().newcomer.is_some() {
            let attempt = self.attempt_mut();
            (attempt.linking, attempt.plan.mode, attempt.plan.instance) = (true, Mode::Login, None);
            return Ok(Taken::Passed);
        }
        let [username, email, display_name] =
            ["username", "email", "display_name"].map(|name| field(submission, name).map(str::to_owned));
        self.take_details(SignUp { username, email, display_name }).await.map(|()| Taken::Passed)
    }

    pub(super) async fn take_details(&mut self, sign_up: SignUp) -> Result<()> {
        if !self.may_sign_up().await? {
            return Err(closed());
        }
        let user = sign_up.user(self.tenant.blank_user()?)?;
        let verifies = self.tenant.settings().registration.verify_email;
        Invalid::unless(user.email.is_some() || !verifies, "email", "is required")?;
        // Where addresses are verified, only their owner learns that one is taken, by mail.
        let email = user.email.clone().filter(|email| !verifies || self.is_confirmed(email));
        self.tenant.check_names_free(&mut self.tenant.read(), &User { email, ..user }).await?;
        self.attempt_mut().plan.sign_up = Some(sign_up);
        Ok(())
    }

    /// Whether the provider or a mailed code has shown that an address is the newcomer's.
    fn is_confirmed(&self, email: &String) -> bool {
        let attempt = self.attempt();
        let vouched = attempt.newcomer.as_ref().map(|proof| &proof.profile).filter(|profile| profile.email_verified);
        [attempt.confirmed_email.as_ref(), vouched.and_then(|profile| profile.email.as_ref())]
            .into_iter()
            .any(|confirmed| same_address(confirmed, Some(email)))
    }

    /// What must be asked of someone who has no account yet; none once it has been made. No user exists before
    /// their address is confirmed, so an unconfirmed registration can neither hold nor later take an address.
    pub(super) async fn admit_newcomer(&mut self) -> Result<Option<Stage>> {
        let (tenant, attempt) = (self.tenant, self.attempt());
        let Some(proof) = attempt.newcomer.clone().filter(|_| !attempt.linking) else {
            let needs_details = attempt.plan.mode != Mode::Login && attempt.plan.sign_up.is_none();
            if needs_details && !self.may_sign_up().await? {
                return Err(closed());
            }
            return Ok(Some(if needs_details { Stage::Details } else { Stage::FirstFactor }));
        };
        let mut user = match &attempt.plan.sign_up {
            _ if attempt.provisioning => self.user_from_profile(&proof.profile).await?,
            Some(sign_up) if self.may_sign_up().await? => sign_up.user(tenant.blank_user()?)?,
            Some(_) => return Err(closed()),
            None if attempt.plan.door == Door::Pages || self.may_sign_up().await? => return Ok(Some(Stage::Details)),
            None => return Err(closed()),
        };
        user.email_verified = user.email.as_ref().is_some_and(|email| self.is_confirmed(email));
        user.picture.clone_from(&proof.profile.picture);
        user.locale = Some(self.locale().tag().to_owned());
        let signs_in = !matches!(attempt.plan.destination, Destination::Account { .. });
        if signs_in && self.owes_terms(&user) && !attempt.plan.accepts_terms {
            return Ok(Some(Stage::Terms));
        }
        user.terms_accepted_at = attempt.plan.accepts_terms.then(|| tenant.now());
        if tenant.settings().registration.verify_email && user.email.is_some() && !user.email_verified {
            self.attempt_mut().plan.sign_up.get_or_insert_default().email = user.email;
            return Ok(Some(Stage::VerifyEmail));
        }
        match self.create_user(user, &proof).await {
            Err(error) if error.kind == ErrorKind::Conflict && self.attempt().provisioning => {
                // Another of the same person's first sign-ins has been quicker.
                let identity = tenant.identity_of_proof(&proof).await?.ok_or(error)?;
                let attempt = self.attempt_mut();
                (attempt.proven, attempt.newcomer) = (Some(tenant.proven_by(&identity, &proof)), None);
                Ok(None)
            }
            outcome => outcome.map(|()| None),
        }
    }

    /// Accounts are never merged because a name or an address matches, so one that is taken is left out.
    async fn user_from_profile(&self, profile: &Profile) -> Result<User> {
        let mut user = User {
            display_name: profile.display_name.clone().or(profile.username.clone()),
            ..self.tenant.blank_user()?
        };
        let mut reader = self.tenant.read();
        if let Some(username) = profile.username.as_ref().filter(|username| check_username(username).is_ok()) {
            user.username = reader.user_by_username(username).await?.is_none().then(|| username.clone());
        }
        if let Some(email) = &profile.email {
            user.email = reader.user_by_email(email).await?.is_none().then(|| email.clone());
        }
        Ok(user)
    }

    async fn create_user(&mut self, mut user: User, proof: &Proof) -> Result<()> {
        let tenant = self.tenant;
        // A hook may make the user elsewhere too, so it is not asked about one who cannot be made here.
        tenant.check_names_free(&mut tenant.read(), &user).await?;
        let occasion = || Occasion {
            profile: Some(Profile {
                groups: proof.profile.groups.clone(),
                attributes: proof.profile.attributes.clone(),
                ..profile_of(&user)
            }),
            instance: Some(&proof.instance),
            client: self.plan().client(),
            ..Occasion::default()
        };
        let effects = tenant.run_hooks(Point::Registration, occasion).await?;
        user.id = effects.user_id.unwrap_or(user.id);
        let id = user.id.clone();

        let mut tx = tenant.write().await?;
        if tx.identity_by_subject(&proof.instance, &proof.subject).await?.is_some() {
            return Err(taken("identity"));
        }
        let event = tenant.event("user.created", &self.visitor.device).with("instance", &*proof.instance);
        tenant.insert_user(&mut tx, NewUser::new(user, effects.roles), event).await?;
        let proven = tenant.proven_by(&tenant.attach(&mut tx, &id, proof, None).await?, proof);
        if let Some((grant, _)) = &self.plan().registration {
            tenant.complete_registration(&mut tx, grant, &proven).await?;
        }
        tx.commit().await?;
        let attempt = self.attempt_mut();
        (attempt.proven, attempt.newcomer, attempt.plan.sign_up, attempt.confirmed_email) =
            (Some(proven), None, None, None);
        Ok(())
    }

    /// Links the waiting identity to the user who has now signed in, in full. Returns false if none was waiting.
    pub(super) async fn link_newcomer(&mut self) -> Result<bool> {
        let Some(proof) = self.attempt_mut().newcomer.take().filter(|_| self.attempt().linking) else {
            return Ok(false);
        };
        let (tenant, user) = (self.tenant, &self.proven()?.user);
        let mut tx = tenant.write().await?;
        tx.lock_user(user).await?.ok_or_else(expired)?;
        tenant.attach(&mut tx, user, &proof, None).await?;
        tx.record(tenant.event("identity.linked", &self.visitor.device).about(user).with("instance", &*proof.instance));
        tx.commit().await?;
        Ok(true)
    }
}
