//! From an identity that belongs to nobody to a user: by provisioning, by signing up, by a link, or through the app.

use mortise_model::{Event, Invalid, Locale, Profile, User, attribute, check_text};
use mortise_sandbox::Ability;
use mortise_sandbox::contract::Submission;
use serde_json::Value;

use super::attempt::expired;
use super::input::field;
use super::machine::{Machine, StepResult};
use super::{Channel, Completion, Mode, Progress, Proven, SignUp, Stage};
use crate::directory::{attributes, invitations, provider_attributes, provisioning};
use crate::identities::{self, Proof};
use crate::plugins::hooks::{self, FormPoint, HookAttributes, HookContext, HookPoint, HookRequest};
use crate::setup::{ActiveInstance, provider_required};
use crate::{Error, ErrorKind, Result, confinement, directory, plugins, text};

fn registration_closed() -> Error {
    ErrorKind::RegistrationClosed.because(text!("Registration is closed."))
}

fn unknown_identity(provider: &str) -> Error {
    ErrorKind::WrongCredentials
        .because(text!("No account here is linked to that {provider} identity.", provider = provider))
}

impl<C: Completion> Machine<'_, C> {
    /// Takes an identity that a strategy has proved and that no user has.
    pub(super) fn accept_newcomer(&mut self, instance: &ActiveInstance, proof: Proof) -> Result<()> {
        let plan = self.plan();
        let switches = instance.switches();

        // On the pages, anyone may go on to link the identity to an account that they have.
        let may_go_on = plan.mode != Mode::Login
            || switches.provision
            || switches.implicit_signup
            || plan.channel == Channel::Pages;
        let needs_existing_user = self.attempt().linking || plan.only_user.is_some();
        if !may_go_on || needs_existing_user {
            return Err(unknown_identity(instance.display_name()));
        }

        let attempt = self.attempt_mut();
        attempt.provisioning = switches.provision && attempt.plan.mode == Mode::Login;
        attempt.newcomer_proved(proof);
        Ok(())
    }

    pub(super) fn is_sign_up_open(&self) -> bool {
        self.tenant.settings().registration.open || self.plan().invited.is_some()
    }

    /// Whether a new user can come of this attempt.
    pub(super) async fn may_sign_up(&self) -> Result<bool> {
        let is_open = self.is_sign_up_open();
        let Some(newcomer) = &self.attempt().newcomer else { return Ok(is_open) };

        let switches = plugins::instance(self.tenant, &newcomer.instance).await?.switches();
        Ok(is_open && switches.self_register && (self.plan().mode != Mode::Login || switches.implicit_signup))
    }

    /// Whether a newcomer who came to sign in could have signed up with the same provider, and so may still do that.
    pub(super) async fn may_turn_to_sign_up(&self) -> Result<bool> {
        let plan = self.plan();
        let Some(newcomer) = &self.attempt().newcomer else { return Ok(false) };
        if plan.channel != Channel::Pages || plan.mode != Mode::Login || !self.is_sign_up_open() {
            return Ok(false);
        }

        let instance = plugins::instance(self.tenant, &newcomer.instance).await?;
        Ok(instance.switches().self_register && instance.can(Ability::Redirect))
    }

    async fn require_sign_up_allowed(&self) -> Result<()> {
        if !self.may_sign_up().await? {
            return Err(registration_closed());
        }
        Ok(())
    }

    pub(super) async fn answer_details(&mut self, submission: &Submission) -> Result<StepResult> {
        if submission.action.as_deref() == Some("link") && self.attempt().newcomer.is_some() {
            self.attempt_mut().link_requested();
            return Ok(StepResult::Passed);
        }

        if submission.action.as_deref() == Some("sign-up") && self.may_turn_to_sign_up().await? {
            self.attempt_mut().sign_up_requested();
            return Ok(StepResult::Passed);
        }

        let mut sign_up = SignUp {
            username: field(submission, "username").map(str::to_owned),
            email: field(submission, "email").map(str::to_owned),
            display_name: field(submission, "display_name").map(str::to_owned),
            attributes: attributes::read_sign_up(self.tenant.settings(), |name| field(submission, name)),
        };
        // An app that is asked for the attributes that it left out need not repeat what it has sent.
        if let Some(sent) = &self.plan().sign_up
            && submission.fields.iter().all(|(name, _)| name.starts_with("attributes."))
        {
            let mut completed = sent.clone();
            completed.attributes.extend(sign_up.attributes);
            sign_up = completed;
        }
        self.accept_details(sign_up).await?;
        Ok(StepResult::Passed)
    }

    pub(super) async fn accept_details(&mut self, sign_up: SignUp) -> Result<()> {
        self.require_sign_up_allowed().await?;
        let mut user = sign_up.user(directory::blank_user(self.tenant)?)?;
        if let Some(invited) = &self.plan().invited
            && !self.is_invited(user.email.as_ref())
        {
            return Err(invitations::other_address(&invited.email).in_field("email"));
        }
        attributes::check_sign_up(self.tenant.settings(), &sign_up.attributes)?;
        if let Some(missing) = attributes::missing_at_sign_up(self.tenant.settings(), &sign_up.attributes) {
            return Err(Invalid::new(missing.field(), "is required").into());
        }

        if let Some(email) = &user.email
            && let Some(provider) = self.tenant.setup.provider_of_address(email)
            && provider.is_enforced()
        {
            return Err(provider_required(&provider.instance));
        }

        if self.tenant.settings().registration.verify_email {
            let Some(email) = &user.email else { return Err(Invalid::new("email", "is required").into()) };
            // Only an address's owner may learn that it is taken, so an unconfirmed one is left out of the check.
            if !self.is_confirmed(email) {
                user.email = None;
            }
        }
        directory::check_names_free(&mut self.tenant.read(), &user).await?;

        self.attempt_mut().details_accepted(sign_up);
        Ok(())
    }

    fn is_invited(&self, email: Option<&String>) -> bool {
        self.plan().invited.as_ref().is_some_and(|invited| directory::same_address(Some(&invited.email), email))
    }

    /// Whether a mailed code, an invitation or the provider has shown that an address is the newcomer's.
    fn is_confirmed(&self, email: &String) -> bool {
        let attempt = self.attempt();
        if directory::same_address(attempt.confirmed_email.as_ref(), Some(email)) || self.is_invited(Some(email)) {
            return true;
        }

        let Some(Proof { profile, .. }) = &attempt.newcomer else { return false };
        profile.email_verified && directory::same_address(profile.email.as_ref(), Some(email))
    }

    /// What must be asked of someone who has no account yet; none once it has been made. No user exists before
    /// their address is confirmed, so an unconfirmed registration can neither hold nor later take an address.
    pub(super) async fn admit_newcomer(&mut self) -> Result<Option<Stage>> {
        let tenant = self.tenant;

        let proof = match &self.attempt().newcomer {
            Some(proof) if !self.attempt().linking => proof.clone(),
            _ => return self.first_stage().await.map(Some),
        };
        let Some(mut user) = self.draft_user(&proof).await? else { return Ok(Some(Stage::Details)) };
        if !self.attempt().provisioning && self.owes_hook_fields(FormPoint::SignUp).await? {
            return Ok(Some(Stage::Question));
        }

        let plan = self.plan();
        if plan.accepts_terms {
            user.terms_accepted_at = Some(tenant.now());
        } else if plan.signs_in() && self.owes_terms(&user) {
            return Ok(Some(Stage::Terms));
        }
        if let Some(email) = self.address_to_verify(&user) {
            self.attempt_mut().confirmation_required(email.to_owned());
            return Ok(Some(Stage::VerifyEmail));
        }

        match self.create_user(user, &proof).await {
            Ok(proven) => self.attempt_mut().registration_completed(proven),
            Err(error) if error.kind == ErrorKind::Conflict && self.attempt().provisioning => {
                let identity = identities::identity_of_proof(tenant, &proof).await?.ok_or(error)?;
                self.attempt_mut().provisioned_by_other_attempt(Proven::new(&identity, &proof, tenant.now()));
            }
            Err(error) => return Err(error),
        }
        Ok(None)
    }

    /// What is asked of someone who has yet to use a strategy.
    async fn first_stage(&self) -> Result<Stage> {
        let plan = self.plan();
        if plan.mode == Mode::Login || plan.sign_up.is_some() {
            return Ok(Stage::FirstFactor);
        }

        self.require_sign_up_allowed().await?;
        Ok(Stage::Details)
    }

    /// The user that the newcomer would become; none if they have to be asked for their details first.
    async fn draft_user(&self, proof: &Proof) -> Result<Option<User>> {
        let attempt = self.attempt();

        let mut user = if attempt.provisioning {
            provisioning::user_from_profile(self.tenant, &proof.profile).await?
        } else if let Some(sign_up) = &attempt.plan.sign_up {
            self.require_sign_up_allowed().await?;
            attributes::check_sign_up(self.tenant.settings(), &sign_up.attributes)?;
            if attributes::missing_at_sign_up(self.tenant.settings(), &sign_up.attributes).is_some() {
                return Ok(None);
            }
            sign_up.user(directory::blank_user(self.tenant)?)?
        } else {
            // On the pages the same form offers a link to an existing account, even where nobody may sign up.
            if attempt.plan.channel != Channel::Pages {
                self.require_sign_up_allowed().await?;
            }
            return Ok(None);
        };

        user.email_verified = user.email.as_ref().is_some_and(|email| self.is_confirmed(email));
        user.picture.clone_from(&proof.profile.picture);
        if let Some(id) = &proof.user_id {
            user.id = id.clone();
        }
        user.locale = Some(self.locale().tag().to_owned());
        self.add_provider_attributes(&mut user, proof);
        Ok(Some(user))
    }

    /// What sign-up has asked for is as the person left it. The rest comes from their provider.
    fn add_provider_attributes(&self, user: &mut User, proof: &Proof) {
        let offered = provider_attributes::offered(self.tenant, &proof.instance, &proof.profile);
        let mut all = offered.clone();
        if !self.attempt().provisioning {
            for asked in self.tenant.settings().sign_up_attributes() {
                all.remove(&asked.name);
            }
        }
        all.append(&mut user.attributes);
        attribute::unverify_changed_phone(&offered, &mut all);
        user.attributes = all;

        if let Some(locale) = proof.profile.attributes.get("locale").and_then(Value::as_str)
            && Locale::of_tag(locale).is_some()
            && check_text("locale", locale, 35).is_ok()
        {
            user.locale = Some(locale.to_owned());
        }
    }

    async fn create_user(&self, mut user: User, proof: &Proof) -> Result<Proven> {
        let tenant = self.tenant;

        // A hook may make the user elsewhere too, so it is not asked about one who cannot be made here.
        directory::check_names_free(&mut tenant.read(), &user).await?;
        let invited = if self.is_invited(user.email.as_ref()) { self.plan().invited.as_ref() } else { None };
        if let Some(invited) = invited {
            invitations::find(tenant, &invited.token).await?;
        }
        directory::check_address_claim(&mut tenant.read(), &user).await?;
        let fixed_names = self.attempt().provisioning;
        let facts = hooks::NewUserFacts::at_instance(tenant, &proof.instance, &proof.profile.groups, fixed_names);
        let effects = hooks::run(tenant, HookPoint::Registration, || HookContext {
            profile: Some(Profile {
                groups: proof.profile.groups.clone(),
                attributes: proof.profile.attributes.clone(),
                ..directory::profile_of(&user)
            }),
            instance: Some(&proof.instance),
            client: self.plan().client(),
            request: Some(HookRequest::from_device(&self.visitor.device)),
            attributes: HookAttributes::of(tenant, &user),
            answers: self.attempt().hook_forms.sign_up.clone().unwrap_or_default(),
            new_user: Some(facts),
            versions: self.attempt().hook_versions.clone(),
            ..HookContext::default()
        })
        .await?;
        if let Some(id) = effects.user_id {
            user.id = id;
        }

        let mut tx = tenant.write().await?;
        if tx.identity_by_subject(&proof.instance, &proof.subject).await?.is_some() {
            return Err(directory::name_taken("identity"));
        }
        directory::create_user(tenant, &mut tx, &user, &effects.roles, Some(&proof.instance), &self.origin()).await?;
        let identity = identities::attach(tenant, &mut tx, &user.id, proof, None).await?;
        if self.attempt().provisioning {
            tx.set_identity_provisioned(&identity, identities::moving_in::followed_fields(&user, proof)).await?;
        }
        effects.changes.store(tenant, &mut tx, &user.id, &self.origin()).await?;
        // It is spent together with making the account, so that one invitation makes only one.
        if let Some(invited) = invited {
            Box::pin(invitations::accept(tenant, &mut tx, &invited.token, &user, &self.origin())).await?;
        }

        let proven = Proven::new(&identity, proof, tenant.now());
        self.plan().completion.user_created(tenant, &mut tx, &proven).await?;
        tx.commit().await?;
        Ok(proven)
    }

    /// Links the waiting identity to the user who has now proved every factor. Returns false if none was waiting.
    pub(super) async fn link_newcomer(&mut self) -> Result<bool> {
        let Some(proof) = self.attempt_mut().newcomer.take() else { return Ok(false) };
        if !self.attempt().linking {
            return Ok(false);
        }
        let user = &self.proven()?.user;
        let used = &self.proven()?.instance;
        if self.tenant.setup.confining_organization(used).is_some() {
            let added = plugins::instance(self.tenant, &proof.instance).await?;
            confinement::require_may_add(&self.tenant.setup, used, &added)?;
        }

        let mut tx = self.tenant.write().await?;
        tx.lock_user(user).await?.ok_or_else(expired)?;
        identities::attach(self.tenant, &mut tx, user, &proof, None).await?;
        tx.record(Event::IdentityLinked { instance: proof.instance.clone() }.by(self.visitor).about(user));
        tx.commit().await?;
        Ok(true)
    }

    /// Ends the attempt by handing the newcomer to the app, which registers or links them with its own screens.
    pub(super) async fn hand_over_newcomer(&self) -> Result<Progress<C>> {
        let plan = self.plan();
        if self.client()?.is_none() {
            return Err(expired());
        }
        let proof = self.attempt().newcomer.as_ref().ok_or_else(expired)?;

        let mut tx = self.tenant.write().await?;
        self.spend(&mut tx).await?;
        let outcome = plan.completion.hand_over_newcomer(self.tenant, &mut tx, plan.channel, proof).await?;
        tx.commit().await?;
        Ok(Progress::done(outcome))
    }
}
