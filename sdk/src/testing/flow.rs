use super::{Answer, Instance};
use crate::bindings::strategy::exports::mortise::signin::strategy::Guest as _;
use crate::glue::AsStrategy;
use crate::{
    Callback, Error, Extension, Input, Outcome, Profile, Purpose, Reply, Result, Step, Strategy, Submission, random,
};

/// The origin of the stand-in's pages.
pub const ORIGIN: &str = "https://id.example.org";

/// The callback URL of each instance.
pub const CALLBACK_URL: &str = "https://id.example.org/authenticate/oauth/test/callback";

/// One person's way through a strategy. As the server does, it carries the state from step to step, keeps the
/// earlier state after an error or a wrong credential, and stores the outcome. A step after its end panics.
pub struct Flow<'a, P> {
    instance: &'a Instance<P>,
    /// The next step, except for its input.
    next: Step,
    is_over: bool,
}

impl<'a, P: Strategy> Flow<'a, P> {
    pub(super) fn new(instance: &'a Instance<P>, purpose: Purpose) -> Self {
        let next = Step {
            config: instance.config.clone(),
            purpose,
            sync: false,
            origin: ORIGIN.to_owned(),
            callback_url: CALLBACK_URL.to_owned(),
            locale: "en".to_owned(),
            flow_handle: random::token().expect("the system should have randomness"),
            state: None,
            input: Input::Start,
            expected_subject: None,
            user: None,
            extensions: Vec::new(),
        };
        Self { instance, next, is_over: false }
    }

    /// Makes it the flow of the user who has this subject.
    #[must_use]
    pub fn of(mut self, subject: &str) -> Self {
        self.next.user = Some(self.instance.state.borrow().accounts.profile(subject).unwrap_or_default());
        self.next.expected_subject = Some(subject.to_owned());
        self
    }

    /// Makes it the flow of a user who has no identity here.
    #[must_use]
    pub fn by(mut self, user: Profile) -> Self {
        self.next.user = Some(user);
        self
    }

    /// Asks for provider tokens to be kept.
    #[must_use]
    pub fn with_sync(mut self) -> Self {
        self.next.sync = true;
        self
    }

    /// Says that someone has turned on sync. See [`Step::is_sync_in_use`].
    #[must_use]
    pub fn with_sync_in_use(mut self) -> Self {
        self.next.extensions.push(Extension { name: "sync-in-use".to_owned(), value: "true".to_owned() });
        self
    }

    /// Asks for a proof that is at most so many seconds old. See [`Step::max_age`].
    #[must_use]
    pub fn with_max_age(mut self, seconds: u64) -> Self {
        self.next.extensions.push(Extension { name: "max-age".to_owned(), value: seconds.to_string() });
        self.with_extension("required-max-age", &seconds.to_string())
    }

    /// Asks for a new proof. See [`Step::prompts_login`].
    #[must_use]
    pub fn with_prompt_login(self) -> Self {
        self.with_max_age(0).with_extension("prompt-login", "true")
    }

    /// Asks for a choice of account. See [`Step::selects_account`].
    #[must_use]
    pub fn with_select_account(mut self) -> Self {
        self.next.extensions.retain(|extension| extension.name != "max-age");
        self.with_extension("max-age", "0").with_extension("select-account", "true")
    }

    /// Says who is expected. See [`Step::login_hint`].
    #[must_use]
    pub fn with_login_hint(self, hint: &str) -> Self {
        self.with_extension("login-hint", hint)
    }

    /// Names the user's id. See [`Step::user_id`].
    #[must_use]
    pub fn with_user_id(self, id: &str) -> Self {
        self.with_extension("user-id", id)
    }

    fn with_extension(mut self, name: &str, value: &str) -> Self {
        self.next.extensions.push(Extension { name: name.to_owned(), value: value.to_owned() });
        self
    }

    /// The handle that a callback must carry.
    pub fn handle(&self) -> &str {
        &self.next.flow_handle
    }

    /// The person chooses the instance.
    #[track_caller]
    pub fn start(&mut self) -> Answer {
        self.step(Input::Start)
    }

    /// The person submits a form by its main button. As for a program, no start need come before.
    #[track_caller]
    pub fn submit(&mut self, fields: &[(&str, &str)]) -> Answer {
        let fields = fields.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect();
        self.step(Input::Form(Submission { fields, action: None, extensions: Vec::new() }))
    }

    /// The person presses a further button.
    #[track_caller]
    pub fn press(&mut self, action: &str) -> Answer {
        self.step(Input::Form(Submission { fields: vec![], action: Some(action.to_owned()), extensions: vec![] }))
    }

    /// The browser comes to the callback URL with this query.
    #[track_caller]
    pub fn callback(&mut self, query: &str) -> Answer {
        self.send_callback("GET", query, "")
    }

    /// The browser posts this form-encoded body to the callback URL.
    #[track_caller]
    pub fn post_callback(&mut self, body: &str) -> Answer {
        self.send_callback("POST", "", body)
    }

    /// A provider posts this form-encoded body although no flow has begun. See [`Step::is_unsolicited`].
    #[track_caller]
    pub fn post_unsolicited(mut self, body: &str) -> Answer {
        self.next.flow_handle.clear();
        self.with_extension("unsolicited", "true").send_callback("POST", "", body)
    }

    /// An OAuth provider sends the browser back with these parameters, and with the flow's handle as `state`.
    #[track_caller]
    pub fn oauth_callback(&mut self, params: &str) -> Answer {
        let query = format!("state={}&{params}", self.handle());
        self.callback(&query)
    }

    #[track_caller]
    fn send_callback(&mut self, method: &str, query: &str, body: &str) -> Answer {
        let is_routed = query.contains(self.handle()) || body.contains(self.handle());
        assert!(is_routed, "the server finds no flow for a callback without its handle");

        let callback =
            Callback { method: method.to_owned(), query: query.to_owned(), body: body.into(), extensions: Vec::new() };
        self.step(Input::Callback(callback))
    }

    /// Takes a step with any input.
    #[track_caller]
    pub fn step(&mut self, input: Input) -> Answer {
        assert!(!self.is_over, "the flow is over");

        let step = Step { input, ..self.next.clone() };
        let reply = self.instance.call(|| AsStrategy::<P>::step(step));
        Answer(reply.and_then(|reply| self.apply_reply(reply)))
    }

    /// Does what the server does with a reply: keeps its state, or ends the flow and stores the outcome.
    fn apply_reply(&mut self, reply: Reply) -> Result<Reply> {
        match &reply.outcome {
            Outcome::Challenge(_) | Outcome::Redirect(_) => self.next.state.clone_from(&reply.state),
            Outcome::Denied(denial) => self.is_over = denial.reason != "wrong-credentials",
            Outcome::Authenticated(proof) => {
                self.is_over = true;
                if let Some(expected) = &self.next.expected_subject
                    && *expected != proof.subject
                {
                    return Err(Error::Refused("the subject is not the expected one".to_owned()));
                }
                self.instance.state.borrow_mut().accounts.commit(proof, self.next.user.as_ref())?;
            }
        }
        Ok(reply)
    }
}
