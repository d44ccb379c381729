//! The host's own questions. They are forms like a plugin's, so that a door renders just one kind of thing.

use mortise_model::{JsonObject, Locale, scope};
use mortise_sandbox::contract::{Action, Field, Form};

use super::Mode;
use super::machine::Machine;
use super::{Completion, SignUp, Stage, lost_factor};
use crate::directory::{attributes, provider_attributes};
use crate::messages::Text;
use crate::{Result, Tenant, text};

impl<'a, C: Completion> Machine<'a, C> {
    /// The form of the current stage. For a stage that a plugin fills, it has only the texts to fall back on.
    pub(super) async fn host_form(&self) -> Result<Form> {
        let client_name = self.client()?.map(|client| client.display_name()).unwrap_or_default();

        let builder = match self.attempt().stage {
            Stage::FirstFactor => self.first_factor_form(),
            Stage::Details => self.details_form().await?,
            Stage::VerifyEmail => self.mailed_code_form(),
            Stage::SecondFactor => self.form(text!("Confirm that it is you")).submit(text!("Continue")),
            Stage::Enrol => self.enrolment_form(),
            Stage::EnrolmentCode => self.enrolment_code_form(),
            Stage::NewPassword => self.new_password_form(),
            Stage::Question => self.form(text!("One more thing")).submit(text!("Continue")),
            Stage::Organization => self.organization_form().await?,
            Stage::Terms => self.terms_form(),
            Stage::Consent => self.consent_form(client_name).await?,
        };
        Ok(builder.form)
    }

    fn form(&self, title: Text) -> FormBuilder<'a> {
        FormBuilder::new(self.tenant, self.locale(), title)
    }

    fn first_factor_form(&self) -> FormBuilder<'a> {
        if self.attempt().linking {
            let provider = self.newcomer_provider_name();
            let message = text!("Sign in to the account that you want to link {provider} to.", provider = provider);
            self.form(text!("Link your account")).message(message).submit(text!("Sign in"))
        } else if self.plan().sign_up.is_some() {
            self.form(text!("Choose how you sign in")).submit(text!("Create account"))
        } else {
            self.form(text!("Sign in")).submit(text!("Sign in"))
        }
    }

    async fn details_form(&self) -> Result<FormBuilder<'a>> {
        let newcomer = self.attempt().newcomer.as_ref();

        let mut form = if self.may_sign_up().await? {
            let mut details = self.suggested_details();
            if let Some(invited) = &self.plan().invited {
                details.email = Some(invited.email.clone());
            }
            let needs_email = newcomer.is_none() || self.tenant.settings().registration.verify_email;
            let email = if needs_email { Presence::Required } else { Presence::Optional };

            self.form(text!("Create your account"))
                .field("email", "email", text!("Email"), email, details.email)
                .field("username", "username", text!("Username"), Presence::Optional, details.username)
                .field("display_name", "text", text!("Name"), Presence::Optional, details.display_name)
                .attributes(&details.attributes)
                .submit(text!("Continue"))
        } else if self.may_turn_to_sign_up().await? {
            self.form(text!("Are you new here?")).action("sign-up", text!("Create an account"))
        } else {
            self.form(text!("Link your account"))
        };

        if let Some(proof) = newcomer
            && self.attempt().earlier_details.is_none()
            && self.plan().sign_up.is_none()
        {
            let provider = self.newcomer_provider_name();
            form = form.message(text!("No account here is linked to that {provider} identity.", provider = provider));
            if proof.password.is_none() {
                form = form.action("link", text!("Link it to an account that I have"));
            }
        }
        Ok(form)
    }

    /// What the newcomer gave before, or else what their provider knows.
    fn suggested_details(&self) -> SignUp {
        if let Some(earlier) = &self.attempt().earlier_details {
            return earlier.clone();
        }
        if let Some(sent) = &self.plan().sign_up {
            return sent.clone();
        }
        let Some(proof) = &self.attempt().newcomer else { return SignUp::default() };
        let profile = proof.profile.clone();
        let attributes = provider_attributes::offered(self.tenant, &proof.instance, &profile);
        SignUp { username: profile.username, email: profile.email, display_name: profile.display_name, attributes }
    }

    fn mailed_code_form(&self) -> FormBuilder<'a> {
        let email = self.attempt().mailed_code.as_ref().map(|mailed| mailed.email.as_str()).unwrap_or_default();
        let form = self
            .form(text!("Check your mail"))
            .message(text!("We have sent a code to {email}.", email = email))
            .field("code", "one-time-code", text!("Code"), Presence::Required, None)
            .submit(text!("Confirm"))
            .action("resend", text!("Send the code again"));

        if self.attempt().can_correct_details() {
            return form.action("change", text!("Use another address"));
        }
        form
    }

    fn enrolment_form(&self) -> FormBuilder<'a> {
        if self.plan().mode == Mode::RegisterSync && !self.plan().signs_in() {
            return self.form(text!("Connect for sync")).submit(text!("Continue"));
        }
        let form = self.form(text!("Protect your account")).submit(text!("Continue"));
        if self.plan().signs_in() {
            return form.message(text!("To go on, set up a second step for signing in."));
        }
        form
    }

    fn enrolment_code_form(&self) -> FormBuilder<'a> {
        self.form(text!("Replace your second step"))
            .message(text!(
                "Enter the code from your helpdesk. It removes your present second steps, and you set up a new one."
            ))
            .field("code", "one-time-code", text!("Code"), Presence::Required, None)
            .submit(text!("Continue"))
            .action(lost_factor::BACK, text!("Cancel"))
    }

    fn new_password_form(&self) -> FormBuilder<'a> {
        let has_expired = self.attempt().proven.as_ref().is_some_and(|proven| proven.owed_change.is_some());
        let message = if has_expired {
            text!("Your password has expired or was reset. Choose a new one.")
        } else {
            text!("Your password must be replaced before you can go on.")
        };
        self.form(text!("Choose your own password"))
            .message(message)
            .field("password", "new-password", text!("New password"), Presence::Required, None)
            .submit(text!("Continue"))
    }

    async fn organization_form(&self) -> Result<FormBuilder<'a>> {
        let joined = self.joined_organizations().await?;
        let mut builder = self
            .form(text!("Choose an organization"))
            .field(super::organization::FIELD, "select", text!("Organization"), Presence::Required, None)
            .submit(text!("Continue"));
        if let Some(field) = builder.form.fields.last_mut() {
            field.options = joined.into_iter().map(|joined| (joined.id.into(), joined.name)).collect();
        }
        Ok(builder)
    }

    fn terms_form(&self) -> FormBuilder<'a> {
        let url = self.tenant.settings().terms.as_ref().map(|terms| terms.url.clone());
        self.form(text!("Terms of use"))
            .message(text!("To go on, read and accept the terms."))
            .field("terms", "link", text!("Read the terms"), Presence::Optional, url)
            .accept_or_decline(text!("Accept"))
    }

    async fn consent_form(&self, client_name: &str) -> Result<FormBuilder<'a>> {
        let completion = &self.plan().completion;
        let account = self.account().await?;
        let user = account.user.label();

        let message = match completion.device_code() {
            Some(code) => text!(
                "You are signed in as {user}. Allow this only if you started it yourself, on a device that shows {code}.",
                user = user,
                code = code
            ),
            None => text!("You are signed in as {user}.", user = user),
        };

        let mut abilities: Vec<String> = match completion.app() {
            Some(app) => {
                app.scopes_to_allow().iter().map(|name| self.tenant.say(self.locale(), &describe_scope(name))).collect()
            }
            None => Vec::new(),
        };
        abilities.dedup();
        if self.offline_client()?.is_some() {
            abilities.push(self.tenant.say(self.locale(), &text!("Keep this access after you sign out")));
        }

        Ok(self
            .form(text!("Allow {client}?", client = client_name))
            .message(message)
            .field("scopes", "list", text!("It will be able to:"), Presence::Optional, Some(abilities.join("\n")))
            .accept_or_decline(text!("Allow")))
    }

    fn newcomer_provider_name(&self) -> &str {
        let Some(proof) = &self.attempt().newcomer else { return "" };
        let instance = self.tenant.setup.instances.get(proof.instance.as_str());
        instance.map(|instance| instance.display_name()).unwrap_or_default()
    }
}

/// What a scope lets an app do.
pub fn describe_scope(name: &str) -> Text {
    match name {
        scope::OPENID => text!("Know that it is you"),
        scope::PROFILE => text!("See your name and picture"),
        scope::EMAIL => text!("See your email address"),
        scope::ADDRESS => text!("See your postal address"),
        scope::PHONE => text!("See your phone number"),
        scope::GROUPS => text!("See your groups"),
        scope::ROLES | scope::PERMISSIONS => text!("See what you are allowed to do"),
        scope::OFFLINE_ACCESS => text!("Stay signed in"),
        scope::LOGIN => text!("Manage your account"),
        scope::ADMIN => text!("Administer this server in your name"),
        scope::ISSUES => text!("Read and write issues in your name"),
        other => text!("Use the access named {scope}", scope = other),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Presence {
    Required,
    Optional,
}

/// Builds a form in the person's language.
struct FormBuilder<'a> {
    tenant: &'a Tenant,
    locale: Locale,
    form: Form,
}

impl<'a> FormBuilder<'a> {
    fn new(tenant: &'a Tenant, locale: Locale, title: Text) -> Self {
        let form = Form {
            title: Some(tenant.say(locale, &title)),
            message: None,
            fields: Vec::new(),
            submit_label: None,
            actions: Vec::new(),
            errors: Vec::new(),
            extensions: Vec::new(),
        };
        Self { tenant, locale, form }
    }

    fn say(&self, text: &Text) -> String {
        self.tenant.say(self.locale, text)
    }

    fn message(mut self, message: Text) -> Self {
        self.form.message = Some(self.say(&message));
        self
    }

    fn submit(mut self, label: Text) -> Self {
        self.form.submit_label = Some(self.say(&label));
        self
    }

    fn field(mut self, name: &str, kind: &str, label: Text, presence: Presence, value: Option<String>) -> Self {
        self.form.fields.push(Field {
            name: name.to_owned(),
            kind: kind.to_owned(),
            label: self.say(&label),
            required: presence == Presence::Required,
            value,
            hint: None,
            options: Vec::new(),
            extensions: Vec::new(),
        });
        self
    }

    /// Adds the attributes that sign-up asks for.
    fn attributes(mut self, values: &JsonObject) -> Self {
        let tenant = self.tenant;
        for attribute in tenant.settings().sign_up_attributes() {
            self.form.fields.push(attributes::field_of(tenant, self.locale, attribute, values));
        }
        self
    }

    fn action(mut self, name: &str, label: Text) -> Self {
        self.form.actions.push(Action { name: name.to_owned(), label: self.say(&label), extensions: Vec::new() });
        self
    }

    fn accept_or_decline(self, accept_label: Text) -> Self {
        self.field("accept", "hidden", "".into(), Presence::Required, Some("true".to_owned()))
            .submit(accept_label)
            .action("decline", text!("Decline"))
    }
}
