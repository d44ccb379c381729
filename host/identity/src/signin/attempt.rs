//! The state of an unfinished sign-in, and its transitions. It is stored only once it has to wait for someone.

use std::collections::BTreeMap;

use mortise_model::{Digest, InstanceId, Session, Span};
use mortise_sandbox::contract::Form;
use serde::{Deserialize, Serialize};

use super::hook_steps::FormState;
use super::{Channel, Completion, Mode, Plan, Proven, SignUp, Stage, flow_handle};
use crate::crypto::{digest, random_token};
use crate::directory::email_codes::MailedCode;
use crate::identities::Proof;
use crate::plugins::hooks::{HookEffects, HookVersions};
use crate::tickets::Ticketed;
use crate::{Error, ErrorKind, Result, Visitor, text};

pub(crate) fn expired() -> Error {
    ErrorKind::AttemptExpired.because(text!("This sign-in has expired, has finished, or was begun in another browser."))
}

fn takes_passkey(form: &Form) -> bool {
    form.fields.iter().any(|field| field.kind.starts_with("webauthn"))
}

/// What an instance's last step has left for its next one.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PendingStep {
    /// The plugin's own, and opaque to the host.
    pub(super) state: Option<Vec<u8>>,
    /// None if it has redirected the browser.
    pub(super) form: Option<Form>,
    /// The hash of the plugin's version that left it, and so takes the next step.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) version: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Attempt<C> {
    pub(super) token: String,
    /// Stored as none while a callback is being handled.
    pub(super) flow_handle: Option<String>,
    /// The key of the browser that began it, on a channel that has one.
    browser: Option<Digest>,
    /// The network from which it was begun.
    pub(super) network: Option<String>,
    pub(super) plan: Plan<C>,
    pub(super) stage: Stage,
    #[serde(rename = "exchanges")]
    pub(super) pending_steps: BTreeMap<InstanceId, PendingStep>,
    /// The instance that asked last.
    pub(super) current: Option<InstanceId>,
    /// Whether the person has chosen an instance, in place of the form that they were shown.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_chosen: bool,
    pub(super) proven: Option<Proven>,
    /// An identity that is proved, but belongs to no user yet.
    pub(super) newcomer: Option<Proof>,
    /// Whether the newcomer is to join the account that is signed in to next.
    pub(super) linking: bool,
    /// Whether the newcomer gets an account from their profile, with no form.
    pub(super) provisioning: bool,
    /// The details that the newcomer gave, while they are correcting them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) earlier_details: Option<SignUp>,
    pub(super) mailed_code: Option<MailedCode>,
    /// The address that a mailed code has confirmed.
    pub(super) confirmed_email: Option<String>,
    pub(super) consented: bool,
    /// Whether the enrolment is stored, and only its closing form is left.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) enrolled: bool,
    /// The names of the fields whose answer led to the closing form.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) fields_before_closing: Vec<String>,
    /// Whether "Remember this device" was ticked on the last form of a second factor.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) remembers_device: bool,
    #[serde(default, skip_serializing_if = "FormState::is_empty")]
    pub(super) hook_forms: FormState,
    /// The organization's provider to which a typed address has led.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) typed_provider: Option<InstanceId>,
    /// The organization's provider that the account which was proved must use.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) required_provider: Option<InstanceId>,
    /// Whether that provider's identity has just joined the account.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) has_linked_required_provider: bool,
    /// The organization's provider whose session does not reach what the app asks for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) confining_provider: Option<InstanceId>,
    /// Noted when it is first stored.
    #[serde(default, skip_serializing_if = "HookVersions::is_empty")]
    pub(super) hook_versions: HookVersions,
}

impl<C: Completion> Ticketed for Attempt<C> {
    const KIND: &'static str = "attempt";
}

impl<C> Attempt<C> {
    pub(super) fn new(plan: Plan<C>, visitor: &Visitor) -> Result<Self> {
        let browser = if plan.channel.has_browser() {
            let key = visitor.browser_keys.first().ok_or_else(expired)?;
            Some(digest(key))
        } else {
            None
        };

        Ok(Self {
            token: random_token()?,
            flow_handle: Some(flow_handle::generate()?),
            browser,
            network: visitor.device.network(),
            plan,
            stage: Stage::FirstFactor,
            pending_steps: BTreeMap::new(),
            current: None,
            has_chosen: false,
            proven: None,
            newcomer: None,
            linking: false,
            provisioning: false,
            earlier_details: None,
            mailed_code: None,
            confirmed_email: None,
            consented: false,
            enrolled: false,
            fields_before_closing: Vec::new(),
            remembers_device: false,
            hook_forms: FormState::default(),
            typed_provider: None,
            required_provider: None,
            has_linked_required_provider: false,
            confining_provider: None,
            hook_versions: HookVersions::default(),
        })
    }

    /// RFC 6749 §10.12: only the browser that began an attempt can go on with it.
    pub(super) fn require_same_browser(&self, visitor: &Visitor) -> Result<()> {
        if let Some(browser) = &self.browser
            && !visitor.browser_keys.iter().any(|key| digest(key) == *browser)
        {
            return Err(expired());
        }
        Ok(())
    }

    pub(super) fn is_in_browser(&self) -> bool {
        self.browser.is_some()
    }

    pub(super) fn form_of(&self, instance: &InstanceId) -> Option<&Form> {
        self.pending_steps.get(instance)?.form.as_ref()
    }

    /// The instance whose form is shown: the one that asked last, or else the first that has a form.
    pub(super) fn instance_with_form(&self) -> Option<&InstanceId> {
        self.current.iter().chain(self.pending_steps.keys()).find(|id| self.form_of(id).is_some())
    }

    /// Whether the attempt ends by handing the newcomer to the app, which goes on by itself.
    pub(super) fn hands_over_newcomer(&self) -> bool {
        self.plan.channel.app_registers_newcomers() && self.newcomer.is_some() && !self.provisioning
    }

    /// Whether the newcomer has given their details on the pages, and has no account yet.
    pub(super) fn can_correct_details(&self) -> bool {
        self.plan.channel == Channel::Pages
            && self.plan.sign_up.is_some()
            && self.newcomer.is_some()
            && self.proven.is_none()
            && !self.provisioning
    }

    /// Whether the form that is shown takes a passkey, and a form to type into would take its place.
    pub(super) fn shows_passkey_by_default(&self) -> bool {
        let shown = self.current.as_ref().and_then(|id| self.form_of(id));
        self.stage == Stage::FirstFactor && self.is_in_browser() && shown.is_some_and(takes_passkey)
    }

    /// Whether the person can still change between signing in and signing up.
    pub(super) fn can_switch_mode(&self) -> bool {
        self.plan.channel == Channel::Pages
            && self.stage.identifies_user()
            && self.newcomer.is_none()
            && self.proven.is_none()
    }
}

/// Moving between stages, and within one.
impl<C> Attempt<C> {
    pub(super) fn stage_entered(&mut self, stage: Stage) -> Result<()> {
        self.stage = stage;
        self.pending_steps.clear();
        self.current = None;
        self.enrolled = false;

        // What the hooks have given may no longer be due when the answer comes, so they are asked again then.
        if let Some(proven) = &mut self.proven {
            proven.hook_roles = None;
        }
        self.renew_flow_handle()
    }

    pub(super) fn renew_flow_handle(&mut self) -> Result<()> {
        self.flow_handle = Some(flow_handle::generate()?);
        Ok(())
    }

    /// An instance has put its first form on offer. The first to do so is the one shown, except that a passkey gives
    /// way, since a button serves it as well.
    pub(super) fn instance_started(&mut self, instance: InstanceId, step: PendingStep) {
        let is_typed = step.form.as_ref().is_some_and(|form| !takes_passkey(form));
        if self.current.is_none() || (is_typed && self.shows_passkey_by_default()) {
            self.current = Some(instance.clone());
        }
        self.pending_steps.insert(instance, step);
    }

    /// The instance that the person is using has more to ask, or has sent them to its provider.
    pub(super) fn instance_asked(&mut self, instance: InstanceId, step: PendingStep) {
        self.pending_steps.insert(instance.clone(), step);
        self.current = Some(instance);

        // They have chosen a provider in place of the form for their details.
        if self.stage == Stage::Details {
            self.stage = Stage::FirstFactor;
        }
    }

    pub(super) fn mode_switched(&mut self, mode: Mode) {
        self.plan.mode = mode;
        self.plan.sign_up = None;
        self.newcomer = None;
    }

    /// The person has accepted what the current stage asks them to.
    pub(super) fn agreed(&mut self) {
        match self.stage {
            Stage::Terms => self.plan.accepts_terms = true,
            Stage::Consent => self.consented = true,
            _ => {}
        }
    }
}

/// Proving who a known user is.
impl<C> Attempt<C> {
    pub(super) fn first_factor_proved(&mut self, mut proven: Proven) {
        if let Some(earlier) = self.proven.take() {
            proven.carry_over(earlier);
        }
        self.proven = Some(proven);
        self.plan.sign_up = None;
    }

    /// A session, or an earlier attempt, stands in for the first factor.
    pub(super) fn first_factor_proved_earlier(&mut self, proven: Proven) {
        self.proven = Some(proven);
    }

    /// The first factor, or the session that stood in for it, does not serve for what comes next.
    pub(super) fn session_rejected(&mut self) {
        self.proven = None;
    }

    /// The session came through an organization's provider, and the app wants more than that gives.
    pub(super) fn confined_session_rejected(&mut self) {
        self.confining_provider = self.proven.take().map(|proven| proven.instance);
    }

    /// The provider has answered from an old session. It would do so again, unless it is asked for a new sign-in.
    pub(super) fn provider_session_rejected(&mut self) {
        self.proven = None;
        self.plan.options.max_age = Some(Span::ZERO);
        // Whoever came to register has an account by now.
        self.plan.mode = Mode::Login;
    }

    pub(super) fn second_factor_proved(&mut self, proof: &Proof) {
        if let Some(proven) = &mut self.proven {
            proven.add_second_factor(proof);
        }
    }

    pub(super) fn enrolment_requested(&mut self, session: &Session) {
        self.stage = Stage::Enrol;
        self.proven = Some(Proven::of_session(session));
    }

    pub(super) fn hooks_allowed(&mut self, effects: HookEffects) {
        if let Some(proven) = &mut self.proven {
            proven.hook_roles = Some(effects.roles);
            proven.hooks.second_factor |= effects.second_factor;
            proven.hooks.changes = effects.changes;
            proven.hooks.question = effects.question;
        }
    }
}

/// Making a user for a newcomer, or linking them to one.
impl<C> Attempt<C> {
    pub(super) fn newcomer_proved(&mut self, proof: Proof) {
        self.newcomer = Some(proof);
    }

    pub(super) fn details_accepted(&mut self, sign_up: SignUp) {
        self.plan.sign_up = Some(sign_up);
        self.earlier_details = None;
    }

    /// The newcomer gets the form for their details again. A code that was sent to the earlier address ends.
    pub(super) fn details_reopened(&mut self) {
        self.earlier_details = self.plan.sign_up.take();
        self.mailed_code = None;
    }

    /// The newcomer came to sign in, and wants a new account for their identity.
    pub(super) fn sign_up_requested(&mut self) {
        self.plan.mode = Mode::Register;
    }

    /// The newcomer says that they have an account, and signs in to it next, in any way they like.
    pub(super) fn link_requested(&mut self) {
        self.linking = true;
        self.plan.mode = Mode::Login;
        self.plan.instance = None;
    }

    /// The newcomer's address has an account, to which they have to sign in before their identity joins it.
    pub(super) fn account_of_address_demanded(&mut self) {
        self.provisioning = false;
        self.link_requested();
    }

    /// The account that was proved signs in only through its organization's provider, so the sign-in begins again.
    pub(super) fn provider_demanded(&mut self, provider: InstanceId, is_linked: bool) {
        // Linking takes the newcomer.
        self.has_linked_required_provider = is_linked && self.linking && self.newcomer.is_none();
        self.proven = None;
        self.newcomer = None;
        self.linking = false;
        self.plan.mode = Mode::Login;
        self.plan.instance = None;
        self.required_provider = Some(provider);
    }

    /// The newcomer's address, which may come from their provider, is to be confirmed before they get an account.
    pub(super) fn confirmation_required(&mut self, email: String) {
        self.plan.sign_up.get_or_insert_default().email = Some(email);
    }

    /// The mailed code has been entered, and cannot be entered again.
    pub(super) fn email_confirmed(&mut self) {
        self.confirmed_email = self.mailed_code.take().map(|mailed| mailed.email);
    }

    pub(super) fn registration_completed(&mut self, proven: Proven) {
        self.proven = Some(proven);
        self.newcomer = None;
        self.plan.sign_up = None;
        self.confirmed_email = None;
    }

    /// Another of the same person's first sign-ins has created their user first.
    pub(super) fn provisioned_by_other_attempt(&mut self, proven: Proven) {
        self.proven = Some(proven);
        self.newcomer = None;
    }
}
