//! What the person is shown. The host's own questions are forms like a plugin's, so that a door renders just one thing.

use mortise_model::scope;
use mortise_sandbox::contract::{Action, Field, Form};

use super::attempt::Machine;
use super::{Challenge, Choice, Destination, Progress, Stage};
use crate::messages::Text;
use crate::{Error, Result, text};

/// A form of the host's, in the person's language.
struct Builder<'a> {
    machine: &'a Machine<'a>,
    form: Form,
}

impl Builder<'_> {
    fn say(&self, text: &Text) -> String {
        self.machine.tenant.say(self.machine.locale(), text)
    }

    fn words(&mut self, title: Text, message: Option<Text>, submit: Option<Text>) -> &mut Self {
        self.form.title = Some(self.say(&title));
        self.form.message = message.map(|message| self.say(&message));
        self.form.submit_label = submit.map(|submit| self.say(&submit));
        self
    }

    fn field(&mut self, (name, kind): (&str, &str), label: Text, required: bool, value: Option<String>) -> &mut Self {
        let (name, kind, label) = (name.to_owned(), kind.to_owned(), self.say(&label));
        self.form.fields.push(Field {
            name,
            kind,
            label,
            required,
            value,
            hint: None,
            options: Vec::new(),
            extensions: Vec::new(),
        });
        self
    }

    fn action(&mut self, name: &str, label: Text) -> &mut Self {
        self.form.actions.push(Action { name: name.to_owned(), label: self.say(&label), extensions: Vec::new() });
        self
    }

    fn accept_or_decline(&mut self) {
        self.field(("accept", "hidden"), "".into(), true, Some("true".to_owned())).action("decline", text!("Decline"));
    }
}

fn describe(name: &str) -> Text {
    match name {
        scope::OPENID => text!("Know that it is you"),
        scope::PROFILE => text!("See your name and picture"),
        scope::EMAIL => text!("See your email address"),
        scope::GROUPS => text!("See your groups"),
        scope::ROLES | scope::PERMISSIONS => text!("See what you are allowed to do"),
        scope::OFFLINE_ACCESS => text!("Stay signed in"),
        scope::LOGIN => text!("Manage your account"),
        scope::ADMIN => text!("Administer this server in your name"),
        scope::ISSUES => text!("Read and write issues in your name"),
        other => text!("Use the access named {scope}", scope = other),
    }
}

impl Machine<'_> {
    pub(super) async fn challenge(&self, error: Option<Error>) -> Result<Progress> {
        let attempt = self.attempt();
        let form_of = |id: &String| attempt.exchanges.get(id)?.form.clone().map(|form| self.translated(form));
        let instance = attempt.current.clone().filter(|id| form_of(id).is_some());
        let instance = instance.or_else(|| {
            attempt.exchanges.iter().find(|(_, exchange)| exchange.form.is_some()).map(|(id, _)| id.clone())
        });
        let mut choices = Vec::new();
        for id in self.candidates().await?.into_iter().filter(|id| Some(id) != instance.as_ref()) {
            let Some(record) = self.tenant.setup.instances.get(&id) else { continue };
            let is_available = self.tenant.activate(record).await.is_ok();
            choices.push(Choice { name: record.display_name().to_owned(), is_available, form: form_of(&id), id });
        }
        let own = self.own_form().await?;
        let form = match instance.as_ref().and_then(form_of) {
            Some(form) => Form {
                title: form.title.or(own.title),
                message: form.message.or(own.message),
                submit_label: form.submit_label.or(own.submit_label),
                ..form
            },
            None => own,
        };
        Ok(Progress::Challenge(Box::new(Challenge {
            token: attempt.token.clone(),
            stage: attempt.stage,
            plan: attempt.plan.clone(),
            locale: self.locale(),
            instance,
            form,
            choices,
            other_mode: self.other_mode().filter(|_| matches!(attempt.stage, Stage::FirstFactor | Stage::Details)),
            error,
        })))
    }

    fn translated(&self, mut form: Form) -> Form {
        let words = form.title.iter_mut().chain(&mut form.message).chain(&mut form.submit_label);
        let fields = form.fields.iter_mut().flat_map(|field| [Some(&mut field.label), field.hint.as_mut()]).flatten();
        let actions = form.actions.iter_mut().map(|action| &mut action.label);
        for text in words.chain(fields).chain(actions).chain(form.errors.iter_mut().map(|problem| &mut problem.message))
        {
            *text = self.tenant.core.messages.translate(self.locale(), text).to_owned();
        }
        form
    }

    /// For a stage that a plugin fills, just the words to fall back on.
    async fn own_form(&self) -> Result<Form> {
        let blank = Form {
            title: None,
            message: None,
            fields: vec![],
            submit_label: None,
            actions: vec![],
            errors: vec![],
            extensions: vec![],
        };
        let (mut own, attempt) = (Builder { machine: self, form: blank }, self.attempt());
        let client = self.client()?.map(|client| client.display_name()).unwrap_or_default();
        match attempt.stage {
            Stage::FirstFactor if attempt.linking => {
                let provider = self.provider_name();
                let message = text!("Sign in to the account that you want to link {provider} to.", provider = provider);
                own.words(text!("Link your account"), Some(message), Some(text!("Sign in")));
            }
            Stage::FirstFactor if attempt.plan.sign_up.is_some() => {
                own.words(text!("Choose how you sign in"), None, Some(text!("Create account")));
            }
            Stage::FirstFactor => _ = own.words(text!("Sign in"), None, Some(text!("Sign in"))),
            Stage::SecondFactor => _ = own.words(text!("Confirm that it is you"), None, Some(text!("Continue"))),
            Stage::Enrol => {
                let is_required = !matches!(attempt.plan.destination, Destination::Account { .. });
                let reason = is_required.then(|| text!("To go on, set up a second step for signing in."));
                own.words(text!("Protect your account"), reason, Some(text!("Continue")));
            }
            Stage::Details => self.details_form(&mut own).await?,
            Stage::VerifyEmail => {
                let email = attempt.mailed_code.as_ref().map(|mailed| mailed.email.as_str()).unwrap_or_default();
                own.words(
                    text!("Check your mail"),
                    Some(text!("We have sent a code to {email}.", email = email)),
                    Some(text!("Confirm")),
                )
                .field(("code", "one-time-code"), text!("Code"), true, None)
                .action("resend", text!("Send the code again"));
            }
            Stage::Terms => {
                let url = self.tenant.settings().terms.as_ref().map(|terms| terms.url.clone());
                own.words(
                    text!("Terms of use"),
                    Some(text!("To go on, read and accept the terms.")),
                    Some(text!("Accept")),
                )
                .field(("terms", "link"), text!("Read the terms"), false, url)
                .accept_or_decline();
            }
            Stage::Consent => {
                let user = self.account().await?.user.label().to_owned();
                let message = match &attempt.plan.destination {
                    Destination::Device { user_code, .. } => text!(
                        "You are signed in as {user}. Allow this only if you started it yourself, on a device that shows {code}.",
                        user = user,
                        code = user_code
                    ),
                    _ => text!("You are signed in as {user}.", user = user),
                };
                own.words(text!("Allow {client}?", client = client), Some(message), Some(text!("Allow")));
                let mut abilities: Vec<String> = attempt
                    .plan
                    .grant
                    .iter()
                    .flat_map(|grant| grant.scopes.iter())
                    .map(|name| own.say(&describe(name)))
                    .collect();
                abilities.dedup();
                own.field(("scopes", "list"), text!("It will be able to:"), false, Some(abilities.join("\n")))
                    .accept_or_decline();
            }
        }
        Ok(own.form)
    }

    fn provider_name(&self) -> &str {
        let instance =
            self.attempt().newcomer.as_ref().and_then(|proof| self.tenant.setup.instances.get(&proof.instance));
        instance.map(|instance| instance.display_name()).unwrap_or_default()
    }

    async fn details_form(&self, own: &mut Builder<'_>) -> Result<()> {
        let newcomer = self.attempt().newcomer.as_ref();
        let notice = newcomer
            .map(|_| text!("No account here is linked to that {provider} identity.", provider = self.provider_name()));
        if self.may_sign_up().await? {
            let profile = newcomer.map(|proof| proof.profile.clone()).unwrap_or_default();
            let needs_email = newcomer.is_none() || self.tenant.settings().registration.verify_email;
            own.words(text!("Create your account"), notice, Some(text!("Continue")))
                .field(("email", "email"), text!("Email"), needs_email, profile.email)
                .field(("username", "username"), text!("Username"), false, profile.username)
                .field(("display_name", "text"), text!("Name"), false, profile.display_name);
        } else {
            own.words(text!("Link your account"), notice, None);
        }
        if newcomer.is_some_and(|proof| proof.password.is_none()) {
            own.action("link", text!("Link it to an account that I have"));
        }
        Ok(())
    }
}
