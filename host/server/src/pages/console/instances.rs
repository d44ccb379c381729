//! Instances, which the console calls providers. The operator also manages those of other tenants.

use mortise_identity::management::PluginView;
use mortise_identity::{Result, Tenant};
use mortise_model::{Instance, TenantId};
use mortise_sandbox::Ability;
use serde_json::json;

use super::form::{Field, Form, Kind};
use super::{Console, Notice, Screen, form_page, page, plugins, unknown_action};
use crate::http::{Reply, Route};

pub fn routes(prefix: &str) -> Vec<Route> {
    let pages = [
        page(&format!("{prefix}/instances"), "List instances", list),
        page(&format!("{prefix}/new-instance"), "Choose a strategy", choose),
        form_page(&format!("{prefix}/new-instance/{{plugin}}"), "Add an instance", new),
        form_page(&format!("{prefix}/instances/{{id}}"), "Manage an instance", show),
    ];
    pages.into_iter().flatten().collect()
}

/// The tenant whose instances these are.
struct Owner {
    tenant: Tenant,
    /// What comes before `/instances` in its pages' paths.
    prefix: String,
}

impl Owner {
    async fn of(console: &Console) -> Result<Self> {
        let id = TenantId::from(console.call.at("tenant"));
        if id.is_empty() {
            return Ok(Self { tenant: console.tenant.clone(), prefix: String::new() });
        }
        Ok(Self { tenant: console.tenant.other_tenant(&console.caller, &id).await?, prefix: format!("/tenants/{id}") })
    }

    fn allows_editing(&self, console: &Console) -> bool {
        self.tenant.require_instance_editor(&console.caller).is_ok()
    }

    fn frame<'a>(&self, screen: Screen<'a>) -> Screen<'a> {
        let other = (!self.prefix.is_empty()).then(|| self.tenant.id());
        screen.with("section", "instances").with("prefix", &self.prefix).with("other_tenant", other)
    }
}

async fn list(console: Console) -> Reply {
    let owner = Owner::of(&console).await?;
    let found = owner.tenant.list_instances(&console.caller, &console.listing()).await?;
    let screen = owner.frame(console.screen("instances.html", "Providers"));
    screen.list(&found.items, found.next_cursor.as_deref()).with("may_add", owner.allows_editing(&console)).render()
}

async fn choose(console: Console) -> Reply {
    let owner = Owner::of(&console).await?;
    owner.frame(plugins::chooser(&console, "strategy", "Add a provider")?).render()
}

fn can(plugin: &PluginView, ability: Ability) -> bool {
    plugin.abilities.contains(&ability.to_string())
}

/// Only the switches that mean something for this strategy.
fn switches(plugin: &PluginView) -> Vec<Field> {
    let mut fields = Vec::new();
    if can(plugin, Ability::SignIn) {
        fields.extend([
            Field::flag("login", "People can sign in with it"),
            Field::flag("self_register", "People can create an account with it").hint("While registration is open."),
        ]);
    }
    if can(plugin, Ability::ImplicitSignup) {
        fields.extend([
            Field::flag("implicit_signup", "Offer an account to unknown people who sign in"),
            Field::flag("provision", "Create accounts from the provider's profile")
                .hint("With no form, and even while registration is closed."),
            Field::flag("trust_email", "Count its email addresses as confirmed"),
        ]);
    }
    if can(plugin, Ability::Sync) {
        fields.push(Field::flag("sync", "People can connect it for issue sync"));
    }
    if can(plugin, Ability::SignIn) && can(plugin, Ability::SecondFactor) {
        let factor = Field::new(Kind::Select, "factor", "Serves as").example("first factor");
        fields.push(factor.choice("first", "First factor").choice("second", "Second factor").choice("both", "Both"));
    }
    fields
}

/// `own` is the field that only a new, or only a stored, instance has.
fn form_of(instance: &Instance, plugin: &PluginView, own: Field) -> Form {
    let name = Field::text("name", "Name").hint("People see it on the sign-in page.");
    let mut advanced = vec![
        Field::new(Kind::Json, "group_roles", "Roles by group")
            .example(r#"{"engineering": ["support"]}"#)
            .hint("The roles that the members of each of the provider's groups have."),
        Field::text("group_prefix", "Group prefix").hint("Keeps its groups apart from another provider's."),
    ];
    advanced.extend(plugins::sandbox_fields());
    advanced.push(Field::text("migrate_from", "Migrate from").hint("Moves identities from this authority to the new."));
    Form::new(json!(instance))
        .section("Provider", "", vec![name, own])
        .configuration(&plugin.config_schema)
        .section("Behaviour", "What people may do with it.", switches(plugin))
        .folded("Advanced", "Groups, the sandbox and migration.", advanced)
}

async fn new(console: Console) -> Reply {
    let owner = Owner::of(&console).await?;
    owner.tenant.require_instance_editor(&console.caller)?;
    let (plugin, name) = (plugins::chosen(&console, "strategy")?, console.call.at("plugin"));
    let id = Field::text("id", "ID").required().hint("It is part of URLs, and cannot be changed.");
    let (mut form, mut failure) = (form_of(&Instance::new(name, name), &plugin, id), None);
    if console.is_submitted() {
        match create(&console, &owner, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    let typed_id = if console.is_submitted() { console.parameter("id") } else { name };
    let callback = json!({ "url": owner.tenant.callback_url(typed_id), "pattern": owner.tenant.callback_url("{id}") });
    owner
        .frame(console.screen("new.html", &format!("Add a provider: {name}")))
        .with("lead", &plugin.description)
        .with("callback", can(&plugin, Ability::Redirect).then_some(callback))
        .with("submit", "Create provider")
        .form(form)
        .failure(failure)
        .render()
}

async fn create(console: &Console, owner: &Owner, form: &mut Form) -> Reply {
    let instance: Instance = form.whole(&console.parameters)?;
    let view = owner.tenant.create_instance(&console.caller, instance).await?;
    console.done_at(&format!("{}/instances/{}", owner.prefix, view.instance.id), Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let (owner, id) = (Owner::of(&console).await?, console.call.at("id"));
    let view = owner.tenant.get_instance(&console.caller, id).await?;
    let (plugin, may_test) = (plugins::named(&console, &view.instance.plugin)?, owner.allows_editing(&console));
    let mut form = form_of(&view.instance, &plugin, Field::flag("enabled", "Enabled"))
        .with_secrets("config", &view.secret_keys)
        .editable_if(may_test && !view.provenance.declared);
    let (mut trial, mut failure) = (None, None);
    if console.is_submitted() && console.parameter("action") == "test" {
        trial = Some(owner.tenant.test_instance(&console.caller, id).await?);
    } else if console.is_submitted() {
        match act(&console, &owner, id, &mut form).await {
            Err(error) => failure = Some(error),
            done => return done,
        }
    }
    owner
        .frame(console.screen("instance.html", view.instance.display_name()))
        .with("instance", &view)
        .with("redirects", can(&plugin, Ability::Redirect))
        .with("may_test", may_test)
        .with("trial", trial)
        .form(form)
        .failure(failure)
        .render()
}

async fn act(console: &Console, owner: &Owner, id: &str, form: &mut Form) -> Reply {
    let (tenant, caller) = (&owner.tenant, &console.caller);
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            tenant.change_instance(caller, id, patch).await?;
            console.done(Notice::SAVED)
        }
        "end-sessions" => {
            tenant.revoke_instance_sessions(caller, id).await?;
            console.done(Notice::SIGNED_OUT)
        }
        "delete" => {
            tenant.delete_instance(caller, id).await?;
            console.done_at(&format!("{}/instances", owner.prefix), Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
